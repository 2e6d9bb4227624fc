import json
from datetime import UTC, datetime, timedelta

import pytest
from typer.testing import CliRunner

from schemas.errors import InputError
from services.cli.main import build_app
from services.simulation.tables import TRUTH_HEADER, CsvLayout, truth_rows
from twin.simulation.gate import SimulatedGate
from twin.simulation.growth import Wear
from twin.simulation.schedule import MONTHLY, Schedule
from twin.times import YEAR_MS

NEW = datetime(2000, 1, 1, tzinfo=UTC)
APP = build_app()


def after(years):
    return (NEW + timedelta(days=365.25 * years)).isoformat()


def truth_of(**lives_years):
    rows = [
        f"{gate},{after(year)},{381 * year / life_years}\n"
        for gate, life_years in lives_years.items()
        for year in range(21)
    ]
    return "gate,time,gap_cm\n" + "".join(rows)


def model(gate="a", times=1.0):
    """Of a life of 20 years."""
    lines = [
        {"gate": gate, "time": after(year), "rul_years": times * (20 - year)} for year in range(20)
    ]
    return "\n".join(map(json.dumps, lines))


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def evaluate(options, truth=None, command="evaluate --truth truth.csv", **files):
        if truth is not None or not (tmp_path / "truth.csv").exists():
            (tmp_path / "truth.csv").write_text(truth_of(a=20) if truth is None else truth)
        for name, text in files.items():
            (tmp_path / name).write_bytes(text if isinstance(text, bytes) else text.encode())
        return CliRunner().invoke(APP, f"{command} {options}", catch_exceptions=False)

    return evaluate


def test_anyones_models_are_compared(run, tmp_path):
    options = "--estimates exact --estimates hopeful"
    done = run(f"{options} --json", exact=model(), hopeful=model(times=1.5).encode("utf-16"))
    result = json.loads(done.stdout)

    exact, hopeful = result["models"]["exact"], result["models"]["hopeful"]
    assert exact["rul"]["crps_years"] == pytest.approx(0, abs=1e-9)
    assert exact["prognostic_horizon_years"] == result["lives"][0]["life_years"] == 20
    assert hopeful["rul"]["median_relative_bias"] == pytest.approx(0.5)
    assert hopeful["rul"]["crps_years"] == pytest.approx(0.5 * 10.5)
    # Half of 8 years is a fifth of the life.
    assert hopeful["prognostic_horizon_years"] == 8

    table = " ".join(run(f"{options} --alpha 0.6 --at 0.25 --plot both.svg").stdout.split())
    assert "Gate a, from 2000-01-01: fails on 2020-01-01, after 20.0 years." in table
    assert "hopeful 20 50% +50% 0% 0% 5." in table
    assert "At 25% Horizon exact 1 of 1 20.0 years hopeful 1 of 1 20.0 years" in table
    assert "hopeful" in (tmp_path / "both.svg").read_text()


def test_logger_files_score_as_their_replay_does(run):
    schedule = Schedule(lockages_per_day=MONTHLY / 6, logging="lone")
    gate = SimulatedGate("g", NEW.date(), growth=Wear(8), schedule=schedule)
    span = gate.installed_ms, gate.installed_ms + 9 * YEAR_MS
    layout = CsvLayout(gate)
    replayed = run(
        "log -c settings -g g --json",
        command="replay",
        truth=(TRUTH_HEADER + truth_rows(gate, *span)).decode(),
        log=layout.header() + layout.rows(gate.readings(*span), 0),
        settings='[gates.g]\ninstalled = 2000-01-01\nzeroed = true\nprognosis = "growth"\n',
    )
    options = "--prognosis growth --prognosis markov --estimates replayed --json"
    done = run(f"log -c settings -g g {options}", replayed=replayed.stdout)
    models = json.loads(done.stdout)["models"]

    assert models["growth"] == models["replayed"]
    assert models["growth"]["gap"] == models["markov"]["gap"]
    assert models["growth"]["gap"]["estimates"] == len(replayed.stdout.splitlines())
    assert models["growth"]["gap"]["rmse_cm"] < 10
    assert models["growth"]["rul"]["crps_years"] < models["markov"]["rul"]["crps_years"]


def test_a_truth_alone_is_seen_through_the_error_and_one_that_never_fails_is_named(run, tmp_path):
    done = run("--error-cm 4 --error-years 0 --json --plot two.png", truth_of(a=20, b=40))
    failing, standing = json.loads(done.stdout)["lives"]

    assert failing["models"]["ensemble"]["stages"][0]["rul"]["median_relative_error"] < 0.3
    assert (standing["failed"], standing["models"]["ensemble"]["rul"]) == (None, None)
    gap = standing["models"]["ensemble"]["gap"]
    assert gap["median_width_cm"] == pytest.approx(3.29 * 4, rel=0.01)
    assert 2 < gap["rmse_cm"] < 6
    assert "A life of b never reaches failure" in done.stderr
    assert (tmp_path / "two.png").stat().st_size > 10_000

    alone = run("--error-cm 4 --error-years 0 --gate b --prognosis random_walk --plot one.png")
    table = " ".join(alone.stdout.split())
    assert "never reaches failure (190.5 of 381 cm by 2020-01-01)" in table
    assert f"random_walk 21 {gap['rmse_cm']:.1f} cm" in table
    assert "Horizon" not in table


def test_the_truth_may_be_unsorted_in_inches_and_on_the_gates_clock(run):
    truth = "Date;Gap (in)\n01.07.2020 12:00;150,0\n01.07.2010 12:00;\n15.07.2000 12:00;0,5\n"
    settings = '[gates.a]\ntimezone = "Europe/Berlin"\n'
    done = run("--estimates m -c settings -g a --json", truth, m=model(), settings=settings)
    (life,) = json.loads(done.stdout)["lives"]
    assert (life["start"], life["failed"]) == ("2000-07-15T10:00:00Z", "2020-07-01T10:00:00Z")
    assert "line 3 was skipped" in done.stderr
    assert "1 of 20 estimates of m for gate a have no truth" in done.stderr


def test_a_failure_gap_of_ones_own_and_a_gate_that_the_truth_lacks(run):
    done = run("--estimates m --failure-gap-cm 190.5 --json", m=model() + "\n" + model("c"))
    assert json.loads(done.stdout)["lives"][0]["life_years"] == pytest.approx(10)
    assert "truth.csv has no gate c" in done.stderr


def test_a_truth_that_stops_just_short_of_failure_is_carried_on_with_a_warning(run):
    done = run("--estimates m --json", truth_of(a=20.1), m=model())
    assert json.loads(done.stdout)["lives"][0]["life_years"] == pytest.approx(20.1)
    assert "just short of failure. It is taken to fail on 2020-02-06" in done.stderr


HEAD = "gate,time,gap_cm\n"
LINE = '{"gate": "a", "time": "2005-01-01T00:00:00Z", '


@pytest.mark.parametrize(
    ("options", "truth", "lines", "message"),
    [
        ("", None, "", "nothing to score. Name logger files"),
        ("m", None, "", "m: logger files need --config and --gate"),
        ("--error-cm 3 --prognosis magic", None, "", "--prognosis magic: choose from ensemble"),
        ("--estimates m --prognosis all", None, "", "--prognosis needs"),
        ("--error-cm nan", None, "", "--error-cm nan: give a number from"),
        ("--error-cm 3 --at 50", None, "", "--at 50: give a number from 0 to 0.99"),
        ("--error-cm 3 --gate z", None, "", "no row of gate z. Choose from: a"),
        ("--error-cm 3", HEAD, "", "no row with both"),
        ("--error-cm 3", "time,gap_mm\n2001-01-01,3\n", "", 'Is "gap_mm" meant as gap_cm'),
        ("--error-cm 3", "time,gap\n2001-01-01,3\n", "", 'line 1: the unit of column "gap"'),
        ("--error-cm 3", HEAD + "a,2001-01-01,-3\n", "", "line 2: -3 cm cannot be"),
        ("--error-cm 3", HEAD + "a,2001-01-01,3\n,2002-01-01,4\n", "", "line 3: the gate's name"),
        ("--error-cm 3", HEAD + "a,2001-01-01,3\na,2001-01-01,4\n", "", "line 3: .* 3 and 4 cm"),
        ("--estimates m", None, "\n", "m is empty"),
        ("--estimates m", None, "\ntime,rul\n", "m, line 2: .*one estimate a line"),
        ("--estimates m", None, LINE + '"rul": 3}', "neither `gap_cm` nor `rul_years`"),
        ("--estimates m", None, LINE + '"gap_cm": {"p05": 9, "p50": 5, "p95": 1}}', "rising order"),
        ("--estimates m", truth_of(a=20, b=9), model(None), "line 1: the estimate names no gate"),
        ("--estimates m", None, model("z"), "No estimate falls within"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_bad_input_is_named(run, options, truth, lines, message):
    with pytest.raises(InputError, match=message):
        run(options, truth, m=lines)
