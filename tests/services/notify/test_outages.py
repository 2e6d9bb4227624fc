"""Failures of the service itself, by a clock that the test moves."""

import sqlite3

import pytest

from services.notify import sentry
from tests.services.notify.rig import NOW_MS, route
from twin.times import from_ms

BOTH = {"left": "No worker has had it.", "right": "No worker has had it."}


def told(hook, name=None):
    return [
        (one["step"], one["outage"]["cause"], sorted(one["outage"]["gates"]))
        for one in hook.taken
        if name in (None, one["route"])
    ]


def live(room, seconds, **failures):
    room.failures = failures
    room.run(seconds, every_s=10)


def test_a_lasting_failure_is_told_once_for_the_fleet_and_once_when_it_is_over(room, hook, box):
    tables = box.table, route("hook", url=hook.url), route("mail", to=["duty@example.org"])
    room.start(*tables)
    live(room, 290, workers=BOTH)
    assert hook.taken == box.taken == []
    live(room, 3_600, workers=BOTH)
    assert told(hook) == [("raised", "workers", ["left", "right"])]

    # A control room that starts knows nothing of its workers at first.
    room.start(*tables)
    live(room, 90, kafka=BOTH, workers=dict.fromkeys(BOTH))
    live(room, 600, workers=BOTH)
    live(room, 600, workers={"left": BOTH["left"]})
    assert len(hook.taken) == len(box.taken) == 1

    live(room, 600)
    room.start(*tables)
    live(room, 600)
    raised, cleared = hook.taken
    assert (cleared["step"], cleared["alert"]["state"]) == ("cleared", "cleared")
    assert raised["outage"]["id"] == cleared["outage"]["id"] == cleared["alert"]["id"]
    assert raised["id"] != cleared["id"]
    assert raised["time"] == f"{from_ms(NOW_MS):%Y-%m-%dT%H:%M:%SZ}"
    # What a receiver reads that knows only alerts.
    assert (raised["alert"]["kind"], raised["alert"]["severity"]) == ("gate_silent", "critical")
    first, last = box.taken
    assert first["Subject"] == "[gatetwin] CRITICAL: 2 gates not watched, no worker at work"
    assert "left, right" in first.get_content() and BOTH["left"] in first.get_content()
    assert "is over" in last["Subject"]


def test_restarts_page_nobody_and_a_worker_that_keeps_crashing_does(room, hook):
    room.start("[notifications]\noutage_minutes = 3\n", route("hook", url=hook.url))
    for _ in range(4):
        live(room, 170, workers=BOTH)
        live(room, 70)
    assert hook.taken == []
    for _ in range(10):
        live(room, 60, workers=BOTH)
        live(room, 20)
    assert told(hook) == [("raised", "workers", ["left", "right"])]


def test_a_failure_that_stands_hides_no_later_one(room, hook):
    room.start(route("hook", url=hook.url))
    live(room, 400, twin={"left": "No surrogate."})
    live(room, 400, twin=BOTH)
    live(room, 400, twin=dict.fromkeys(BOTH), workers=BOTH)
    live(room, 400, twin={"left": "No surrogate."})
    assert told(hook) == [
        ("raised", "twin", ["left"]),
        ("raised", "twin", ["right"]),
        ("raised", "workers", ["left", "right"]),
        ("cleared", "twin", ["right"]),
        ("cleared", "workers", ["left", "right"]),
    ]


def test_each_route_hears_of_its_own_gates(room, hook):
    routes = {
        "right": {"gates": ["right"]},
        "mild": {"severity_to": "warning"},
        "jumps": {"kinds": ["gap_jump"]},
        "asks": {"kinds": ["gap_jump"], "outages": True},
        "declines": {"outages": False},
    }
    room.start(*(route(name, url=hook.url, **own) for name, own in routes.items()))
    live(room, 400, twin={"left": "Of the left.", "right": "Of the right."})
    live(room, 100)
    assert {one["route"] for one in hook.taken} == {"right", "asks"}
    assert told(hook, "right") == [("raised", "twin", ["right"]), ("cleared", "twin", ["right"])]
    assert not any("left" in one["text"] for one in hook.taken if one["route"] == "right")


def test_a_refused_notice_can_be_retried(room, hook, command):
    room.start(route("hook", url=hook.url))
    hook.answer = lambda body: 404
    live(room, 400, influxdb=BOTH)
    live(room, 100)
    assert "2 gates not watched, InfluxDB is away" in command("list")
    hook.answer = lambda body: 200
    command("retry")
    room.run()
    assert [step for step, *_ in told(hook)] == ["raised", "cleared"]


@pytest.mark.parametrize("cause", ["store", "kafka"])
def test_a_queue_that_cannot_be_written_holds_up_no_notice(room, hook, monkeypatch, cause):
    def full(_):
        raise sqlite3.OperationalError("database or disk is full")

    room.start(route("hook", url=hook.url))
    room.failures = {cause: BOTH}
    hook.answer = lambda body: 503 if len(hook.requests) < 3 else 200
    with monkeypatch.context() as patch:
        patch.setattr(sentry, "transaction", full)
        for _ in range(40):
            room.now_ms += 10_000
            room.notifier.work("outages")
    assert told(hook) == [("raised", cause, ["left", "right"])]
    live(room, 100)
    assert [step for step, *_ in told(hook)] == ["raised", "cleared"]
    assert [one.state for one in room.queue("sent", "waiting", "refused")] == ["sent", "sent"]
