"""Delivery to a real HTTP receiver, and the command that tends the queue."""

import hashlib
import hmac
import json
import time
from email.utils import formatdate
from itertools import pairwise

import msgspec
import pytest

from schemas.errors import InputError
from schemas.notifications import Notification
from tests.services.notify.rig import NOW_MS, Receiver, route
from twin.times import DAY_MS

BOTH = ["raised", "cleared"]


def test_a_request_is_signed_and_says_it_all_in_one_line(room, hook, monkeypatch):
    for name, value in {"URL": f"{hook.url}/in?x=1\n", "TOKEN": "tok", "KEY": "key"}.items():
        monkeypatch.setenv(name, value)
    room.start(
        '[notifications]\npage_url = "https://gates.example.org/"\n',
        route("r", url_env="URL", token_env="TOKEN", signing_key_env="KEY"),
    )
    room.raise_("a", kind="gauge_fault", subject="S1\n<!channel>")
    room.run()
    ((path, headers, raw),) = hook.requests
    signed = hmac.new(b"key", f"{headers['Gatetwin-Timestamp']}.".encode() + raw, hashlib.sha256)
    assert headers["Gatetwin-Signature"] == f"sha256={signed.hexdigest()}"
    assert (path, headers["Authorization"]) == ("/in?x=1", "Bearer tok")
    body = msgspec.json.decode(raw, type=Notification)
    assert body.alert == room.book.alert("a")
    assert body.text == (
        "Warning: left, gauge fault S1 &lt;!channel&gt;. It is worn. Raised 2024-03-01 12:00 UTC. "
        "https://gates.example.org/#/gates/left"
    )


def test_an_outage_and_a_restart_lose_nothing_and_hold_up_no_other_route(room, hook):
    with Receiver() as gone:
        tables = route("dead", url=gone.url, steps=BOTH), route("alive", url=hook.url, steps=BOTH)
    room.start(*tables)
    first = room.raise_("a")
    room.raise_("b")
    room.clear(first)
    room.run()
    assert room.notifier.problems() == []
    room.run(3 * 86_400, every_s=7200)
    assert hook.got() == [("raised", "a"), ("cleared", "a"), ("raised", "b")]
    assert "dead has 3 notifications waiting: the receiver cannot" in room.notifier.problems()[0]
    ids = [one.notification.id for one in room.queue("waiting")]
    with Receiver(gone.server_port) as back:
        room.start(*tables)
        room.run()
    assert (back.got(), [one["id"] for one in back.taken]) == (hook.got(), ids)
    assert room.notifier.problems() == []


def attempts_s(room, hook, answer, seconds, every_s=2):
    times = []
    hook.answer = lambda _: times.append((room.now_ms - NOW_MS) // 1000) or answer
    room.start(route("r", url=hook.url))
    room.raise_("a")
    room.run(seconds, every_s)
    return [later - earlier for earlier, later in pairwise(times)]


@pytest.mark.parametrize("answer", [500, 401, None, (503, {"Retry-After": "soon"})])
def test_the_pauses_double_up_to_five_minutes_and_the_request_stays_the_same(room, hook, answer):
    assert attempts_s(room, hook, answer, 1200) == [2, 4, 8, 16, 32, 64, 128, 256, 300, 300]
    assert len({(headers["Idempotency-Key"], raw) for _, headers, raw in hook.requests}) == 1


def test_retry_after_in_seconds_is_kept(room, hook):
    assert attempts_s(room, hook, (429, {"Retry-After": "700"}), 1400, 20) == [700, 700]


def test_retry_after_as_a_far_date_is_kept_for_an_hour(room, hook):
    date = formatdate(time.time() + 86_400, usegmt=True)
    assert attempts_s(room, hook, (503, {"Retry-After": date}), 3600, 60) == [3600]


def test_a_clock_that_is_put_back_does_not_stall_the_route(room, hook):
    attempts_s(room, hook, 503, 2)
    hook.answer = lambda _: 200
    room.now_ms -= DAY_MS
    room.run()
    assert hook.got() == [("raised", "a")]


def test_poison_is_overtaken_but_by_its_own_clearing_and_is_not_given_up(room, hook):
    hook.answer = lambda body: 500 if "poison" in body["alert"]["id"] else 200
    room.start(route("r", url=hook.url, steps=BOTH))
    room.clear(room.raise_("poison 1"))
    for name in "poison 2", "b", "c":
        room.raise_(name)
    room.run(900, every_s=10)
    room.raise_("d")
    room.run(900, every_s=10)
    assert sorted(hook.got()) == [("raised", name) for name in "bcd"]
    room.raise_("e")
    room.run()
    assert hook.got()[-1] == ("raised", "e")
    hook.answer = lambda _: 200
    room.run(300)
    assert [step for step, name in hook.got() if name == "poison 1"] == BOTH
    assert room.queue("waiting", "refused") == []


def test_a_receiver_that_fails_for_all_gets_them_in_order_afterwards(room, hook):
    hook.answer = lambda _: 500
    room.start(route("r", url=hook.url))
    for name in "abc":
        room.raise_(name)
    room.run(1800, every_s=60)
    hook.answer = lambda _: 200
    room.run(600, every_s=60)
    assert hook.got() == [("raised", name) for name in "abc"]


def test_a_refusal_is_kept_shown_and_retried_in_order(room, hook, command):
    hook.answer = lambda body: 400 if body["alert"]["id"] == "a" else 200
    room.start(route("r", url=hook.url, steps=BOTH))
    room.clear(room.raise_("a"))
    room.raise_("b")
    room.raise_("old", NOW_MS - DAY_MS)
    room.run(3600)
    assert (len(hook.requests), hook.got()) == (2, [("raised", "b")])
    assert "2 notifications refused: the receiver answered 400" in room.notifier.problems()[0]
    assert "400 Bad Request" in command("list")
    listed = json.loads(command("list", "--all", "--json"))
    assert [one["state"] for one in listed["deliveries"]] == ["refused", "refused", "sent"]
    assert [one["id"] for one in listed["held"]] == ["old"]
    hook.answer = lambda _: 200
    assert "again: 2" in command("retry")
    room.run()
    assert hook.got()[1:] == [("raised", "a"), ("cleared", "a")]
    assert room.notifier.problems() == []


def test_what_waits_for_a_removed_route_is_shown_until_dismissed(room, hook, command):
    hook.answer = lambda _: 503
    room.start(route("r", url=hook.url))
    room.raise_("a")
    room.run()
    room.start()
    room.run()
    assert "the route left the settings" in room.notifier.problems()[0]
    for words, told in [
        (["retry"], "no longer have route r"),
        (["dismiss", "zz"], "starts with 'zz'"),
        (["list", "--route", "q"], "no table"),
        (["list", "--database", str(room.path) + "x"], "no such database"),
        (["list", "--database", str(room.config)], "not a database"),
        (["test"], "no routes"),
    ]:
        with pytest.raises(InputError, match=told):
            command(*words)
    assert "dismissed: 1" in command("dismiss", command("list")[:8])
    room.run()
    assert (room.notifier.problems(), len(room.queue("dismissed"))) == ([], 1)


@pytest.mark.parametrize("answer", [302, 307, 404, 500, 1000, None])
def test_no_redirect_is_followed_and_no_secret_shows(
    room, hook, command, monkeypatch, capsys, answer
):
    monkeypatch.setenv("URL", f"{hook.url}/hunter2")
    monkeypatch.setenv("TOKEN", "hunter2")
    hook.answer = lambda _: answer and (answer, {"Location": f"{hook.url}/elsewhere/hunter2"})
    room.start(route("r", url_env="URL", token_env="TOKEN"))
    room.raise_("a")
    room.run(10, every_s=2)
    (problem,) = room.notifier.problems()
    shown = [problem, *capsys.readouterr(), command("list"), command("test", status=1)]
    assert "hunter2" not in "".join([*shown, *room.connection.iterdump()])
    assert {path for path, _, _ in hook.requests} == {"/hunter2"}


def test_https_needs_a_trusted_certificate(room, certificate, command):
    context, trust = certificate
    with Receiver(tls=context) as hook:
        room.start(route("r", url=hook.url))
        assert "certificate is not trusted" in command("test", status=1)
        room.start(trust, route("r", url=hook.url))
        assert command("test", "--route", "r") == "r: sent.\n"
    assert [one["step"] for one in hook.taken] == ["test"]
