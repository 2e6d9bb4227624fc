"""Blocks that are renewed for ever, against closed forms and against plain histories."""

import numpy as np
import pytest

from twin.studies.value.decision import average, with_monitoring, without_monitoring
from twin.studies.value.reliability import Costs
from twin.studies.value.renewal import Cycles

COSTS = Costs(repair=1.0, failure=6.0, discount_rate=0.05)
YEARS = 12


def two_kinds(count, rng):
    """The present blocks fail in one of the years 0 to 3, and new ones in one of 2 to 9."""
    kinds = np.arange(count) % 2
    failure_years = np.where(kinds, rng.integers(2, 10, count), rng.integers(0, 4, count))
    return Cycles(failure_years, kinds, YEARS, COSTS)


def history_cost(present_year, new_year, rng):
    year, cost, fails, repair = 0, 0.0, rng.integers(0, 4), present_year
    while year < 200:
        year += fails + 1 if fails < repair else repair
        cost += (6.0 if fails < repair else 1.0) / 1.05**year
        fails, repair = rng.integers(2, 10), new_year
    return cost


@pytest.mark.parametrize("years", [(0, 3), (2, 5), (YEARS, YEARS)])
def test_the_cost_is_that_of_histories_of_one_life_after_another(years):
    rng = np.random.default_rng(0)
    slow = average(np.array([history_cost(*years, rng) for _ in range(600)]))
    cycles, rule = two_kinds(100_000, rng), np.array(years)
    cost = cycles.paid(rule[cycles.kinds]).mean()
    assert cost == pytest.approx(slow.mean, abs=3.5 * slow.error)
    assert cycles.common_costs(rule[:, None], cycles.weights) == pytest.approx([cost])
    assert cycles.mean_costs(rule[cycles.kinds, None], cycles.weights) == pytest.approx([cost])


def test_the_error_is_the_spread_over_samples():
    samples = (two_kinds(200, np.random.default_rng(seed)) for seed in range(400))
    costs = [average(one.paid(np.array([2, 5])[one.kinds])) for one in samples]
    spread = np.std([cost.mean for cost in costs])
    assert np.mean([cost.error for cost in costs]) == pytest.approx(spread, rel=0.1)


def test_blocks_that_do_not_age_run_to_failure():
    failure_years = np.minimum(np.random.default_rng(0).geometric(0.1, 50_000) - 1, 150)
    prior = without_monitoring(Cycles(failure_years, 0 * failure_years, 150, COSTS))
    # One failure in ten years, for ever.
    assert prior.policy.cost.mean == pytest.approx(0.6 / 0.05, abs=3 * prior.policy.cost.error)
    assert prior.hazard[:5] == pytest.approx(0.1, abs=0.006)


def test_a_known_life_is_repaired_just_in_time_and_monitoring_adds_nothing():
    cycles = Cycles(np.full(20, 7), np.zeros(20, dtype=np.int64), YEARS, COSTS)
    prior = without_monitoring(cycles)
    assert prior.repair_year == 7
    assert prior.policy.cost.mean == pytest.approx(1 / (1.05**7 - 1))
    assert prior.no_repair_cost.mean == pytest.approx(6 / (1.05**8 - 1))
    assert prior.perfect_value.mean == pytest.approx(0)


def test_a_sure_warning_is_worth_perfect_information():
    rng = np.random.default_rng(0)
    prior, cycles = without_monitoring(two_kinds(20_000, rng)), two_kinds(500, rng)
    hazard = np.where(np.arange(YEARS) == cycles.failure_years[:, None], 1.0, 1e-3)
    watched = with_monitoring(prior, cycles, hazard)
    assert watched.value.mean == pytest.approx(prior.perfect_value.mean)
    assert not cycles.failed(watched.repair_years).any()
    present, new = np.mean(1.05 ** -np.arange(4.0)), np.mean(1.05 ** -np.arange(2.0, 10))
    cost = watched.policy.cost
    assert cost.mean == pytest.approx(present / (1 - new), abs=3 * cost.error)


def test_perfect_knowledge_lets_blocks_fail_if_that_is_cheaper():
    cycles = Cycles(np.full(4, 2), np.zeros(4, dtype=np.int64), YEARS, Costs(1.0, 1.1, 0.05))
    assert cycles.perfect() == pytest.approx(1.1 / (1.05**3 - 1))
