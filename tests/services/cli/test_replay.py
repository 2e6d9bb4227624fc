import json
import shutil

import msgspec
import numpy as np
import pytest

from benchmarks.scoring import drive
from schemas.messages import LOAD_NAMES, Estimate
from tests.twin.rig import INSTALLED, START_MS, day, steady_gate, twin_of
from twin.simulation.faults import FIELD_FAULTS
from twin.times import from_ms

GATE = steady_gate(250, faults=FIELD_FAULTS)
READINGS = GATE.readings(START_MS, day(0.5))


def write(path, readings):
    lines = [",".join(["time", *LOAD_NAMES, *readings.gauges])]
    table = np.hstack([readings.loads, readings.strain_ue]).tolist()
    for time_ms, row in zip(readings.time_ms, table, strict=True):
        lines.append(",".join([from_ms(time_ms).isoformat(), *map(str, row)]))
    path.write_text("\n".join(lines) + "\n")


@pytest.fixture
def run(gatetwin, tmp_path):
    write(tmp_path / "all.csv", READINGS)
    (tmp_path / "c.toml").write_text(f"[gates.g]\ninstalled = {INSTALLED}\n")

    def in_folder(*arguments, status=0, gate="g"):
        return gatetwin(*arguments, "-c", "c.toml", "-g", gate, cwd=tmp_path, status=status)

    return in_folder


def estimates_in(done):
    return [msgspec.json.decode(line, type=Estimate) for line in done.stdout.splitlines()]


def test_json_is_the_twins_own_estimates_and_overlapping_files_count_once(run, tmp_path):
    write(tmp_path / "a.csv", READINGS[:300])
    write(tmp_path / "b.csv", READINGS[200:])
    expected = drive(twin_of(GATE), [READINGS]).estimates
    assert estimates_in(run("replay", "all.csv", "--json")) == expected != []
    assert estimates_in(run("replay", "b.csv", "a.csv", "--json")) == expected


def test_the_summary_and_the_picture(run, tmp_path):
    summary = run("replay", "all.csv", "--plot", "life.png").stdout
    for words in ("Estimates: 8,", "Remaining life", "D 100%", "rating D (warning)"):
        assert words in summary
    assert (tmp_path / "life.png").read_bytes().startswith(b"\x89PNG")


def test_a_record_without_a_lockage_says_so(run, tmp_path):
    write(tmp_path / "idle.csv", READINGS[:5])
    done = run("replay", "idle.csv", "--json")
    assert done.stdout == ""
    assert "No lockage was found" in done.stderr


@pytest.mark.parametrize(
    ("arguments", "gate", "cause"),
    [
        (["nothing.csv"], "g", "nothing.csv"),
        (["all.csv"], "gg", "gg"),
        (["all.csv", "--plot", "life.bmp"], "g", ".png"),
        (["all.csv", "--events", "all.csv"], "g", "all.csv, line 1"),
    ],
)
def test_bad_input_names_its_cause(run, arguments, gate, cause):
    assert cause in run("replay", *arguments, gate=gate, status=2).stderr


def test_a_recorded_event_takes_its_place_among_the_readings(run):
    noon = from_ms(day(0.25)).isoformat()
    run("event", "inspection", "--gap-cm", 251, "--time", noon, "--to", "log.jsonl")
    estimates = estimates_in(run("replay", "all.csv", "--events", "log.jsonl", "--json"))
    assert [bool(estimate.caveats) for estimate in estimates] == [False] * 4 + [True] + [False] * 4
    assert estimates[4].time == from_ms(day(0.25))


def test_an_events_time_is_in_the_gates_zone(run, tmp_path):
    with (tmp_path / "c.toml").open("a") as settings:
        settings.write('timezone = "America/Chicago"\n')
    done = run("event", "repair", "--time", "2020-07-01T09:00", "--to", "log.jsonl", "--json")
    assert json.loads(done.stdout)["time"] == "2020-07-01T14:00:00Z"


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["inspection"], "needs `gap_cm` or `rating`"),
        (["gauge-replaced", "--gauge", "S99"], "has no gauge 'S99'"),
        (["repair", "--time", "2206-01-01"], "in the future"),
        (["repair", "--time", "1/2/2020"], "Write it as"),
        (["repair", "--to", "all.csv"], "ends in .jsonl"),
    ],
)
def test_a_wrong_event_is_refused_and_nothing_is_written(run, tmp_path, arguments, cause):
    assert cause in run("event", "--to", "log.jsonl", *arguments, status=2).stderr
    assert not (tmp_path / "log.jsonl").exists()


def test_a_file_of_events_is_not_confused_with_another(run, tmp_path):
    shutil.copy(tmp_path / "all.csv", tmp_path / "log.jsonl")
    assert "line 1" in run("event", "repair", "--to", "log.jsonl", status=2).stderr
    assert (tmp_path / "log.jsonl").read_bytes() == (tmp_path / "all.csv").read_bytes()
