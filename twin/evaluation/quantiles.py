"""Scores of forecasts that are known by three quantiles, as every estimate is.

`quantiles` is (forecasts, 3): the 5%, 50% and 95% points. Between and beyond them a forecast is
taken as half a normal curve on each side of its median, with what lies below zero at zero. That
is exact for a normal forecast, and treats all models alike.
"""

import numpy as np
from scipy.special import ndtr, ndtri

from twin.arrays import Flags, Floats

_SCORE_95 = float(ndtri(0.95))
# A forecast of one number is the limit of a narrow one.
_LEAST_DEVIATION = 1e-12


def covers(quantiles: Floats, truth: Floats) -> Flags:
    return (quantiles[:, 0] <= truth) & (truth <= quantiles[:, 2])


def crps(quantiles: Floats, truth: Floats) -> Floats:
    """The continuous ranked probability score, in the unit of the truth.

    It is the integral of (F(x) - [x >= truth])² over x. It equals the absolute error for a
    forecast of one number, and neither a wider nor a narrower claim than is honest lowers it.
    """
    median, lower, upper = _halves(quantiles)
    under, over = np.minimum(truth - median, 0) / lower, np.maximum(truth - median, 0) / upper
    area, half = _area_of_squared_normal, _area_of_squared_normal(np.zeros(1))
    below_median = area(under) - area(-median / lower) + area(-under) - half
    above_median = area(over) - half + area(-over)
    return lower * below_median + upper * above_median


def probability_between(quantiles: Floats, low: Floats, high: Floats) -> Floats:
    """For limits above zero."""
    median, lower, upper = _halves(quantiles)
    offsets = np.array([low, high]) - median
    below_low, below_high = ndtr(offsets / np.where(offsets < 0, lower, upper))
    return below_high - below_low


def _halves(quantiles: Floats) -> tuple[Floats, Floats, Floats]:
    """The median, and the standard deviation of the curve below it and of that above."""
    lower, upper = np.maximum(np.diff(quantiles).T / _SCORE_95, _LEAST_DEVIATION)
    return quantiles[:, 1], lower, upper


def _area_of_squared_normal(score: Floats) -> Floats:
    """The integral of Φ² up to here."""
    density = np.exp(-(score**2) / 2) / np.sqrt(2 * np.pi)
    share = ndtr(score)
    return score * share**2 + 2 * density * share - ndtr(np.sqrt(2) * score) / np.sqrt(np.pi)
