"""`gatetwin surrogate`, as an engineer runs it."""

import json

import numpy as np
import pytest

from services.surrogates import load_surrogate
from tests.twin.surrogate.toy import GAUGES, toy_runs
from twin.structure.reference import reference_leaf


def write(path, runs, gauges=GAUGES):
    strain_ue = runs.strain_ue[:, [GAUGES.index(gauge) for gauge in gauges]]
    header = ",".join(["gap_cm,upstream_m,downstream_m,air_c,water_c", *gauges])
    table = np.column_stack([runs.gap_cm, runs.loads, strain_ue])
    np.savetxt(path, table, delimiter=",", header=header, comments="")
    return path


def full_head_rmse_ue(model, table):
    runs = np.loadtxt(table, delimiter=",", skiprows=1)
    runs = runs[runs[:, 1] - runs[:, 2] >= 0.6 * np.max(runs[:, 1] - runs[:, 2])]
    return np.sqrt(
        np.mean((load_surrogate(model).predict(runs[:, 0], runs[:, 1:5]) - runs[:, 5:]) ** 2)
    )


@pytest.fixture(scope="module")
def trained(tmp_path_factory, gatetwin):
    folder = tmp_path_factory.mktemp("surrogate")
    write(folder / "runs.csv", toy_runs(150))
    write(folder / "check.csv", toy_runs(200, 1))
    arguments = "surrogate", "train", "runs.csv", "-o", "gate.npz", "--check", "check.csv"
    return folder, gatetwin(*arguments, cwd=folder)


def test_training_shows_progress_reports_its_errors_and_saves_the_surrogate(trained):
    folder, done = trained
    assert "100%" in done.stderr and "warning" not in done.stderr
    for words in ("6 gauges, 150 runs", "held-out runs", "check runs", "variance is calibrated"):
        assert words in done.stdout
    assert full_head_rmse_ue(folder / "gate.npz", folder / "check.csv") < 2


def test_json_is_the_same_from_training_again_and_from_the_file(trained, gatetwin, tmp_path):
    folder, _ = trained
    options = "--check", write(tmp_path / "reversed.csv", toy_runs(200, 1), GAUGES[::-1]), "--json"
    again = gatetwin(
        "surrogate", "train", folder / "runs.csv", "-o", "gate.npz", *options, cwd=tmp_path
    )
    shown = json.loads(gatetwin("surrogate", "show", "gate.npz", *options, cwd=folder).stdout)
    assert shown == json.loads(again.stdout)
    assert (shown["version"], shown["gauges"]) == (1, list(GAUGES))
    expected_ue = full_head_rmse_ue(folder / "gate.npz", folder / "check.csv")
    assert shown["check"]["full_head"]["rmse_ue"] == pytest.approx(expected_ue)


def test_check_runs_outside_the_ranges_or_among_the_fitted_ones_are_reported(
    trained, gatetwin, tmp_path
):
    runs = toy_runs(150)
    runs.loads[:100, 0] += 20
    check = write(tmp_path / "flood.csv", runs)
    told = gatetwin("surrogate", "show", trained[0] / "gate.npz", "--check", check).stderr
    assert "100 of the 150 check runs lie outside" in told
    assert "50 of the 150 check runs were fitted too" in told


@pytest.mark.parametrize(
    ("arguments", "told"),
    [
        ("train absent.csv -o gate.npz", "absent.csv"),
        ("train few.csv -o gate.npz", "few.csv: the table has 9 distinct runs"),
        ("train runs.csv -o runs.csv", "runs.csv exists, and is not a surrogate"),
        ("train runs.csv -o absent/gate.npz", "absent is not a folder"),
        ("train runs.csv -o gate.npz --check few.csv", "few.csv: the table lacks 4"),
        ("show runs.csv", "runs.csv: this is not a gatetwin surrogate"),
        ("reference --runs runs.csv", "runs.csv is taken"),
    ],
)
def test_bad_input_gets_one_message_and_changes_no_file(gatetwin, tmp_path, arguments, told):
    files = (
        write(tmp_path / "runs.csv", toy_runs(30)),
        write(tmp_path / "few.csv", toy_runs(9), "ab"),
    )
    before = {file: file.read_bytes() for file in files}
    done = gatetwin("surrogate", *arguments.split(), status=2, cwd=tmp_path)
    (message,) = done.stderr.strip().splitlines()
    assert told in message and not done.stdout
    assert {file: file.read_bytes() for file in tmp_path.iterdir()} == before


def test_the_reference_leaf_writes_its_runs_and_they_check_the_built_in_surrogate(
    gatetwin, tmp_path
):
    options = "--runs runs.csv -o leaf.npz --count 40 --seed 2"
    gatetwin("surrogate", "reference", *options.split(), cwd=tmp_path)
    run = np.loadtxt(tmp_path / "runs.csv", delimiter=",", skiprows=1)[17]
    np.testing.assert_allclose(
        reference_leaf().strain_ue(run[0], run[None, 1:5])[0], run[5:], atol=0.02
    )
    assert len(load_surrogate(tmp_path / "leaf.npz").fit.gap_cm) == 40
    shown = json.loads(
        gatetwin("surrogate", "show", "--check", tmp_path / "runs.csv", "--json").stdout
    )
    assert shown["file"] is None and shown["check"]["overall"]["rmse_ue"] < 0.2


def test_a_model_built_elsewhere_is_learned_to_2_microstrain(shared_gate, shared_data):
    folder, report = shared_gate
    assert full_head_rmse_ue(folder / "gate.npz", shared_data / "gate/runs-check.csv") <= 2
    assert report["training"]["held_out"]["calibration"] == "calibrated"
    assert (report["check"]["calibration"], report["check"]["runs_repeated"]) == ("calibrated", 0)
