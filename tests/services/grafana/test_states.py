"""The wall and the rules when alerts clear, people act and workers die."""

import uuid
from contextlib import closing
from types import SimpleNamespace

import pytest
from msgspec.structs import replace

from deploy.viewer import Viewer
from schemas.api import Feed, GateStatus
from schemas.lifecycle import Handling
from schemas.messages import AlertChange, ReadingCounts
from schemas.settings.fleet import InfluxSettings
from services.influx import points
from services.influx.database import Database
from services.influx.recency import Recency
from tests.services.fleet.rig import (
    INFLUX,
    query,
    require_servers,
)
from tests.services.grafana.screen import (
    LIMITS_CM,
    WALL,
    clock_ms,
    evaluated,
    firing,
    record_of,
    shown,
    states,
)
from twin.times import DAY_MS, HOUR_MS, MINUTE_MS, from_ms

pytestmark = pytest.mark.stack


@pytest.fixture
def staged():
    """Samples as a worker writes them, some minutes ago."""
    require_servers()
    settings = InfluxSettings(url=INFLUX, bucket=f"test-{uuid.uuid4().hex[:12]}", api="v1")
    now_ms, recency = clock_ms(), Recency(recent_days=7)
    viewer = Viewer(settings, now_ms - HOUR_MS, now_ms, interval_ms=MINUTE_MS)

    def sample(gate, minutes_ago, *alerts, records=(), days_old=None, **more):
        status = GateStatus(
            gate=gate,
            estimate=None,
            alerts=list(alerts),
            notice=None,
            latest_reading=None if days_old is None else from_ms(now_ms - days_old * DAY_MS),
            counts=ReadingCounts(),
            rating_limits_cm=LIMITS_CM,
            **more,
        )
        by_id = {record.id: record for record in records}
        at_ms = now_ms - round(minutes_ago * MINUTE_MS)
        write(points.status_lines(at_ms, status, by_id, past=recency.is_past(status, at_ms)))

    def write(lines):
        assert database.write(lines, recent=True) == []

    with closing(Database(settings)) as database:
        yield SimpleNamespace(viewer=viewer, sample=sample, write=write, now_ms=now_ms)
    query("", f'DROP DATABASE "{settings.recent_bucket}"')


def alert_of(kind, severity, subject=""):
    names = {"id": kind + subject, "gate": "g", "message": f"{kind} {subject}."}
    return AlertChange(
        **names, kind=kind, subject=subject, severity=severity, state="raised", time=from_ms(0)
    )


JUMP, FAULT = alert_of("gap_jump", "critical"), alert_of("gauge_fault", "advisory", "S01")


def test_the_wall_through_the_lives_of_alerts(staged):
    def shelved(alert, minutes):
        ends = from_ms(staged.now_ms + minutes * MINUTE_MS)
        return record_of(alert, state="shelved", shelved=Handling(by="B", time=ends, until=ends))

    seen = record_of(JUMP, state="acknowledged", acknowledged=Handling(by="A", time=from_ms(0)))
    for gate in ("cleared", "seen", "shelved"):
        staged.sample(gate, 0.2, JUMP)
    staged.sample("cleared", 0.1)
    staged.sample("seen", 0.1, FAULT, JUMP, records=[seen])
    staged.sample("shelved", 0.1, JUMP, records=[shelved(JUMP, 60)])
    staged.sample(
        "ran-out", 0.1, JUMP, records=[replace(shelved(JUMP, -1), acknowledged=seen.acknowledged)]
    )
    second = alert_of("gauge_fault", "advisory", "S02")
    staged.sample("one-of-two", 0.1, FAULT, second, records=[shelved(FAULT, 60)])
    staged.sample("broken", 0.1, feed=Feed(errors=["No surrogate."]))
    assert states(staged.viewer, WALL, "gate") == [
        ("ran-out", "CRITICAL"),
        ("seen", "critical, acknowledged"),
        ("broken", "FEED ERROR"),
        ("one-of-two", "ADVISORY"),
        ("shelved", "shelved"),
        ("cleared", "no estimate"),
    ]
    assert states(staged.viewer, "fleet: Active alerts", "gate", "kind") == [
        ("ran-out", "gap_jump", "CRITICAL"),
        ("seen", "gap_jump", "critical, acknowledged"),
        ("one-of-two", "gauge_fault", "ADVISORY"),
        ("seen", "gauge_fault", "ADVISORY"),
        ("shelved", "gap_jump", "shelved"),
    ]
    assert firing(staged.viewer, "critical") == {"ran-out gap_jump"}
    assert firing(staged.viewer, "advisory") == {"one-of-two gauge_fault", "seen gauge_fault"}


def test_a_dead_worker_turns_the_wall_and_resolves_no_alert(staged):
    staged.sample("alive", 3, JUMP)
    staged.sample("alive", 0.1)
    staged.sample("calm", 3)
    staged.sample("calm", -24 * 60)
    staged.sample("struck", 20 * 24 * 60, JUMP)
    expected = [
        ("struck", "NOT WATCHED, was critical"),
        ("calm", "NOT WATCHED, was no estimate"),
        ("alive", "no estimate"),
    ]
    for title in (WALL, "fleet: Gates in figures"):
        assert states(staged.viewer, title, "gate") == expected
    assert firing(staged.viewer, "critical") == {"struck gap_jump"}
    assert evaluated(staged.viewer, "stopped") == {"struck": True, "calm": True, "alive": False}
    # As the docs say to retire a gate.
    staged.viewer.ask(staged.viewer.influxdb.recent_bucket, "DELETE WHERE gate = 'struck'")
    assert states(staged.viewer, WALL, "gate") == expected[1:]
    assert firing(staged.viewer, "critical") == set()


def test_a_back_fill_neither_raises_nor_resolves_in_grafana(staged):
    staged.sample("g", 0.3, FAULT)
    staged.sample("g", 0.2, JUMP, feed=Feed(catching_up=True))
    assert firing(staged.viewer, "critical") == set()
    assert firing(staged.viewer, "advisory") == {"g gauge_fault"}
    staged.sample("g", 0.1, JUMP)
    assert firing(staged.viewer, "critical") == {"g gap_jump"}
    assert firing(staged.viewer, "advisory") == set()


def test_the_past_is_on_the_wall_and_pages_nobody(staged):
    silent = alert_of("gate_silent", "warning")
    for minutes_ago in (5, 3, 0.1):
        staged.sample("ended", minutes_ago, JUMP, silent, days_old=900)
        staged.sample("late", minutes_ago, JUMP, days_old=6)
    for minutes_ago, days_old in ((1.5, 5), (0.8, 4), (0.1, 3)):
        staged.sample("file-by-file", minutes_ago, JUMP, days_old=days_old)
    assert firing(staged.viewer, "critical") == {"late gap_jump"}
    assert firing(staged.viewer, "warning") == {"ended gate_silent"}
    assert set(dict(states(staged.viewer, WALL, "gate")).values()) == {"CRITICAL"}
    assert len(shown(staged.viewer, "fleet: Active alerts")) == 4


def test_an_alert_whose_logger_dies_is_resolved_by_a_person_and_not_by_age(staged):
    staged.sample("g", 0.3, JUMP, days_old=0)
    staged.sample("g", 0.2, JUMP, days_old=8)
    assert firing(staged.viewer, "critical") == {"g gap_jump"}
    seen = record_of(JUMP, state="acknowledged", acknowledged=Handling(by="A", time=from_ms(0)))
    staged.sample("g", 0.1, JUMP, records=[seen], days_old=8)
    assert firing(staged.viewer, "critical") == set()


def test_partitions_that_stop_lag_or_change_hands(staged):
    for seconds_ago, worker, partition, lag in (
        (600, "dead", 0, 0),
        (600, "dead", 1, 0),
        (5, "heir", 1, 101),
        (5, "heir", 2, 100),
    ):
        time_ms = staged.now_ms - 1_000 * seconds_ago
        staged.write(points.pipeline_lines(time_ms, worker, partition, lag, 7, 50, 2, 0, 10))
    assert firing(staged.viewer, "lagging") == {"1"}
    assert states(staged.viewer, "pipeline: Workers", "Worker", "Lag (messages)") == [
        ("dead", 0, "STOPPED"),
        ("heir", 101, "running"),
        ("heir", 100, "running"),
    ]
    for title, rate in (("Readings a second", 5), ("Estimates a minute", 12)):
        assert {[*row.values()][-1] for row in shown(staged.viewer, f"pipeline: {title}")} == {rate}
