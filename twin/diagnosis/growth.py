"""How a gap may change between observations, on a lattice of whole centimetres.

The paper's monthly step is Weibull with shape 0.5 and scale 1.2 cm. Weibull steps do not add up
to Weibull steps, so the twin uses the gamma process with the same mean and variance per month.
On the lattice it is a compound Poisson process: any number of short intervals gives exactly the
growth of one long one.
"""

from functools import lru_cache
from math import gamma

import numpy as np
from scipy import fft

from twin.arrays import Floats, Ints

_WEIBULL_SHAPE, _WEIBULL_SCALE_CM = 0.5, 1.2
_MONTHLY_MEAN_CM = _WEIBULL_SCALE_CM * gamma(1 + 1 / _WEIBULL_SHAPE)
_MONTHLY_VARIANCE_CM2 = _WEIBULL_SCALE_CM**2 * gamma(1 + 2 / _WEIBULL_SHAPE) - _MONTHLY_MEAN_CM**2
MEAN_CM_PER_YEAR = 12 * _MONTHLY_MEAN_CM
VARIANCE_CM2_PER_YEAR = 12 * _MONTHLY_VARIANCE_CM2

# A gap cannot shrink, but an estimate must be able to, or every upward error would stay for good.
# One-centimetre steps each way, which leave the mean and (with a thinner tail) the variance as is.
_STEPS_BACK_PER_YEAR = 6.0
# An impact, or a repair that nobody recorded, may leave the gap anywhere.
_UPSETS_PER_YEAR = 1e-3

# Before the first observation: a lifetime's growth rate, known only to a factor of three.
_TYPICAL_CM_PER_YEAR = 12.0
_LOG_RATE_DEVIATION = 1.1
_WRONG_INSTALLATION_DATE = 0.01

_LONGEST_STEP_YEARS = 40.0
# Up to a day, ten terms of a series are as exact as the Fourier transform, and much quicker.
_BRIEF_YEARS, _ORDERS = 0.003, np.arange(10)


def first_belief(cell_count: int, age_years: float | None) -> Floats:
    """The probability of each cell for a gate of this age that is still in service."""
    anywhere = np.full(cell_count, 1 / cell_count)
    if age_years is None:
        return anywhere
    typical_cm = _TYPICAL_CM_PER_YEAR * max(age_years, 1 / 12)
    gaps_cm = np.maximum(np.arange(cell_count), 0.25)
    density = np.exp(-0.5 * (np.log(gaps_cm / typical_cm) / _LOG_RATE_DEVIATION) ** 2) / gaps_cm
    doubt = _WRONG_INSTALLATION_DATE
    return (1 - doubt) * density / density.sum() + doubt * anywhere


def transition(cells: Ints, cell_count: int, years: float) -> Floats:
    """The probability (origins, cells) of each gap `years` later. The end cells take the rest."""
    years = min(years, _LONGEST_STEP_YEARS)
    change = _change(cell_count, years)
    reach = cell_count - 1
    # Row `cell` is the slice of `change` that puts no change at that cell.
    rows = np.ndarray((cell_count, cell_count), float, change, 0, change.strides * 2)[reach - cells]
    below = np.cumsum(change)
    rows[:, 0] = below[reach - cells]
    rows[:, -1] = np.maximum(1 - below[2 * reach - cells - 1], 0.0)
    upset = -np.expm1(-_UPSETS_PER_YEAR * max(years, 1e-6))
    return (1 - upset) * rows + upset / cell_count


def _change(cell_count: int, years: float) -> Floats:
    """The probability of each change from -(cell_count - 1) to +(cell_count - 1) centimetres."""
    if years > _BRIEF_YEARS:
        return _long_change(cell_count, years)
    return np.maximum(years**_ORDERS @ _series(cell_count), 0.0)


@lru_cache(maxsize=8)
def _series(cell_count: int) -> Floats:
    """(orders, changes): the terms of the change's Taylor series in time."""
    size = 1 << int(np.ceil(np.log2(2 * cell_count + 64)))
    terms = fft.irfft(_exponent(size) ** _ORDERS[:, np.newaxis], size)
    terms /= np.cumprod(np.maximum(_ORDERS, 1))[:, np.newaxis]
    return np.hstack([terms[:, 1 - cell_count :], terms[:, :cell_count]])


def _long_change(cell_count: int, years: float) -> Floats:
    # Room for the whole distribution, which the transform would otherwise wrap around.
    farthest_cm = MEAN_CM_PER_YEAR * years + 12 * np.sqrt(VARIANCE_CM2_PER_YEAR * years)
    size = 1 << int(np.ceil(np.log2(2 * cell_count + farthest_cm + 64)))
    change = fft.irfft(np.exp(years * _exponent(size)), size)
    return np.maximum(np.concatenate([change[1 - cell_count :], change[:cell_count]]), 0.0)


@lru_cache(maxsize=8)
def _exponent(size: int) -> np.ndarray:
    """The logarithm of the characteristic function of one year's change."""
    steps_cm = np.arange(1, size // 2)
    # Steps of n cm come at the rate c·qⁿ/n. Their yearly mean is c·q/(1-q), variance c·q/(1-q)².
    q = 1 - MEAN_CM_PER_YEAR / (VARIANCE_CM2_PER_YEAR - 2 * _STEPS_BACK_PER_YEAR)
    rates = np.zeros(size)
    rates[steps_cm] = MEAN_CM_PER_YEAR * (1 - q) / q * q**steps_cm / steps_cm
    rates[[1, -1]] += _STEPS_BACK_PER_YEAR
    return fft.rfft(rates) - rates.sum()
