import csv
import json

import numpy as np
import pytest
from typer.testing import CliRunner

from schemas.errors import InputError
from services.cli.main import build_app
from services.files.runs import read_runs
from services.simulation.tables import runs_table
from services.studies.network.sources import read_check
from services.surrogates import load_surrogate
from twin.studies.network import scoring, training
from twin.studies.network.examples import Instruments, runs_of
from twin.studies.network.training import Recipe, train_network
from twin.surrogate.assessment import with_gauges

pytestmark = pytest.mark.usefixtures("few_readings")


@pytest.fixture
def few_readings(monkeypatch):
    monkeypatch.setattr(scoring, "_READINGS", 150)
    monkeypatch.setattr(scoring, "_READINGS_NEAR_CRITICAL", 60)
    monkeypatch.setattr(training, "_CALIBRATION_READINGS", 200)


def invoke(*arguments):
    done = CliRunner().invoke(build_app(), list(map(str, arguments)), catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done


def study(*arguments):
    return invoke("study", "network", "--steps", 600, *arguments)


@pytest.fixture(scope="module")
def field(tmp_path_factory):
    """A day of a simulated gate with offsets and gain errors, and a gap of 250 cm."""
    folder = tmp_path_factory.mktemp("field")
    options = "--gates 1 --gap 250 --no-history --days 1 --lockages-per-day 6 --logging bursts"
    invoke("simulate", "-o", folder, "--end", "2026-03-01", *options.split())
    return folder


def gate(folder):
    return "-c", folder / "gatetwin.toml", "-g", "lock1-lower", "--truth", folder / "truth.csv"


def test_a_logger_file_gives_the_same_answers_without_its_water_levels(field, tmp_path):
    logged, bare = field / "lock1-lower.csv", tmp_path / "bare.csv"
    with logged.open() as source, bare.open("w") as target:
        csv.writer(target).writerows([row[0], *row[5:]] for row in csv.reader(source))
    both, alone = (
        json.loads(study(file, *gate(field), "--json").stdout) for file in (logged, bare)
    )

    comparison = both["comparison"]
    assert comparison["network"]["answered"] == comparison["filter"]["answered"] >= 5
    assert comparison["network"]["rmse_cm"] < 15
    assert both["decision"]["action"] == "keep"
    assert both["decision"]["exceedance"] < 0.001
    assert alone["comparison"]["network"] == comparison["network"]
    assert alone["comparison"]["filter"] is None
    assert any("the network stands alone" in warning for warning in alone["warnings"])


def test_a_repair_leaves_nothing_to_decide_about_the_old_blocks(field, tmp_path):
    repair = {"gate": "lock1-lower", "time": "2026-03-05T00:00:00Z", "event": "repair"}
    (events := tmp_path / "events.jsonl").write_text(json.dumps(repair))
    done = study(field / "lock1-lower.csv", *gate(field), "--events", events, "--json")
    result = json.loads(done.stdout)
    assert result["comparison"]["network"]["answered"] >= 5 and result["decision"] is None
    assert any("older than the repair of 2026-03-05" in one for one in result["warnings"])


def test_offsets_that_are_said_to_be_zero_get_no_answer(field, tmp_path):
    config, picture = tmp_path / "zeroed.toml", tmp_path / "none.png"
    config.write_text("[gates.g]\nzeroed = true\n")
    lines = (field / "lock1-lower.csv").read_text().splitlines()
    (logged := tmp_path / "short.csv").write_text("\n".join(lines[:60]) + "\n")
    done = study(logged, "-c", config, "-g", "g", "--plot", picture)
    assert "are unlike the runs, and get no answer" in done.stderr
    words = " ".join(done.stdout.split())
    assert "inspect. The network has no answer" in words
    assert "probability of exceedance" not in words
    assert picture.read_bytes().startswith(b"\x89PNG")


@pytest.fixture(scope="module")
def tables(tmp_path_factory):
    folder, runs = tmp_path_factory.mktemp("runs"), runs_of(load_surrogate(None))
    runs = with_gauges(runs, runs.gauges[:16])
    for name, rows in {"runs": slice(0, None, 6), "check": slice(1, None, 6)}.items():
        (folder / f"{name}.csv").write_bytes(runs_table(runs[rows]))
    return folder / "runs.csv", folder / "check.csv"


def test_a_table_of_runs_is_enough_for_a_simulated_life(tables):
    runs, check = tables
    options = "--critical-gap-cm", 300, "--cost-ratio", 10, "--json"
    result = json.loads(study("--runs", runs, "--check", check, *options).stdout)
    assert result["check"]["full_head_unrefused"]["rmse_in"] < 8.34
    assert result["check"]["no_head"]["answered"] == 0
    assert 220 < result["maintenance"]["repair_gap_cm"] < 300
    assert result["comparison"]["agreement"] > 0.8
    assert result["decision"]["action"] == "repair"
    assert result["decision"]["expected_cost"] == pytest.approx(10, abs=0.1)


def test_training_runs_are_no_check(tables):
    trained, told = read_runs(tables[0], warn=print), []
    assert len(read_check(tables[0], trained[:50], told.append)) == len(trained) - 50
    assert "50 runs are training runs too" in told[0]
    with pytest.raises(InputError, match="every run is a training run"):
        read_check(tables[0], trained, print)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("runs.csv", "Give a table of runs with --runs"),
        ("--gate g", "go together"),
        ("--truth truth.csv", "it goes with logger files"),
        ("--noise-ue nan", "give microstrain"),
        ("--critical-gap-cm 455", "must go 5% past 455 cm"),
        ("--plot picture.txt", "needs a name that ends in"),
    ],
)
def test_options_that_cannot_work_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        study(*arguments.split())


def test_the_published_error_is_met_on_another_model(shared_data, monkeypatch):
    monkeypatch.setattr(scoring, "_READINGS", 500)
    runs, check = (
        read_runs(shared_data / "gate" / name, warn=print)
        for name in ("runs.csv", "runs-check.csv")
    )
    rng = np.random.default_rng(0)
    network = train_network(runs, Instruments(5.0), Recipe(steps=1_500), rng).network
    score = scoring.assess(network, check, rng).full_head_unrefused
    assert score.answered == 313
    assert score.rmse_in <= 8.34
    assert 0.85 < score.coverage < 0.96
