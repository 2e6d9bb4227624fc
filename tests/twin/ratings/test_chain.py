import math

import numpy as np
import pytest
from scipy.linalg import expm, logm
from scipy.optimize import minimize
from scipy.special import ndtr

from tests.twin.prognosis.lives import belief
from twin.distribution import GapDistribution
from twin.ratings import CORPS, FAILURE_GAP_CM
from twin.ratings.b_ratio import B_RATIOS
from twin.ratings.chain import tabulate_chain
from twin.ratings.generator import fit_generator
from twin.times import YEAR_MS


def test_bands_are_thirty_inches_wide():
    for index, rating in enumerate("ABCDF"):
        assert CORPS.band_cm(rating) == pytest.approx((index * 30 * 2.54, (index + 1) * 30 * 2.54))
    assert CORPS.band_cm("CF") == (FAILURE_GAP_CM, math.inf) == (381.0, math.inf)


def test_rating_probabilities_match_the_normal_distribution():
    below = ndtr((np.array([-np.inf, 76.2, 152.4, 228.6, 304.8, 381, np.inf]) - 230) / 45)
    assert CORPS.probabilities(belief(230, 45)) == pytest.approx(np.diff(below), abs=1e-4)


def test_a_belief_that_ends_before_the_last_bands_leaves_them_empty():
    gap = GapDistribution(np.array([0.0, 152.4]), np.array([1.0]))
    assert CORPS.probabilities(gap) == pytest.approx([0.5, 0.5, 0, 0, 0, 0])


@pytest.mark.parametrize("b_ratio", [0.2, 0.5, 1.0])
def test_the_generator_is_the_logarithm_where_that_is_valid(b_ratio):
    one_year = CORPS.one_year(b_ratio)
    assert fit_generator(one_year) == pytest.approx(logm(one_year), abs=1e-9)


def test_every_tabulated_generator_is_valid_and_keeps_the_chance_of_staying():
    for b_ratio in B_RATIOS:
        one_year = CORPS.one_year(b_ratio)
        rates = fit_generator(one_year)
        assert np.triu(rates, 1).min() >= 0
        assert rates.sum(axis=1) == pytest.approx(0, abs=1e-12)
        assert np.diag(expm(rates)) == pytest.approx(np.diag(one_year))
        assert np.abs(expm(rates) - one_year).max() < (0.02 if b_ratio > 0.05 else 0.2)


@pytest.mark.parametrize("b_ratio", [0.005, 0.05])
def test_no_valid_rates_come_closer_where_the_logarithm_is_invalid(b_ratio):
    one_year = CORPS.one_year(b_ratio)
    assert np.triu(logm(one_year), 1).min() < 0
    rates = fit_generator(one_year)

    def misfit(from_a):
        tried = rates.copy()
        tried[0, 1:] = from_a
        return ((expm(tried) - one_year) ** 2).sum()

    best = minimize(
        misfit,
        np.full(5, -rates[0, 0] / 5),
        bounds=[(0, 1)] * 5,
        constraints={"type": "eq", "fun": lambda from_a: from_a.sum() + rates[0, 0]},
        tol=1e-14,
    )
    assert misfit(rates[0, 1:]) == pytest.approx(best.fun, rel=1e-4)


@pytest.mark.parametrize("one_year", [[[0.9, 0.1], [0.1, 0.9]], [[0, 1], [0, 1]], [[1, 0], [0, 1]]])
def test_a_matrix_that_is_not_one_of_wear_is_refused(one_year):
    with pytest.raises(ValueError, match="left only for worse"):
        fit_generator(np.array(one_year, dtype=float))


def test_survival_at_whole_years_is_that_of_the_matrix_power():
    chain = tabulate_chain(CORPS, np.array([0.3]))
    for years in (0, 1, 10, 50, 100):
        failed = np.linalg.matrix_power(CORPS.one_year(0.3), years)[:, -1]
        column = chain.years.tolist().index(years)
        assert chain.survival[0, :, column] == pytest.approx(1 - failed, abs=1e-9)


@pytest.mark.parametrize("elapsed_ms", [0, 5_400_000, YEAR_MS // 12, 7 * YEAR_MS + 1])
def test_any_time_step_matches_the_matrix_exponential(elapsed_ms):
    weights = np.array([[0.4, 0.3, 0.1, 0.1, 0.1, 0.0]])
    exact = weights @ expm(logm(CORPS.one_year(0.3)) * elapsed_ms / YEAR_MS)
    carried = tabulate_chain(CORPS, np.array([0.3])).carry(weights, elapsed_ms)
    assert carried == pytest.approx(exact, abs=1e-7)
