import random
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress

import pytest

from schemas.errors import InputError
from schemas.lifecycle import Remark
from services.book.file import open_book_file
from services.embedded.database import connect, open_database
from tests.services.book.rig import DAY_SHIFT, NOW_MS, change, opened, shelving
from twin.alerts.lifecycle import Conflict
from twin.times import HOUR_MS, from_ms


def ids(book, state="open", **filters):
    return [record.id for record in book.alerts(state, **filters)]


def trail(book, alert):
    return [(entry.action, entry.by) for entry in book.audit(alert=alert)]


def test_a_whole_life_is_audited_and_survives_a_restart(path, clock):
    with opened(path, clock) as book:
        book.record([change("x")])
        clock.pass_hours(1)
        seen = book.acknowledge("x", DAY_SHIFT)
        assert (seen.state, seen.needs_attention) == ("acknowledged", False)
        assert seen.acknowledged.comment == "Divers are booked."
        book.shelve("x", shelving(5))
    with opened(path, clock) as book:
        assert book.alert("x").state == "shelved"
        clock.pass_hours(1)
        back = book.unshelve("x", DAY_SHIFT)
        assert (back.state, back.needs_attention, back.acknowledged) == ("active", True, None)
        book.record([change("x", "cleared", hours=2)])
        assert (ids(book), book.alert("x").cleared_message) == ([], "It was cleared.")
        assert [(one.action, one.by, one.time) for one in book.audit()] == [
            (action, by, from_ms(NOW_MS + hours * HOUR_MS))
            for action, by, hours in [
                ("raised", "", 0),
                ("acknowledged", "day shift", 1),
                ("shelved", "night shift", 1),
                ("unshelved", "day shift", 2),
                ("cleared", "", 2),
            ]
        ]


def test_whatever_comes_twice_counts_once(book, clock):
    for step in (
        lambda: book.record([change("x")]),
        lambda: book.acknowledge("x", DAY_SHIFT),
        lambda: book.shelve("x", shelving(24)),
        lambda: book.unshelve("x", DAY_SHIFT),
        lambda: book.record([change("x", "cleared"), change("x")]),
    ):
        step()
        once = book.alert("x"), book.audit()
        clock.pass_hours(1)
        step()
        assert (book.alert("x"), book.audit()) == once
    assert book.last_number() == 5


def test_of_many_acknowledgements_at_once_the_first_stands(book):
    book.record([change("x")])
    with ThreadPoolExecutor(4) as pool:
        answers = list(pool.map(lambda n: book.acknowledge("x", Remark(by=f"desk {n}")), range(8)))
    assert set(answers) == {book.alert("x")}
    assert len(book.audit()) == 2


def test_a_clearing_may_come_before_its_raising(book):
    life = [("raised", -5), ("cleared", -2)]
    book.record(change("x", state, hours=hours) for state, hours in life)
    book.record(change("y", state, hours=hours) for state, hours in reversed(life))
    x, y = book.alert("x"), book.alert("y")
    assert (y.state, y.raised, y.cleared, y.message) == ("cleared", x.raised, x.cleared, x.message)


def test_a_shelving_that_runs_out_calls_for_attention_again(book, clock):
    book.record([change("x")])
    book.acknowledge("x", DAY_SHIFT)
    book.shelve("x", shelving(2))
    clock.now_ms += 2 * HOUR_MS - 1
    assert (book.expire(), ids(book, "shelved"), ids(book, "active")) == ([], ["x"], [])
    clock.now_ms += 1
    assert (ids(book, "shelved"), ids(book, "active")) == ([], ["x"])  # before any timer
    (back,) = book.expire()
    assert (back.state, back.needs_attention, back.acknowledged) == ("active", True, None)
    assert book.expire() == []
    assert trail(book, "x")[3:] == [("unshelved", "")]


def test_the_end_of_a_shelving_is_audited_before_what_follows_it(book, clock):
    book.record([change("x", severity="critical")])
    book.shelve("x", shelving(1))
    clock.pass_hours(2)
    book.record([change("x", "cleared", "critical", hours=2)])
    assert [action for action, _ in trail(book, "x")][2:] == ["unshelved", "cleared"]
    assert book.alert("x").needs_attention


@pytest.mark.parametrize(
    ("again", "hours", "state"),
    [
        ({}, 1, "shelved"),
        ({"severity": "advisory"}, 1, "shelved"),
        ({"severity": "critical"}, 1, "active"),
        ({"subject": "S02"}, 1, "active"),
        ({"kind": "overload"}, 1, "active"),
        ({"gate": "b"}, 1, "active"),
        ({}, 4, "active"),
    ],
)
def test_a_shelving_covers_the_same_alert_again_but_no_worse(book, clock, again, hours, state):
    book.record([change("x")])
    book.shelve("x", shelving(4))
    clock.pass_hours(hours)
    book.record([change("x", "cleared"), change("y", **again)])
    assert book.alert("y").state == state
    assert trail(book, "y")[1:] == [("shelved", "night shift")] * (state == "shelved")
    clock.pass_hours(3)
    assert book.alert("y").state == "active"


@pytest.mark.parametrize("end", ["unshelve x", "unshelve y", "shorten y"])
def test_a_shelving_ended_early_covers_nothing_more(book, clock, end):
    book.record([change("x")])
    book.shelve("x", shelving(24))
    book.record([change("x", "cleared"), change("y")])
    if end == "shorten y":
        book.shelve("y", shelving(1))
    else:
        book.unshelve(end[-1], DAY_SHIFT)
    clock.pass_hours(2)
    assert book.alert("y").state == "active"
    book.record([change("y", "cleared"), change("z")])
    assert book.alert("z").state == "active"
    # Copies of a record are renewed by its audit entries.
    assert trail(book, "x")[-1][0] == "unshelved"


def test_what_cannot_be_done_is_refused_and_leaves_no_trace(book):
    book.record([change("x"), change("y", subject="S02"), change("y", "cleared")])
    for hours, words in [(0, "not in the future"), (30 * 24 + 1, "at most 30 days")]:
        with pytest.raises(InputError, match=words):
            book.shelve("x", shelving(hours))
    with pytest.raises(Conflict, match="has cleared"):
        book.shelve("y", shelving(1))
    book.shelve("x", shelving(30 * 24))
    with pytest.raises(Conflict, match="unshelve it first"):
        book.acknowledge("x", DAY_SHIFT)
    assert book.last_number() == 4


def test_only_a_recent_critical_alert_waits_after_it_cleared_unseen(book, clock):
    lives = {"new": -1, "seen": -1, "six days": -6 * 24, "history": -7 * 24}
    for state in ("raised", "cleared"):
        book.record(change(name, state, "critical", hours=at) for name, at in lives.items())
        book.record([change("mild", state)])
    assert ids(book) == ["new", "seen", "six days"]
    assert book.acknowledge("seen", DAY_SHIFT).state == "cleared"
    clock.pass_hours(24)
    assert [(one.id, one.needs_attention) for one in book.alerts()] == [("new", True)]


def test_the_worst_come_first(book):
    order = ["critical", "seen", "newer", "older", "advisory", "shelved", "gone"]
    severities = ["critical", "critical", "warning", "warning", "advisory", "critical", "warning"]
    for name, severity in zip(order, severities, strict=True):
        book.record([change(name, "raised", severity, subject=name, hours=-(name == "older"))])
    book.acknowledge("seen", DAY_SHIFT)
    book.shelve("shelved", shelving(1))
    book.record([change("gone", "cleared")])
    assert (ids(book, "all"), ids(book, limit=3)) == (order, order[:3])
    assert ids(book, prefix="s") == ["seen", "shelved"]


def test_in_any_history_the_lists_agree_with_the_records_and_the_trail(book, clock):
    dice = random.Random(1)
    alerts = {f"n{n}": dice.choice(["advisory", "warning", "critical"]) for n in range(40)}
    follows = {"acknowledged": "acknowledged", "shelved": "shelved"}
    met = set()
    for step in range(300):
        name, hours = f"n{dice.randrange(step // 8 + 1)}", (clock() - NOW_MS) // HOUR_MS
        deed = dice.choice(["raised", "raised", "cleared", "ack", "shelve", "shelve", "unshelve"])
        with suppress(InputError):
            if deed in ("raised", "cleared"):
                book.record([change(name, deed, alerts[name], hours=hours, subject=name[-1])])
            elif deed == "shelve":
                book.shelve(name, shelving(hours + dice.randrange(1, 60)))
            else:
                (book.acknowledge if deed == "ack" else book.unshelve)(name, DAY_SHIFT)
        clock.pass_hours(dice.randrange(4))
        records = book.alerts("all")
        for state in ("active", "acknowledged", "shelved", "cleared"):
            assert ids(book, state) == [one.id for one in records if one.state == state]
        assert ids(book) == [one.id for one in records if not one.cleared or one.needs_attention]
        if step % 10 == 0:
            book.expire()
            for one in records:
                actions = [action for action, _ in trail(book, one.id)]
                told = "cleared" if "cleared" in actions else follows.get(actions[-1], "active")
                assert one.state == told
                met.add(told)
    assert len(met) == 4


def test_changes_stand_or_fall_with_the_callers_transaction(book, path):
    with closing(connect(path)) as connection:
        for end, expected in [("ROLLBACK", []), ("COMMIT", ["x"])]:
            connection.execute("BEGIN IMMEDIATE")
            book.record([change("x")], within=connection)
            assert ids(book) == []
            connection.execute(end)
            assert ids(book) == expected
        for statement in ("DELETE FROM audit", "UPDATE audit SET action = 'cleared'"):
            with pytest.raises(sqlite3.IntegrityError, match="only ever added to"):
                connection.execute(statement)


def test_a_lost_book_is_restored_from_its_records_and_that_is_no_news(book, clock, tmp_path):
    copies = book.record([change("x"), change("y", subject="S02")])
    copies += [book.shelve("x", shelving(9)), book.unshelve("x", DAY_SHIFT)]
    copies += [book.acknowledge("x", DAY_SHIFT), book.shelve("y", shelving(9))]
    copies += book.record([change("y", "cleared", subject="S02")])
    with opened(tmp_path / "new.sqlite", clock) as new:
        for copy in copies:
            new.restore(copy)
        assert (new.alerts("all"), new.news(0)) == (book.alerts("all"), [])
        shelved = new.shelve("x", shelving(2))
        new.restore(book.alert("x"))
        assert [(entry.action, record) for entry, record in new.news(0)] == [("shelved", shelved)]


def test_the_two_kinds_of_file_are_not_mixed_up(tmp_path):
    with open_database(tmp_path / "serve"), open_book_file(tmp_path / "room"):
        pass
    with pytest.raises(InputError, match="gatetwin serve"), open_book_file(tmp_path / "serve"):
        pass
    with pytest.raises(InputError, match="gatetwin control-room"), open_database(tmp_path / "room"):
        pass
