import json
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import msgspec
import pytest
from msgspec.structs import replace

from services.embedded.watcher import Watcher
from services.files.readings import read_readings
from services.simulation.tables import Toa5Layout
from services.twins import load_twin
from tests.services.embedded.rig import (
    GATES,
    all_readings,
    as_json,
    in_process,
    launched,
    record,
    results,
    wait_until,
)
from twin.step import advance, start

GATE = "sound"
LAYOUT = Toa5Layout(GATES[GATE])


@pytest.fixture(scope="module")
def rows():
    return LAYOUT.rows(all_readings(record(GATE)), 0).splitlines(keepends=True)


@pytest.fixture
def log(tmp_path):
    return tmp_path / "gate.dat"


def twin_on(gate, *files):
    settings = replace(GATES[GATE].settings(), columns=LAYOUT.columns(), files=[*map(str, files)])
    return load_twin(gate, settings)


def write(path, rows):
    path.write_bytes(LAYOUT.header() + b"".join(rows))


def replayed(folder, rows):
    """Estimates and alert changes from one file that is read whole."""
    write(folder / "whole", rows)
    twin = twin_on(GATE)
    parts = read_readings([folder / "whole"], twin.settings, twin.surrogate.gauges, warn=print)
    step = advance(twin, start(twin), all_readings(parts))
    assert step.estimates
    return as_json([step.estimates, step.alerts])


@contextmanager
def watching(folder, *twins):
    by_gate, stop = {twin.gate: twin for twin in twins}, threading.Event()
    with in_process(folder / "twin.sqlite", by_gate) as service, ThreadPoolExecutor() as pool:
        running = pool.submit(Watcher(by_gate, poll_s=0.02).run, service.runtime, stop)

        def until(holds, gate=GATE):
            def status():
                assert not running.done(), running.exception()
                found = next(one for one in service.runtime.statuses() if one.gate == gate)
                return holds(found) and found

            return wait_until(status)

        try:
            yield service, until
        finally:
            stop.set()
        running.result()


def has(count):
    return lambda status: sum(msgspec.structs.astuple(status.counts)) >= count


def test_growth_rotation_and_a_restart_give_the_estimates_of_the_whole_file(tmp_path, log, rows):
    third = len(rows) // 3
    write(log, [*rows[:third], rows[third][:50]])
    with watching(tmp_path, twin_on(GATE, log)) as (_, until):
        until(has(third))
    write(log, rows[: 2 * third])
    log.rename(tmp_path / "gate.dat.1")
    with watching(tmp_path, twin_on(GATE, log)) as (service, until):
        until(has(2 * third))
        write(log, rows[2 * third :])
        status = until(lambda one: has(len(rows))(one) and not one.feed.errors)
        assert (status.counts.duplicate, status.counts.late) == (0, 0)
        assert results(service.client, GATE) == replayed(tmp_path, rows)


def test_problems_are_shown_while_they_last_and_hold_up_no_other_gate(tmp_path, log, rows):
    other = tmp_path / "other.dat"
    write(other, rows[:20])
    with watching(tmp_path, twin_on(GATE, log), twin_on("other", other)) as (_, until):
        until(has(20), "other")
        assert "No file matches" in until(lambda one: one.feed.errors).feed.errors[0]
        write(log, [*rows[:10], b"garbage,1\r\n", *rows[10:20]])
        feed = until(lambda one: has(20)(one) and not one.feed.errors).feed
        assert not feed.catching_up
        assert len(feed.warnings) == 1
        assert "gate.dat, line 15" in feed.warnings[0]


def test_rows_wait_while_the_database_cannot_be_written(tmp_path, log, rows):
    write(log, rows[:20])
    with watching(tmp_path, twin_on(GATE, log)) as (service, until):
        until(has(20))
        service.connection.execute("PRAGMA query_only = ON")
        write(log, rows)
        status = until(lambda one: any("cannot be written" in text for text in one.feed.errors))
        assert not has(21)(status)
        service.connection.execute("PRAGMA query_only = OFF")
        until(lambda one: has(len(rows))(one) and not one.feed.errors)
        assert results(service.client, GATE) == replayed(tmp_path, rows)


def test_serve_goes_on_in_its_files_after_it_was_killed(tmp_path, gatetwin):
    record_of = ["--gates", 1, "--no-history", "--days", 0.5, "--end", "2024-06-01T00:00:00Z"]
    gatetwin("simulate", "-o", tmp_path, "--format", "toa5", *record_of)
    config, [log] = tmp_path / "gatetwin.toml", tmp_path.glob("*.dat")
    printed = gatetwin("replay", log, "-c", config, "-g", log.stem, "--json").stdout
    lines = log.read_bytes().splitlines(keepends=True)
    for count in (len(lines) // 2, len(lines)):
        log.write_bytes(b"".join(lines[:count]))
        with launched("serve", "--config", config) as (_, client):
            counts = wait_until(lambda count=count, client=client: counted(client, count - 4))
            estimates = results(client, log.stem)[0]
    assert (counts["duplicate"], counts["late"]) == (0, 0)
    assert estimates == [json.loads(line) for line in printed.splitlines()] != []


def counted(client, rows):
    counts = client.get("/api/gates").json()[0]["counts"]
    return sum(counts.values()) >= rows and counts
