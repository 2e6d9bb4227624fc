import numpy as np
import pytest
from scipy import stats

from twin.ratings.lifetime import failed_by_year, fit_weibull, mean_life_years


def test_the_posterior_is_that_of_a_plain_grid():
    years = np.arange(1, 21)
    failed = stats.weibull_min.cdf(years, 1.6, scale=30) + np.random.default_rng(0).normal(
        0, 0.03, 20
    )
    shape, scale, error = np.ix_(
        np.linspace(1, 2.6, 70), np.linspace(22, 45, 70), np.linspace(0.01, 0.06, 50)
    )
    squares = sum(
        (y - 1 + np.exp(-((t / scale) ** shape))) ** 2 for t, y in zip(years, failed, strict=True)
    )
    weights = np.exp(-squares / 2 / error**2) / error**20 * stats.halfnorm.pdf(error, scale=0.02)
    weights *= stats.lognorm.pdf(shape, 0.2, scale=1.2) * stats.lognorm.pdf(scale, 0.5, scale=50)
    weights /= weights.sum()
    fit = fit_weibull(failed)
    for found, values in [(fit.shape, shape), (fit.scale_years, scale), (fit.error, error)]:
        assert found.mean == pytest.approx((weights * values).sum(), rel=0.002)
        within = (values > found.p05) & (values < found.p95)
        assert (weights * within).sum() == pytest.approx(0.9, abs=0.025)


def test_a_constant_hazard_has_shape_one():
    matrix = np.array([[0.9, 0.1], [0.0, 1.0]])
    fit = fit_weibull(failed_by_year(matrix, 300))
    assert (fit.shape.mean, fit.scale_years.mean) == pytest.approx((1, -1 / np.log(0.9)))
    assert mean_life_years(matrix) == pytest.approx(9.5)
