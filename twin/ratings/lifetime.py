"""How long a new asset lasts under a one-year matrix, and a Weibull law for that.

The Weibull fit is section 3.5.1 of Vega's dissertation: the matrix's yearly probabilities of having
failed are the Weibull's plus independent normal errors. Three parameters need no Markov chain Monte
Carlo, so the posterior is summed on a grid, which follows it until it is centred.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from schemas.messages import Spread
from twin.arrays import Floats

# Equation 3.11: lognormal shape and scale, and a half-normal error.
_PRIOR_LOGS, _PRIOR_DEVIATIONS = np.log([1.2, 50.0]), np.array([0.2, 0.5])
_PRIOR_ERROR = 0.02
# A life that is exactly exponential would leave no error at all.
_LEAST_ERROR = 1e-6
_AXIS = np.linspace(-6.0, 6.0, 61)
_PASSES = 3


@dataclass(frozen=True)
class WeibullFit:
    shape: Spread
    scale_years: Spread
    # Standard deviation of the error in the probability of having failed.
    error: Spread
    least_squares_shape: float
    least_squares_scale_years: float


def failed_by_year(transition: Floats, years: int) -> Floats:
    """For each whole year from 1, starting in the best rating. The worst is failure."""
    share, failed = np.eye(len(transition))[0], np.empty(years)
    for year in range(years):
        share = share @ transition
        failed[year] = share[-1]
    return failed


def mean_life_years(transition: Floats) -> float:
    """A failure falls in the middle of its year, on average."""
    alive = transition[:-1, :-1]
    return float(np.linalg.inv(np.eye(len(alive)) - alive)[0].sum()) - 0.5


def fit_weibull(failed: Floats) -> WeibullFit:
    log_years = np.log(np.arange(1, len(failed) + 1))

    def residuals(logs: Floats) -> Floats:
        """Of (..., 2): the logarithms of shape and scale."""
        log_hazard = np.exp(logs[..., :1]) * (log_years - logs[..., 1:])
        return -np.expm1(-np.exp(np.minimum(log_hazard, 50.0))) - failed

    guess = [_PRIOR_LOGS[0], log_years[np.abs(failed - 0.632).argmin()]]
    least = least_squares(residuals, guess, xtol=1e-14, ftol=1e-14, gtol=1e-14)
    variance = np.mean(least.fun**2) + _LEAST_ERROR**2
    centre = least.x
    covariance = np.linalg.inv(least.jac.T @ least.jac / variance + np.diag(_PRIOR_DEVIATIONS**-2))
    log_centre, log_deviation = np.log(variance) / 2, (2 * len(failed)) ** -0.5

    # Sheared a little, so that no two points share a value and the quantiles are smooth.
    square = np.stack(np.meshgrid(_AXIS, _AXIS), axis=-1).reshape(-1, 2) @ [[1, 0.02], [-0.02, 1]]
    for _ in range(_PASSES):
        logs = centre + square @ np.linalg.cholesky(covariance).T
        log_errors = log_centre + log_deviation * _AXIS
        squares = (residuals(logs) ** 2).sum(axis=1) + len(failed) * _LEAST_ERROR**2
        weights = _posterior(logs, log_errors, squares, len(failed))
        of_logs, of_errors = weights.sum(axis=1), weights.sum(axis=0)
        centre, covariance = of_logs @ logs, np.cov(logs.T, aweights=of_logs, ddof=0)
        log_centre = of_errors @ log_errors
    shape, scale = (_spread(values, of_logs) for values in np.exp(logs.T))
    return WeibullFit(
        shape, scale, _spread(np.exp(log_errors), of_errors), *np.exp(least.x).tolist()
    )


def _posterior(logs: Floats, log_errors: Floats, squares: Floats, count: int) -> Floats:
    """(points, errors). The grid is even in the error's logarithm, hence one power less of it."""
    variances = np.exp(2 * log_errors)
    minus_twice = (
        squares[:, None] / variances
        + 2 * (count - 1) * log_errors
        + variances / _PRIOR_ERROR**2
        + (((logs - _PRIOR_LOGS) / _PRIOR_DEVIATIONS) ** 2).sum(axis=1, keepdims=True)
    )
    weights = np.exp((minus_twice.min() - minus_twice) / 2)
    return weights / weights.sum()


def _spread(values: Floats, weights: Floats) -> Spread:
    order = np.argsort(values)
    below = np.cumsum(weights[order]) - weights[order] / 2
    p05, p50, p95 = np.interp([0.05, 0.5, 0.95], below, values[order]).tolist()
    return Spread(float(weights @ values), p05, p50, p95)
