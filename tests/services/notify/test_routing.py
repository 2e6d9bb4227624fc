"""What is sent to whom, from the book to a real HTTP receiver."""

import sqlite3
from contextlib import closing

import pytest

from schemas.errors import InputError
from tests.services.notify.rig import NOW_MS, OPERATOR, Room, route, status
from twin.times import DAY_MS, YEAR_MS

STEPS = ["raised", "returned", "acknowledged", "cleared"]


def test_routes_choose_by_severity_gate_kind_and_step(room, hook):
    room.start(
        route("usual", url=hook.url),
        route("pager", url=hook.url, severity_from="critical", steps=STEPS),
        route("mild", url=hook.url, severity_from="advisory", severity_to="advisory"),
        route("right", url=hook.url, gates=["right"]),
        route("jumps", url=hook.url, kinds=["gap_jump"]),
    )
    raised = [
        room.raise_("a", severity="advisory"),
        room.raise_("w", gate="right"),
        room.raise_("c", severity="critical", kind="gap_jump"),
    ]
    room.run()
    for one in raised:
        room.book.acknowledge(one.id, OPERATOR)
        room.clear(one)
    room.run()
    assert hook.got("usual") == [("raised", "w"), ("raised", "c")]
    assert hook.got("pager") == [("raised", "c"), ("acknowledged", "c"), ("cleared", "c")]
    assert hook.got("mild") == [("raised", "a")]
    assert hook.got("right") == [("raised", "w")]
    assert hook.got("jumps") == [("raised", "c")]
    assert len({one["id"] for one in hook.taken}) == 8


def test_a_new_route_hears_nothing_of_the_past(room, hook):
    first, second = (route(name, url=hook.url, steps=STEPS) for name in ("first", "second"))
    before = room.raise_("before")
    room.start(first)
    between, held = room.raise_("between"), room.raise_("held", NOW_MS - DAY_MS)
    room.statuses = [status(NOW_MS, held)]
    room.start(first, second)
    room.clear(before)
    room.run(60)
    room.clear(between)
    room.raise_("after")
    room.run()
    assert hook.got("first") == [
        *[("raised", "between"), ("raised", "held"), ("cleared", "between"), ("raised", "after")]
    ]
    assert hook.got("second") == [("raised", "after")]


def test_a_route_that_comes_back_hears_nothing_of_its_absence(room, hook):
    room.start(route("r", url=hook.url))
    room.start()
    room.raise_("meanwhile")
    room.start(route("r", url=hook.url))
    room.run()
    assert hook.requests == []


def test_a_shelving_that_ran_out_is_sent_each_time_and_one_ended_by_hand_is_not(room, hook):
    room.start(route("r", url=hook.url))
    room.raise_("a")
    room.run()
    for _ in range(2):
        room.shelve("a", 600)
        room.run(600)
    room.shelve("a", 600)
    room.book.unshelve("a", OPERATOR)
    room.run(600)
    assert hook.got() == [("raised", "a"), ("returned", "a"), ("returned", "a")]
    assert len({one["id"] for one in hook.taken}) == 3


def test_an_alert_that_comes_again_under_a_shelving_is_quiet_until_that_ends(room, hook):
    room.start(route("r", url=hook.url, steps=STEPS))
    first = room.raise_("first")
    room.shelve("first", 7200)
    room.clear(first)
    room.raise_("second")
    room.run(7000)
    assert hook.requests == []
    room.run(200)
    assert hook.got() == [("raised", "second")]


@pytest.mark.parametrize(("clears", "expected"), [(False, [("raised", "a")]), (True, [])])
def test_shelving_stops_what_is_still_queued(room, hook, clears, expected):
    room.start(route("r", url=hook.url, steps=STEPS))
    hook.answer = lambda _: 503
    raised = room.raise_("a")
    room.run()
    room.shelve("a", 3600)
    hook.answer = lambda _: 200
    room.run(600)
    assert hook.taken == []
    if clears:
        room.clear(raised)
    room.run(3600)
    assert hook.got() == expected


def test_a_late_upload_tells_what_still_holds_and_what_was_critical(room, hook):
    table = route("r", url=hook.url, steps=STEPS)
    room.start(table)
    room.clear(room.raise_("passing", NOW_MS - 3 * DAY_MS))
    room.clear(room.raise_("impact", NOW_MS - 2 * DAY_MS, severity="critical"))
    room.statuses = [status(NOW_MS - DAY_MS, room.raise_("worn", NOW_MS - 2 * DAY_MS))]
    room.run(55, every_s=5)
    assert (hook.requests, room.held()) == ([], ["impact", "worn"])
    room.start(table)
    room.run(60)
    assert hook.got() == [("raised", "impact"), ("cleared", "impact"), ("raised", "worn")]
    assert "since cleared" in hook.taken[0]["text"]


def test_a_status_that_is_ahead_of_the_alert_changes_releases_nothing(room, hook):
    room.start(route("r", url=hook.url, steps=STEPS))
    old = room.raise_("old", NOW_MS - 9 * YEAR_MS)
    room.statuses = [status(NOW_MS)]
    room.run(600, every_s=30)
    room.clear(old)
    room.run(60)
    assert (hook.requests, room.held()) == ([], [])


def test_a_rebuilt_database_gives_the_same_ids(tmp_path, hook):
    for late_s in (0, 100):
        (folder := tmp_path / str(late_s)).mkdir()
        with closing(Room(folder)) as room:
            room.start(route("r", url=hook.url, steps=STEPS))
            room.now_ms += 1000 * late_s
            raised = room.raise_("a", NOW_MS)
            room.run()
            room.shelve("a", 600 - late_s)
            room.run(600)
            room.clear(raised)
            room.run()
    ids = [headers["Idempotency-Key"] for _, headers, _ in hook.requests]
    assert ids == [one["id"] for one in hook.taken]
    assert (ids[:3], len(set(ids))) == (ids[3:], 3)


def test_the_cursor_does_not_move_without_the_queue(room, hook):
    room.start(route("r", url=hook.url))
    room.connection.execute(
        "CREATE TRIGGER full BEFORE INSERT ON notify_outbox WHEN new.alert = 'b' "
        "BEGIN SELECT RAISE(ABORT, 'disk is full'); END"
    )
    room.raise_("a")
    room.raise_("b")
    room.notifier.work("queue")
    assert room.queue("waiting") == []
    assert "disk is full" in room.notifier.problems()[0]
    room.connection.execute("DROP TRIGGER full")
    room.notifier.work("queue")
    room.run()
    assert (hook.got(), room.notifier.problems()) == ([("raised", "a"), ("raised", "b")], [])


def test_a_message_whose_sending_cannot_be_recorded_is_not_sent_over_and_over(room, hook):
    room.start(route("r", url=hook.url))
    room.connection.execute(
        "CREATE TRIGGER full BEFORE UPDATE ON notify_outbox BEGIN SELECT RAISE(ABORT, 'full'); END"
    )
    room.raise_("a")
    for _ in range(3):
        with pytest.raises(sqlite3.Error):
            room.run()
    room.connection.execute("DROP TRIGGER full")
    room.run()
    assert len(hook.requests) == len(room.queue("sent")) == 1


def test_a_queue_of_a_later_format_is_refused(room, hook):
    room.start(route("r", url=hook.url))
    room.connection.execute("UPDATE notify_state SET version = 2")
    with pytest.raises(InputError, match="has format 2"):
        room.start(route("r", url=hook.url))
