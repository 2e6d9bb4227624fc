"""Against table 1 of Vega, Hu and Todd 2020, and closed forms."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.linalg import expm, logm
from scipy.optimize import brentq

from tests.twin.prognosis.lives import rated
from twin.planning.renewal import best_wait_years, cost_per_year
from twin.prognosis.markov import MarkovPrognosis
from twin.ratings import CORPS
from twin.ratings.b_ratio import UNIFORM_PRIOR
from twin.ratings.chain import tabulate_chain

COST_RATIOS = (50, 20, 10, 5, 4)


def survival_by_year(b_ratio):
    one_year, rating, survival = CORPS.one_year(b_ratio), np.eye(6)[0], []
    for _ in range(200):
        survival.append(1 - rating[-1])
        rating = rating @ one_year
    return np.array(survival)


def paper_ages(b_ratio):
    """The paper sums the survival over whole years where equation 7 has an integral."""
    survival = survival_by_year(b_ratio)
    costs = [(survival + ratio * (1 - survival)) / np.cumsum(survival) for ratio in COST_RATIOS]
    return np.argmin(costs, axis=1)


def test_the_counts_reproduce_table_one():
    ages = np.array([paper_ages(b_ratio) for b_ratio in np.linspace(0, 1, 501)])
    assert ages[-1].tolist() == ages.max(axis=0).tolist() == [13, 19, 27, 48, 69]
    assert ages[0].tolist() == [2, 5, 10, 17, 21]
    assert ages.min(axis=0).tolist() == [2, 5, 10, 16, 20]
    assert ages.mean(axis=0) == pytest.approx([8.82, 13.47, 19.27, 30.75, 38.52], rel=0.015)


def test_the_integral_over_whole_years_gives_later_ages():
    years, survival = np.arange(200.0), survival_by_year(1.0)
    ages = [np.argmin(cost_per_year(years, survival, ratio)) for ratio in COST_RATIOS]
    assert ages == [14, 20, 28, 51, 76]


@pytest.mark.parametrize("cost_ratio", COST_RATIOS)
def test_new_blocks_wait_until_the_age_that_quadrature_finds_best(cost_ratio):
    rates = logm(CORPS.one_year(1.0))

    def cost(age):
        service, _ = quad(lambda years: 1 - expm(rates * years)[0, -1], 0, age)
        return (1 + (cost_ratio - 1) * expm(rates * age)[0, -1]) / service

    best_age = brentq(lambda age: cost(age + 0.01) - cost(age - 0.01), 5, 150, xtol=0.01)
    chain = tabulate_chain(CORPS, np.array([1.0]))
    new = chain.survival[0, 0]
    least = cost_per_year(chain.years, new, cost_ratio).min()
    assert least == pytest.approx(cost(best_age), rel=1e-4)
    assert best_wait_years(chain.years, new, cost_ratio, least) == pytest.approx(best_age, rel=0.01)


@pytest.mark.parametrize("cost_ratio", [50, 10, 5])
def test_a_new_gate_is_due_at_the_best_age_averaged_over_the_b_ratio(cost_ratio):
    survival = np.array([survival_by_year(b_ratio) for b_ratio in np.arange(0.0025, 1, 0.005)])
    ages = np.argmin(cost_per_year(np.arange(200.0), survival, cost_ratio), axis=1)
    forecast = MarkovPrognosis(CORPS, UNIFORM_PRIOR, cost_ratio).forecast(rated(1))
    assert forecast.maintain_in_years == pytest.approx(ages.mean(), abs=0.2)


def test_waiting_ends_when_the_hazard_costs_as_much_as_new_blocks():
    years = np.linspace(0, 60, 6001)
    weibull = np.exp(-((years / 20) ** 2))
    # The hazard is years / 200, and (5 - 1) times that is 0.1 after five years.
    assert best_wait_years(years, weibull, 5, 0.1) == pytest.approx(5, abs=0.011)


def test_a_constant_hazard_means_now_or_never():
    years = np.linspace(0, 60, 601)
    survival = np.exp(-np.outer([0.026, 0.024], years))
    assert best_wait_years(years, survival, 5, 0.1).tolist() == [0, 60]
