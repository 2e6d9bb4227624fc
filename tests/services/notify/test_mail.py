"""Delivery to a real SMTP server."""

import re

import pytest

from schemas.lifecycle import Remark
from tests.services.notify.rig import PASSWORD, change, mail_server, route

A, B, C = (f"{name}@example.org" for name in "abc")

pytestmark = pytest.mark.filterwarnings("ignore:Session.login_data is deprecated")


def alerts_in(*messages):
    return [name for one in messages for name in re.findall(r"Alert (\S+),", one.get_content())]


@pytest.mark.parametrize("security", ["starttls", "tls"])
def test_mail_waits_for_trust_and_the_right_password(room, certificate, monkeypatch, security):
    context, trust = certificate
    with mail_server(security, context) as box:
        tables = box.table, 'user = "twin"\n', route("r", to=[A])
        monkeypatch.setenv("GATETWIN_SMTP_PASSWORD", "hunter2")
        room.start(*tables)
        room.raise_("a", subject="D")
        room.run()
        assert "certificate is not trusted" in room.queue("waiting")[0].error
        room.start(trust, *tables)
        room.run()
        (waiting,) = room.queue("waiting")
        assert "refused the login (535)" in waiting.error
        assert "hunter2" not in waiting.error
        monkeypatch.setenv("GATETWIN_SMTP_PASSWORD", PASSWORD)
        room.start(trust, 'page_url = "http://wall:8080"\n', *tables)
        room.run()
    (message,) = box.taken
    assert message["Message-ID"] == f"<{waiting.notification.id}@example.org>"
    assert message["Subject"] == "[gatetwin] Warning: left, rating D"
    assert "It is worn.\r\nRaised 2024-03-01 12:00 UTC." in message.get_content()


def test_nothing_is_sent_in_the_clear_when_starttls_is_not_offered(room, box, command):
    room.start(box.table.replace("none", "starttls"), route("r", to=[A]))
    assert "STARTTLS" in command("test", status=1)
    assert box.offered == []
    room.start(box.table, route("r", to=[A]))
    command("test")
    assert box.taken[0]["Subject"] == "[gatetwin] Test of route r"


@pytest.mark.parametrize(
    "text",
    [
        f"µε\r\nBcc: {C}\r\n\r\n.\r\nQUIT",
        f"x\u2028Bcc: {C}\x85\x00",
        "=?utf-8?q?x=0D=0ABcc:_c@example.org?=",
        "é" * 1500,
    ],
)
def test_names_and_comments_stay_text(room, box, text):
    room.start(box.table, route("r", to=[A], steps=["raised", "acknowledged"], digest_minutes=0))
    room.raise_("a", subject=text)
    room.run()
    room.book.acknowledge("a", Remark(by=text[:100], comment=text))
    room.run()
    assert alerts_in(*box.taken) == ["a", "a"]
    for message in box.taken:
        assert message.recipients == [A]
        assert message["Subject"].isprintable()
        assert set(message) == {
            *("From", "To", "Subject", "Date", "Message-ID", "Auto-Submitted"),
            *("Content-Type", "Content-Transfer-Encoding", "MIME-Version"),
        }


def test_hundreds_of_silent_gates_make_two_mails_and_a_critical_alert_hurries_the_second(room, box):
    room.start(box.table, route("r", to=[A]))
    for second in range(30):
        names = [f"g{second}-{n}" for n in range(10)]
        room.book.record(change(n, room.now_ms, gate=n, kind="gate_silent") for n in names)
        room.run(1)
    assert len(box.taken) == 1
    room.raise_("impact", severity="critical")
    room.run()
    assert box.taken[1]["Subject"] == "[gatetwin] 1 CRITICAL, 290 warning: 291 gates"
    assert alerts_in(box.taken[1])[0] == "impact"
    assert len(alerts_in(*box.taken)) == len(set(alerts_in(*box.taken))) == 301
    room.raise_("later")
    room.run(299)
    assert len(box.taken) == 2
    room.run(1)
    assert alerts_in(box.taken[2]) == ["later"]


def test_a_digest_is_the_same_after_a_retry_and_a_restart(room, box):
    tables = box.table, route("r", to=[A])
    box.answer = lambda _: "451 Try later"
    room.start(*tables)
    room.raise_("a")
    room.raise_("b")
    room.run(2)
    room.raise_("c")
    box.answer = lambda _: "250 OK"
    room.start(*tables)
    room.run(300)
    assert [alerts_in(one) for one in box.offered] == [["a", "b"]] * 3 + [["c"]]
    assert len({one["Message-ID"] for one in box.offered[:3]}) == 1


def test_content_that_is_refused_does_not_take_its_digest_along(room, box):
    box.answer = lambda message: "554 No" if "c" in alerts_in(message) else "250 OK"
    room.start(box.table, route("r", to=[A]))
    for name in "abcdefg":
        room.raise_(name)
    room.run()
    assert alerts_in(*box.taken) == list("abdefg")
    (refused,) = room.queue("refused")
    assert (refused.notification.alert.id, refused.error[-6:]) == ("c", "554 No")


def test_each_recipient_gets_it_once_whatever_the_others_do(room, box, command):
    box.declines = {B: "452 Mailbox full", C: "550 No such user"}
    room.start(box.table, route("r", to=[A, B, C], steps=["raised", "cleared"], digest_minutes=0))
    raised = room.raise_("a")
    room.run()
    room.clear(raised)
    room.run()
    del box.declines[B]
    room.run(2)
    assert f"{C} (550 No such user)" in room.notifier.problems()[0]
    assert [one.reached for one in room.queue("refused")] == [[A, B]] * 2
    room.start(box.table, route("r", to=[A, B, "d@example.org"]))
    command("retry")
    room.run()
    assert [(one.recipients, one["Subject"].split()[1]) for one in box.taken] == [
        ([who], what) for who in (A, B, "d@example.org") for what in ("Warning:", "Cleared:")
    ]
    assert room.notifier.problems() == []
