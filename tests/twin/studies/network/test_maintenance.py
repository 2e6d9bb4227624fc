import numpy as np
import pytest
from msgspec.structs import replace
from scipy.stats import norm

from schemas.messages import Spread
from schemas.studies.network import Observation
from twin.distribution import GapDistribution
from twin.ratings.scale import CORPS
from twin.studies.network.comparison import FilterHistory, compare, decide
from twin.studies.network.maintenance import plan_maintenance
from twin.times import DAY_MS, from_ms


def plan(error_cm, bias_cm=0.0, **more):
    belief = GapDistribution.around(300 + bias_cm, error_cm)
    options = {"cost_ratio": 5} | more
    return plan_maintenance([belief], np.array([300.0]), 381, CORPS, **options)


@pytest.fixture(scope="module")
def usual():
    return plan(20.0)


def test_the_cost_is_barlow_and_hunters_for_a_normal_error(usual):
    one_year = CORPS.one_year(1)
    standing = [1 - np.linalg.matrix_power(one_year, age)[0, -1] for age in range(1_500)]
    life_years = np.trapezoid(standing)
    gaps_cm = np.linspace(1, 381, 3_801)
    scores = (gaps_cm - 381) / 20
    served_cm = gaps_cm - 20 * (scores * norm.cdf(scores) + norm.pdf(scores))
    costs = (1 + 4 * norm.cdf(scores)) / (served_cm / 381 * life_years)
    assert usual.mean_life_years == pytest.approx(life_years, rel=1e-4)
    assert usual.cost_per_year == pytest.approx(costs.min(), rel=1e-3)
    assert usual.repair_gap_cm == pytest.approx(gaps_cm[costs.argmin()], abs=1.5)
    exact = norm.cdf(usual.curve.gap_cm, 381, 20)
    assert usual.curve.exceedance == pytest.approx(exact, abs=1e-3)

    ages = np.arange(1, 200)
    by_age = [(5 - 4 * standing[age]) / np.trapezoid(standing[: age + 1]) for age in ages]
    assert usual.fixed_age_years == ages[np.argmin(by_age)]
    assert usual.saving == pytest.approx(1 - costs.min() / min(by_age), rel=1e-3)


def test_a_perfect_network_pays_one_planned_repair_a_life():
    perfect = plan(0.01, planned_cost=2e6)
    assert perfect.repair_gap_cm == pytest.approx(381, abs=0.5)
    assert perfect.cost_per_year == pytest.approx(2e6 / perfect.mean_life_years, rel=2e-3)


def test_a_network_that_reads_short_earns_nothing_by_it_and_is_heeded_sooner(usual):
    short = plan(20.0, bias_cm=-30.0)
    assert short.cost_per_year == pytest.approx(usual.cost_per_year)
    assert short.repair_reading_cm == pytest.approx(usual.repair_gap_cm - 30)
    reading = [seen(usual.repair_gap_cm - 20)]
    assert [decide(reading, one, 381, None).action for one in (usual, short)] == ["keep", "repair"]


def seen(network_cm, filter_cm=None, width_cm=5.0):
    def spread(cm):
        return None if cm is None else Spread(cm, cm - width_cm, cm, cm + width_cm)

    return Observation(
        time=from_ms(0),
        verdict="unlike_runs" if network_cm is None else "answered",
        network_gap_cm=spread(network_cm),
        exceedance=None if network_cm is None else 0.25,
        misfit=1.0,
        gauges_left_out=[],
        filter_gap_cm=spread(filter_cm),
        true_gap_cm=100.0,
    )


@pytest.mark.parametrize(
    ("observations", "action", "reason"),
    [
        ([seen(100, 104)] * 5, "keep", "short of"),
        ([seen(100)] * 4 + [seen(None)], "keep", "short of"),
        ([seen(30, 1)] * 5, "keep", "short of"),
        ([seen(100), seen(350)], "repair", "has reached"),
        ([seen(300, width_cm=90)], "inspect", "reaches the critical"),
    ],
)
def test_the_decision_follows_the_latest_answer(usual, observations, action, reason):
    decision = decide(observations, usual, 381, None)
    assert (decision.action, decision.expected_cost) == (action, 2.0)
    assert reason in decision.reason


@pytest.mark.parametrize(
    ("observations", "reason"),
    [
        ([seen(100)] * 9 + [seen(None)] * 3, "no answer"),
        ([seen(None)], "no answer"),
        ([seen(100, 100)] * 9 + [seen(370, 200)] * 3, "disagree"),
        ([replace(seen(100), misfit=1.3)] * 5, "farther from the runs"),
    ],
)
def test_answers_in_doubt_call_for_an_inspection_and_give_no_figure(usual, observations, reason):
    decision = decide(observations, usual, 381, None)
    assert (decision.action, decision.exceedance, decision.expected_cost) == ("inspect", None, None)
    assert reason in decision.reason


def test_agreement_on_a_model_that_does_not_fit_is_no_reason_to_keep(usual):
    history = FilterHistory(np.zeros(1), np.full((1, 4), 100.0), 12.0, mismatch=True)
    assert decide([seen(100, 100)], usual, 381, history).action == "inspect"
    assert decide([], usual, 381, history) is None
    assert (history.at(60_000).p50, history.at(DAY_MS)) == (100, None)


def test_both_are_scored_on_the_observations_that_both_answered():
    unknown = replace(seen(100, 100), true_gap_cm=None)
    observations = [seen(103, 100), seen(96, 112), seen(None, 300), seen(300), unknown]
    comparison = compare("test", 5, observations)
    assert comparison.network.rmse_cm == pytest.approx(np.sqrt(12.5))
    assert comparison.filter.rmse_cm == pytest.approx(np.sqrt(72))
    assert (comparison.network.coverage, comparison.filter.coverage) == (1, 0.5)
    assert comparison.agreement == pytest.approx(2 / 3)


def test_estimates_dated_ahead_hide_none_of_the_filters_others():
    days = np.array([1.0, 2, 900, 901, 5, 6])
    history = FilterHistory(DAY_MS * days, np.outer(days, np.ones(4)), 12.0, mismatch=False)
    found = [history.at(day * DAY_MS) for day in (1, 2, 5, 6)]
    assert [one and one.p50 for one in found] == [1, 2, 5, 6]
