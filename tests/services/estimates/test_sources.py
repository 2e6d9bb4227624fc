"""Every source must give back what the twin's step itself gave."""

import socket
import sqlite3
import uuid
from contextlib import closing
from functools import cache

import msgspec
import numpy as np
import pytest
from msgspec.structs import replace

from benchmarks.scoring import drive
from schemas.errors import InputError
from schemas.messages import Event
from schemas.settings import Settings
from schemas.settings.embedded import ServerSettings
from schemas.settings.fleet import InfluxSettings
from services.embedded.database import open_database
from services.embedded.store import Store
from services.estimates.record import HISTORY_POINTS, point_of
from services.estimates.search import Where, find_estimates
from services.influx import points
from services.influx.database import TOKEN_VARIABLE, Database
from tests.services.cli.test_replay import write
from tests.services.fleet.rig import INFLUX, query, require_servers
from tests.services.planning.rig import save
from tests.twin.rig import START_MS, day, steady_gate, twin_of
from twin.step import Step
from twin.times import from_ms

GATE = steady_gate(250)
READINGS = GATE.readings(START_MS, day(0.5))


@cache
def truth():
    return drive(twin_of(GATE), [READINGS])


@cache
def long_life():
    """The true estimates, after 1,200 older ones with a gap of a centimetre every ten days."""
    first = truth().estimates[0]
    old = [
        replace(first, time=from_ms(day(n - 1200)), gap_cm=replace(first.gap_cm, p50=n / 10))
        for n in range(1200)
    ]
    return Step(truth().state, old + truth().estimates, truth().alerts)


@pytest.fixture
def settings(tmp_path):
    """With nothing in any source, and an InfluxDB that does not answer."""
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        yield Settings(
            server=ServerSettings(database=str(tmp_path / "twin #1.sqlite")),
            influxdb=InfluxSettings(url=f"http://127.0.0.1:{unheard.getsockname()[1]}"),
            gates=dict.fromkeys(("g", "h"), GATE.settings()),
        )


def with_files(settings, **patterns):
    gates = {gate: replace(GATE.settings(), files=[str(one)]) for gate, one in patterns.items()}
    return replace(settings, gates=gates)


def find(settings, **where):
    return find_estimates(settings, list(settings.gates), Where(**where), detailed=True)


def store(connection, step):
    with Store(connection).transaction():
        Store(connection).add_results("g", step)
        Store(connection).set_state("g", step.state)


def check_long_life(record):
    assert record.estimate == truth().estimates[-1]
    assert HISTORY_POINTS - 2 <= len(record.history) <= HISTORY_POINTS + 1
    assert record.history[0, 0] == day(-1200)
    assert tuple(record.history[-1]) == point_of(record.estimate)
    time_ms, _, gap_cm, _ = record.history[:-2].T
    assert gap_cm == pytest.approx(np.interp(time_ms, [day(-1200), day(0)], [0, 120]), abs=0.25)


def test_the_database_is_read_while_the_service_writes_and_is_left_unchanged(settings, tmp_path):
    path = tmp_path / "twin #1.sqlite"
    with open_database(path) as connection:
        store(connection, long_life())
        connection.execute("BEGIN IMMEDIATE")
        connection.execute("DELETE FROM estimates")
        record = find(settings).records["g"]
        connection.execute("ROLLBACK")
    check_long_life(record)
    assert record.alerts == truth().state.alerts.active != []
    assert record.gauges == truth().state.gauges
    before = path.read_bytes()
    assert find(settings, source="database").records["g"].estimate == record.estimate
    assert path.read_bytes() == before


def test_each_gate_takes_the_first_source_that_has_it(settings, tmp_path):
    write(tmp_path / "h-1.csv", READINGS)
    (tmp_path / "bad.csv").write_text("time,x\n2020-01-01,1\n")
    patterns = {"g": "h-*", "h": "h-*", "bad": "bad.csv", "none": "none-*"}
    settings = with_files(settings, **{gate: tmp_path / one for gate, one in patterns.items()})
    with open_database(tmp_path / "twin #1.sqlite") as connection:
        store(connection, truth())
    found = find(settings)
    assert {source.split()[1]: gates for source, gates in found.sources().items()} == {
        "database": ["g"],
        "replay": ["h"],
    }
    assert "cannot be replayed" in found.missing["bad"]
    for words in ("has no estimate of it", "No file matches", "does not answer"):
        assert words in found.missing["none"]


def test_a_replay_gives_the_twins_estimates_and_heeds_events(settings, tmp_path):
    write(tmp_path / "g.csv", READINGS)
    settings = with_files(settings, g=tmp_path / "g.csv")
    record = find(settings).records["g"]
    assert record.estimate == truth().estimates[-1]
    assert list(map(tuple, record.history)) == list(map(point_of, truth().estimates))
    events = save(tmp_path / "e.jsonl", [Event(gate="g", time=from_ms(day(1)), event="repair")])
    repaired = find(settings, events=[events]).records["g"]
    assert (repaired.repaired_ms, repaired.alerts) == (day(1), [])


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_saved_estimates_may_come_in_any_order(settings, tmp_path, encoding):
    path = save(tmp_path / "g.jsonl", long_life().estimates[::-1])
    path.write_text(path.read_text(), encoding=encoding, newline="\r\n")
    check_long_life(find(settings, saved=[path]).records["g"])


@pytest.mark.parametrize(
    ("change", "cause"),
    [({"rating": {"A": 1.0}}, "`rating` needs"), ({"maintain_in_years": -1.0}, "negative")],
)
def test_a_saved_estimate_that_cannot_be_right_is_refused(settings, tmp_path, change, cause):
    first = truth().estimates[0]
    with pytest.raises(InputError, match=f"line 2: .*{cause}"):
        find(settings, saved=[save(tmp_path / "g.jsonl", [first, replace(first, **change)])])


def test_finding_nothing_says_where_it_looked_and_creates_nothing(settings, tmp_path):
    with pytest.raises(InputError, match=r"no database.*no `files`.*InfluxDB.*Nor has h"):
        find(settings)
    assert list(tmp_path.iterdir()) == []


def test_another_programs_database_is_refused(settings, tmp_path):
    with closing(sqlite3.connect(settings.server.database)) as connection:
        connection.execute("CREATE TABLE estimates (body)")
    with pytest.raises(InputError, match="another program"):
        find(settings)
    (tmp_path / "twin #1.sqlite").write_text("time,strain\n" * 50)
    with pytest.raises(InputError, match="cannot read the database"):
        find(settings)


@pytest.mark.stack
def test_influxdb_gives_back_what_a_worker_wrote(settings, monkeypatch):
    require_servers()
    monkeypatch.delenv(TOKEN_VARIABLE, raising=False)
    influx = InfluxSettings(url=INFLUX, bucket=f"test-{uuid.uuid4().hex[:12]}", api="v1")
    settings = replace(settings, influxdb=influx)
    with pytest.raises(InputError, match="database not found"):
        find(settings)
    over = replace(truth().alerts[0], id="over", time=from_ms(day(-9)))
    changes = [over, replace(over, time=from_ms(day(-8)), state="cleared"), *truth().alerts]
    odd = replace(truth().estimates[0], gate="odd", excluded_gauges=["S 1", "S2"], caveats=["Hm."])
    odd = replace(odd, forecast=None, failure_probability=None, residuals_ue={})
    lines = points.estimate_lines([*long_life().estimates, odd]) + points.alert_lines(changes)
    try:
        with closing(Database(influx)) as database:
            assert database.write(lines) == []
        found = find(replace(settings, gates=settings.gates | {"odd": GATE.settings()}))
    finally:
        query("", f'DROP DATABASE "{influx.bucket}"')
    check_long_life(found.records["g"])
    assert set(found.records["g"].alerts) == set(truth().state.alerts.active)
    assert msgspec.to_builtins(found.records["odd"].estimate) == msgspec.to_builtins(odd)
    assert f"{influx.bucket} has no estimate" in found.missing["h"]
