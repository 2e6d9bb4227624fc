import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import norm

from twin.evaluation.quantiles import covers, crps, probability_between


def normal(mean, deviation):
    return np.array([norm.ppf([0.05, 0.5, 0.95], mean, deviation)])


@pytest.mark.parametrize("truth", [80.0, 97.5, 100.0, 104.0, 160.0])
def test_a_normal_forecast_has_the_closed_form(truth):
    z = (truth - 100) / 5
    expected = 5 * (z * (2 * norm.cdf(z) - 1) + 2 * norm.pdf(z) - 1 / np.sqrt(np.pi))
    assert crps(normal(100, 5), np.array([truth])) == pytest.approx([expected])


@pytest.mark.parametrize("quantiles", [(2, 9, 60), (0, 4, 5), (0, 0, 3), (20, 30, 31)])
@pytest.mark.parametrize("truth", [0.0, 3.0, 9.0, 45.0])
def test_a_skewed_forecast_that_stops_at_zero_matches_the_integral(quantiles, truth):
    low, median, high = quantiles

    def squared_miss(x):
        reach = median - low if x < median else high - median
        return (norm.cdf((x - median) / reach * norm.ppf(0.95)) - (x >= truth)) ** 2

    expected, _ = quad(squared_miss, 0, 400, points=[median, truth, high])
    assert crps(np.array([quantiles], float), np.array([truth])) == pytest.approx([expected])


def test_a_single_number_scores_its_absolute_error():
    sure = np.full((3, 3), 7.0)
    assert crps(sure, np.array([2.0, 7.0, 11.5])) == pytest.approx([5, 0, 4.5], abs=1e-9)


def test_the_honest_width_scores_best():
    truth = norm.ppf((np.arange(2_000) + 0.5) / 2_000, 100, 5)
    scores = [crps(normal(100, s).repeat(len(truth), 0), truth).mean() for s in (4, 5, 6)]
    assert scores[1] == pytest.approx(5 / np.sqrt(np.pi), rel=1e-3)
    assert scores[1] < min(scores[0], scores[2])


def test_the_curve_passes_through_the_quantiles_and_the_interval_includes_its_ends():
    skewed = np.array([[2.0, 9.0, 60.0]] * 3)
    between = probability_between(skewed, np.array([2.0, 2.0, 9.0]), np.array([60.0, 9.0, 1e6]))
    assert between == pytest.approx([0.9, 0.45, 0.5])
    assert covers(skewed, np.array([2.0, 60.0, 60.1])).tolist() == [True, True, False]
