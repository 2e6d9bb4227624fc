"""`gatetwin study damage` on a user's runs and readings, and on its example."""

import json
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
import typer
from typer.testing import CliRunner

from schemas.errors import InputError
from schemas.messages import LOAD_NAMES
from services.cli.commands.study.damage import damage
from services.studies.damage import cases, job
from twin.studies.damage.data import Loading
from twin.studies.damage.leaf import LeafModel

GAUGES = [f"S{number}" for number in range(12)]
PLACES = np.linspace(0, 400, 12)
INPUTS = ["--input", "loss_mm", "--input", "tension_kn"]
TRUTH = {"gap_cm": 250.0, "loss_mm": 1.0, "tension_kn": 700.0}


def strain_ue(gap_cm, loss_mm, tension_kn, upstream_m, downstream_m):
    by_head = 30 * np.tanh((gap_cm - PLACES) / 120) - 40 * (1 + loss_mm / 10 * (PLACES % 3))
    return (upstream_m - downstream_m) * by_head + tension_kn / 10 * np.cos(PLACES)


def write(path, names, rows):
    path.write_text("".join(",".join(map(str, row)) + "\n" for row in [names, *rows]))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """The gap grows to 250 cm by March, with a lockage on the first two days of each month."""
    folder, rng = tmp_path_factory.mktemp("damage"), np.random.default_rng(0)
    inputs = rng.uniform([0, 0, 0, 13, 3, 0, 0], [400, 3, 1000, 15, 5, 30, 30], (120, 7))
    inputs[::4, 3] = inputs[::4, 4]
    runs = [[*row, *strain_ue(*row[:5])] for row in inputs]
    write(folder / "runs.csv", [*TRUTH, *LOAD_NAMES, *GAUGES], runs)
    for name, offsets_ue in (("zeroed", 0), ("field", rng.uniform(1000, 3000, 12))):
        rows = []
        for month, day, minute in np.ndindex(3, 2, 20):
            time = datetime(2026, month + 1, day + 1, tzinfo=UTC) + timedelta(minutes=minute)
            upstream_m = np.interp(minute, [5, 9, 15, 18], [4, 14, 14, 4])
            read_ue = strain_ue(150 + 50 * month, 1, 700, upstream_m, 4) + offsets_ue
            read_ue = rng.normal(read_ue, 5) * (np.arange(12) != 9)
            rows.append([time.isoformat(), upstream_m, 4, 15, 15, *read_ue])
        write(folder / f"{name}.csv", ["time", *LOAD_NAMES, *GAUGES], rows)
    (folder / "gatetwin.toml").write_text("[gates.zeroed]\nzeroed = true\n[gates.field]\n")
    return folder


@pytest.fixture
def study(folder, monkeypatch):
    monkeypatch.chdir(folder)
    app = typer.Typer()
    app.command()(damage)

    def run(*arguments):
        usual = ["--particles", "200", "--processes", "1"]
        done = CliRunner().invoke(app, [*usual, *map(str, arguments)], catch_exceptions=False)
        assert done.exit_code == 0, done.stderr
        return done

    return run


def of_gate(gate, file=None):
    return f"{file or gate}.csv", "-c", "gatetwin.toml", "-g", gate, "--runs", "runs.csv", *INPUTS


def test_a_users_runs_give_every_input_however_many_processes_work(study):
    arguments = *of_gate("zeroed"), "--contact", "discrepancy", "--json"
    printed = study(*arguments).stdout
    result = json.loads(printed)
    for name, truth in TRUTH.items():
        found = result["fits"]["discrepancy"]["parameters"][name]
        assert found["p05"] < truth < found["p95"] and found["verdict"] == "resolved"
    assert (result["lockages"], result["end"][:10]) == (2, "2026-03-02")
    assert result["excluded_gauges"] == {"S9": "dead"} and not result["doubts"]
    assert study(*arguments, "--processes", 2).stdout == printed


def test_gauges_with_offsets_give_an_earlier_gap_and_cannot_see_the_tension(study):
    done = study(*of_gate("field"), "--until", "2026-02-10", "--without", "S0", "--json")
    result = json.loads(done.stdout)
    assert result["gap_cm"]["p05"] < 200 < result["gap_cm"]["p95"] < 230
    assert result["fits"]["discrepancy"]["parameters"]["tension_kn"]["verdict"] == "unseen"
    assert result["excluded_gauges"] == {"S0": "as asked", "S9": "dead"}


def test_offsets_taken_for_strain_are_warned_of(study):
    done = study(*of_gate("zeroed", "field"), "--contact", "discrepancy")
    assert "No damage explains the readings" in done.stderr and "Do not rely" in done.stdout


def test_the_example_is_printed_and_drawn(study, monkeypatch, tmp_path):
    monkeypatch.setattr(job, "LeafModel", lambda: LeafModel(refinement=0.25))
    # So coarse a mesh cannot place the tip of a finer one's gap.
    monkeypatch.setattr(cases, "DATA_REFINEMENT", 1.0)
    fits = "--contact", "pinned", "--contact", "depth"
    printed = study("--lockages", 1, *fits, "--plot", tmp_path / "damage.svg").stdout
    assert "The fit to go by: depth" in printed and "reject a pinned gap" in printed
    gap = next(line for line in printed.splitlines() if line.startswith("gap_cm"))
    assert float(gap.split()[1]) == pytest.approx(365.76, abs=12.7)
    assert "submerged_loss_mm" in (tmp_path / "damage.svg").read_text()


@pytest.mark.parametrize(("prestress_kn", "warned"), [((0, 0), True), ((900, 0), False)])
def test_gauges_zeroed_under_prestress_are_not_taken_for_slack_diagonals(
    study, monkeypatch, tmp_path, prestress_kn, warned
):
    model, loads = LeafModel(refinement=0.25), [14.0, 4, 15, 15]
    monkeypatch.setattr(cases, "LeafModel", lambda: model)
    true_ue = model.solve(
        np.array([[250, 12, *prestress_kn, 1, 1]]), Loading(np.array([loads]), None)
    )
    row = ["2026-03-01T12:00:00Z", *loads, *np.random.default_rng(0).normal(true_ue[0, 0], 5)]
    write(file := tmp_path / "leaf.csv", ["time", *LOAD_NAMES, *model.gauges], [row])
    done = study(file, "-c", "gatetwin.toml", "-g", "zeroed", "--contact", "depth", "--json")
    assert any("read as slack" in one for one in json.loads(done.stdout)["doubts"]) == warned


@pytest.mark.parametrize(
    ("arguments", "told"),
    [
        (["zeroed.csv"], "Add --config and --gate"),
        (["--runs", "runs.csv"], "Name its logger files"),
        (["--truth", "gap=3"], "gap_cm"),
        (["--truth", "gap_cm=nan"], "from 0 to 457.2"),
        (["--prior", "gap_cm=300:100"], "low end first"),
        (["--prior", "gap_cm"], "write it as"),
        (["--contact", "pined"], "pinned"),
        (["--tip-error-cm", "-1"], "from 0 to 100"),
        ([*of_gate("zeroed"), "--until", "March"], "is no date"),
        ([*of_gate("zeroed"), "--input", "rust"], 'no column "rust"'),
        ([*of_gate("zeroed")[:5]], "zeroed.csv"),
    ],
)
def test_bad_input_is_named(study, arguments, told):
    with pytest.raises(InputError, match=told):
        study(*arguments)


def test_a_closing_gap_of_another_model_is_found_from_pinned_runs(study, shared_data, shared_gate):
    """The true gap on this day is 360.84 cm."""
    file, config = shared_data / "gate/closing-gap.dat", shared_gate[0] / "gatetwin.toml"
    done = study(file, "-c", config, "-g", "closing-gap", "--until", "2024-08-30", "--json")
    gaps = {
        name: fit["parameters"]["gap_cm"] for name, fit in json.loads(done.stdout)["fits"].items()
    }
    assert gaps["discrepancy"]["p05"] < 360.84 < gaps["discrepancy"]["p95"]
    assert gaps["discrepancy"]["p50"] == pytest.approx(360.84, abs=12.7)
    assert gaps["pinned"]["p95"] < 360.84 - 50.8
