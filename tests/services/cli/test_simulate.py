"""`gatetwin simulate` into files, the embedded service and Kafka."""

import csv
import json
import re
import signal
import socket
import subprocess
import sys
from datetime import datetime

import numpy as np
import pytest

from schemas.errors import InputError
from services.cli.main import build_app
from services.files.readings import read_readings
from services.settings import load_settings
from tests.services.embedded.rig import kept, launched, wait_until
from tests.services.fleet.rig import new_site
from twin.readings import Readings
from twin.simulation.faults import KINDS
from twin.structure.reference import reference_leaf
from twin.times import to_ms

SHORT = ["--end", "2024-05-02", "--no-history", "--lockages-per-day", 6, "--logging", "bursts"]
GATES = "[gates.east-upper]\ninstalled = 2004-01-01\n[gates.west]\ninstalled = 2015-06-01\n"


def rows_of(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def contents(folder):
    return {file.name: file.read_bytes() for file in folder.iterdir()}


def read(folder, gate):
    settings = load_settings(folder / "gatetwin.toml").gates[gate]
    files = [folder / name for name in settings.files]
    batches = read_readings(files, settings, reference_leaf().gauges, warn=pytest.fail)
    return Readings.concatenate(list(batches))


def replayed(gatetwin, folder, gate, *options):
    """The estimates, and the true gap at each."""
    (file,) = load_settings(folder / "gatetwin.toml").gates[gate].files
    arguments = file, "--config", "gatetwin.toml", "--gate", gate, "--json", *options
    lines = gatetwin("replay", *arguments, cwd=folder).stdout.splitlines()
    estimates = [json.loads(line) for line in lines]
    truth = [row for row in rows_of(folder / "truth.csv") if row["gate"] == gate]
    true_ms, times_ms = (
        np.array([to_ms(datetime.fromisoformat(one["time"])) for one in rows])
        for rows in (truth, estimates)
    )
    nearest = np.abs(times_ms[:, None] - true_ms).argmin(axis=1)
    return estimates, np.array([float(truth[row]["gap_cm"]) for row in nearest])


def means_cm(estimates):
    return np.array([estimate["gap_cm"]["mean"] for estimate in estimates])


@pytest.fixture(scope="module")
def simulated(tmp_path_factory, gatetwin):
    folder = tmp_path_factory.mktemp("simulated")
    done = gatetwin("simulate", "-o", folder, "--gates", 2, *SHORT, "--json")
    return folder, json.loads(done.stdout)


def test_the_summary_tells_what_the_files_and_the_truth_hold(simulated):
    folder, summary = simulated
    assert [gate["gate"] for gate in summary] == ["lock1-lower", "lock1-upper"]
    for gate in summary:
        truth = [row for row in rows_of(folder / "truth.csv") if row["gate"] == gate["gate"]]
        assert len(rows_of(folder / f"{gate['gate']}.csv")) == gate["readings"] == 6 * 60
        assert len(truth) == gate["lockages"] == 6
        assert float(truth[-1]["gap_cm"]) == pytest.approx(gate["gap_cm"], abs=0.2)


def test_the_seed_settles_every_byte_and_an_earlier_simulation_is_replaced(
    simulated, gatetwin, tmp_path
):
    gatetwin("simulate", "-o", tmp_path, "--gates", 2, *SHORT, "--seed", 1, "--fault", "repair")
    assert contents(tmp_path)["lock1-lower.csv"] != contents(simulated[0])["lock1-lower.csv"]
    gatetwin("simulate", "-o", tmp_path, "--gates", 2, *SHORT)
    assert contents(tmp_path) == contents(simulated[0])


def test_toa5_in_feet_and_fahrenheit_reads_back_as_the_csv(simulated, gatetwin, tmp_path):
    gatetwin("simulate", "-o", tmp_path, "--gates", 2, *SHORT, "--format", "toa5")
    for gate in ("lock1-lower", "lock1-upper"):
        logged, plain = read(tmp_path, gate), read(simulated[0], gate)
        assert np.isnan(plain.strain_ue).any()
        np.testing.assert_array_equal(logged.time_ms, plain.time_ms)
        np.testing.assert_array_equal(logged.strain_ue, plain.strain_ue)
        np.testing.assert_allclose(logged.loads, plain.loads, atol=1e-3)


def test_replay_finds_the_truth_of_a_monthly_life(gatetwin, tmp_path):
    gatetwin("simulate", "-o", tmp_path, "--gates", 1, "--monthly", "--end", "2024-05-02")
    estimates, truth_cm = replayed(gatetwin, tmp_path, "lock1-lower")
    assert len(estimates) > 22 * 12 and truth_cm[0] < 5 and truth_cm[-1] > 375
    assert np.sqrt(np.mean((means_cm(estimates) - truth_cm) ** 2)) < 4


def test_the_twin_rides_out_every_fault_of_a_gate_that_fits_its_model(gatetwin, tmp_path):
    listed = [kind["name"] for kind in json.loads(gatetwin("simulate", "faults", "--json").stdout)]
    assert listed == list(KINDS)
    faults = [f"--fault={kind}" for kind in listed if kind != "shallow-gap"]
    # A gauge that carries next to no strain reads the same when it is loose.
    faults[faults.index("--fault=loose")] += ",gauge=quoin_web_girder6"
    options = "--gates", 1, "--gap", 200, *SHORT, "--days", 20, "--format", "toa5", "--json"
    (gate,) = json.loads(gatetwin("simulate", "-o", tmp_path, *options, *faults).stdout)
    timed = {fault["kind"]: fault for fault in gate["faults"] if fault["start"]}
    assert set(timed) == {name for name, kind in KINDS.items() if kind.timing != "always"}
    assert len({fault["start"] for fault in timed.values()}) == len(timed)

    events = "--events", "lock1-lower.events.jsonl"
    estimates, truth_cm = replayed(gatetwin, tmp_path, "lock1-lower", *events)
    excluded = {gauge for estimate in estimates for gauge in estimate["excluded_gauges"]}
    assert {timed[kind]["gauge"] for kind in ("dead", "stuck", "noisy", "loose")} <= excluded
    assert truth_cm.max() > 255 and truth_cm[-1] < 5
    assert estimates[-1]["time"].startswith("2024-05-01") and means_cm(estimates)[-1] < 15


def test_a_shallow_gap_looks_too_short_and_does_not_fit_the_model(gatetwin, tmp_path):
    gatetwin("simulate", "-o", tmp_path, "--gates", 1, *SHORT, "--fault", "shallow-gap")
    estimates, truth_cm = replayed(gatetwin, tmp_path, "lock1-lower")
    assert (means_cm(estimates) < truth_cm - 30).all()
    assert "model_mismatch" in estimates[-1]["alerts"]


def test_a_fault_takes_its_gate_gauge_and_times(simulated, gatetwin, tmp_path):
    fault = "dead, gate=lock1-upper, gauge=quoin_post_bay2"
    fault += ",start=2024-05-01T06:00-02:00,end=2024-05-01T16:00"
    done = gatetwin("simulate", "-o", tmp_path, "--gates", 2, *SHORT, "--fault", fault)
    assert "2024-05-01 08:00" in done.stdout
    for gate in ("lock1-lower", "lock1-upper"):
        expected = rows_of(simulated[0] / f"{gate}.csv")
        for row in expected:
            if gate == "lock1-upper" and "2024-05-01T08" <= row["time"] < "2024-05-01T16":
                row["quoin_post_bay2"] = "0"
        assert rows_of(tmp_path / f"{gate}.csv") == expected


def test_a_live_record_goes_on_without_a_seam_until_ctrl_c(tmp_path):
    options = ["--gates", "1", "--no-history", "--days", "0.001", "--interval", "0.5", "--live"]
    command = [sys.executable, "-m", "services.cli.main", "simulate", "-o", tmp_path, *options]
    file = tmp_path / "lock1-lower.csv"
    # A shell's background job ignores Ctrl-C, and would hand that down.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    with subprocess.Popen(command, text=True, stderr=subprocess.PIPE) as process:
        try:
            signal.signal(signal.SIGINT, before)
            assert any("Ctrl-C stops" in line for line in process.stderr)
            history = len(rows_of(file))
            wait_until(lambda: len(rows_of(file)) > history + 4 or process.poll() is not None)
            process.send_signal(signal.SIGINT)
            assert (process.wait(), process.stderr.read().strip()) == (130, "")
        finally:
            process.kill()
    assert set(np.diff(read(tmp_path, "lock1-lower").time_ms)) == {500}


def test_an_embedded_service_gets_the_readings_that_the_files_would(gatetwin, tmp_path):
    (config := tmp_path / "site.toml").write_text(GATES)
    gatetwin("simulate", "--config", config, *SHORT, "-o", tmp_path / "files")
    with launched("serve", "--config", config) as (_, client):
        gatetwin("simulate", "--config", config, *SHORT, "--url", client.base_url)
        for gate in ("east-upper", "west"):
            expected = read(tmp_path / "files", gate).to_messages(gate)
            assert [one["strain"] for one in kept(client, gate)] == [one.strain for one in expected]
        assert all(gate["estimate"] for gate in client.get("/api/gates").json())

        (other := tmp_path / "other.toml").write_text(GATES.replace("east", "north"))
        refusal = gatetwin("simulate", "-c", other, *SHORT, "--url", client.base_url, status=2)
        assert "north-upper" in refusal.stderr
    assert rows_of(tmp_path / "site.truth.csv") == rows_of(tmp_path / "files/truth.csv")


def test_a_service_that_is_away_is_named(gatetwin, tmp_path):
    (config := tmp_path / "site.toml").write_text(GATES)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        url = f"http://127.0.0.1:{deaf.getsockname()[1]}"
        done = gatetwin("simulate", "--config", config, *SHORT, "--url", url, status=2)
    assert f"{url}/api/readings does not answer" in done.stderr


@pytest.mark.stack
def test_kafka_gets_the_readings_that_the_files_would(gatetwin, tmp_path):
    with new_site(tmp_path) as site:
        gatetwin("simulate", "--config", site.config, *SHORT, "-o", tmp_path / "files")
        gatetwin("simulate", "--config", site.config, *SHORT)
        messages = site.consume(site.topics.readings)
    for gate in site.settings.gates:
        sent = [one["strain"] for key, batch in messages if key == gate.encode() for one in batch]
        assert sent == [one.strain for one in read(tmp_path / "files", gate).to_messages(gate)]


@pytest.mark.parametrize(
    ("options", "told"),
    [
        ("--fault stuk", "Did you mean stuck?"),
        ("--fault dead,gauge=quoin_web_girder9", "no gauge 'quoin_web_girder9'. Did you mean"),
        ("--fault spikes,size=500", "from 0 to 1."),
        ("--fault dead,start=2042-05-01", "starts after the record ends"),
        ("--fault dead,end=2023-05-01", "ends before lock1-lower's record starts"),
        ("--fault repair,start=1950-01-01", "before lock1-lower is installed"),
        ("--end 02/05/2024", "Write it as 2026-03-01"),
        ("--gap 500", "from 0 to 460"),
        ("--live", "Leave out --end or --live"),
        ("--config gatetwin.toml", "[gates.mine]: a simulated gate needs an age"),
        ("", "gatetwin.toml exists, and is not from an earlier simulation"),
    ],
)
def test_bad_input_is_named_and_changes_no_file(monkeypatch, tmp_path, options, told):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "gatetwin.toml").write_text("[gates.mine]\n")
    with pytest.raises(InputError, match=re.escape(told)):
        build_app()(["simulate", "-o", ".", *map(str, SHORT), *options.split()])
    assert contents(tmp_path) == {"gatetwin.toml": b"[gates.mine]\n"}
