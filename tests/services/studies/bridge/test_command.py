import json
import math
import re

import msgspec
import numpy as np
import pytest
from typer.testing import CliRunner

from schemas.errors import InputError
from schemas.studies.bridge import BridgeStudy
from services.cli.main import build_app
from services.studies.bridge.job import Question, _decision, run
from services.studies.bridge.summary import print_study
from twin.studies.bridge.lives import Sample
from twin.studies.bridge.monitoring import Monitoring
from twin.studies.value.decision import without_monitoring


@pytest.fixture
def few_samples(monkeypatch):
    monkeypatch.setattr("twin.studies.bridge.lives._PRIOR_LIVES", 2**11)
    monkeypatch.setattr("services.studies.bridge.example._SAMPLES", 128)


def test_a_given_capacity_decides_the_costs(few_samples, tmp_path, capsys):
    (tmp_path / "r.csv").write_text("damage,capacity\n0,0.8\n9,0.8\n")
    arguments = [
        *["study", "bridge", "--capacity", tmp_path / "r.csv", "--lives", 20, "--sensors", 8],
        *["--cost-ratio", 0.5, "--cost-ratio", 0.0001, "--failure-cost", 1e8],
        *["--discount-rate", 0, "--identify", "none", "--json", "--plot", tmp_path / "b.png"],
    ]
    done = CliRunner().invoke(build_app(), list(map(str, arguments)), catch_exceptions=False)
    dear, cheap = json.loads(done.stdout)["decisions"]
    # With the same capacity in each of 50 years, there is nothing to learn.
    standing = math.exp(-50 * math.exp((0.297 - 0.8) / 0.0509))
    assert dear["cost"]["mean"] == pytest.approx(1e8 * (1 - standing))
    assert (dear["repair_year"], cheap["repair_year"]) == (None, 0)
    assert cheap["cost"]["mean"] == pytest.approx(1e4)
    assert [one["monitored"][0]["voi"]["mean"] for one in (dear, cheap)] == pytest.approx([0, 0])
    passing = re.search(r"r.csv ends at damage 9, which (\S+)% of lives pass", done.stderr)
    assert float(passing[1]) == pytest.approx(10, abs=0.3)
    assert (tmp_path / "b.png").read_bytes().startswith(b"\x89PNG")

    print_study(msgspec.json.decode(done.stdout, type=BridgeStudy))
    lines = [line.split() for line in capsys.readouterr().out.splitlines()]
    assert ["0.0001", "5.1e-05", "year", "0", "10,000", "±", "0", "0", "±", "0"] in lines


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        ({"cost_ratios": [0.1, 5]}, "--cost-ratio 5: give a repair's cost over a failure's"),
        ({"failure_cost": math.nan}, "--failure-cost nan"),
        ({"discount_rate": 2}, "--discount-rate 2: give a share"),
        ({"prediction_error": 0}, "--prediction-error 0"),
    ],
)
def test_a_number_out_of_range_is_refused(wrong, message):
    usual = {"cost_ratios": [0.1], "failure_cost": 1, "discount_rate": 0, "prediction_error": 0.02}
    rest = {"lives": 20, "update": "laplace", "identify": "none", "seed": 0}
    with pytest.raises(InputError, match=message):
        Question("scour", [12], capacity_file=None, **usual | wrong, **rest)


def test_two_rows_of_sensors_are_compared_on_the_same_lives(few_samples, monkeypatch, capsys):
    # The model's modes stand in for the 100 records, which the monitoring's own tests cover.
    monkeypatch.setattr(Monitoring, "identified", lambda self, truth, rng, _: self.exact(truth))
    question = Question(
        "corrosion", [12, 24], [2e-4], None, 1e7, 0.02, 0.02, 20, "laplace", "errors", 0
    )
    study, _ = run(question, None, lambda name: lambda share: None, pytest.fail)

    few, many = study.decisions[0].monitored
    assert (few.sensors, few.gain, many.sensors) == (12, None, 24)
    # Data without errors leave no life outside its interval but those far out in the prior.
    assert min(layout.coverage for layout in study.layouts) > 0.93
    assert study.layouts[1].log_damage_rmse < study.layouts[0].log_damage_rmse
    assert study.layouts[1].example.identification.found == [50] * 6
    print_study(study)
    assert "Gain over 12" in capsys.readouterr().out


def test_the_gain_over_sensors_that_see_nothing_is_what_the_others_save():
    # Half of the lives fail in their last year, so without sensors all must be repaired.
    interval = np.zeros((40, 50))
    interval[::2, -1] = 1
    lives = Sample(np.zeros((40, 2)), interval, np.ones(40))
    question = Question("scour", [6, 12], [0.1], None, 100, 0, 0.02, 40, "laplace", "none", 0)
    prior = without_monitoring(lives.costed(question.costs(0.1)))
    blind, seeing = _decision(question, 0.1, prior, lives, [interval * 0 + 0.5, interval]).monitored
    assert (blind.cost.mean, seeing.cost.mean, seeing.gain.mean) == pytest.approx((10, 5, 5))
