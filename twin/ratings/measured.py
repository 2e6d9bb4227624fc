"""Marsili's gamma prognosis for one asset, from its measured damage alone."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.integrate import quad
from scipy.optimize import brentq
from scipy.special import gammainc

from schemas.messages import Spread
from twin.arrays import Floats
from twin.prognosis.gamma import GammaBelief


@dataclass(frozen=True)
class Measured:
    """Growth in disjoint times is independent given the scale, so the ends say all about it."""

    # From new to the first measurement. Zero years if it is not known when the asset was new.
    unseen_years: float
    unseen_growth: float
    # From the first measurement to the last.
    years: float
    growth: float
    # The standard deviation of one measurement.
    error: float


def learn(prior: GammaBelief, measured: Measured) -> GammaBelief:
    unseen = prior.after(measured.unseen_years, measured.unseen_growth, measured.error)
    return _after_inspections(unseen, measured)


def learn_as_the_paper(prior: GammaBelief, scales: Floats, measured: Measured) -> GammaBelief:
    """Only growth between inspections updates the scale. The class takes the measurements as
    independent, each in the bin of its rounding, at the `scales` that the lifetimes give."""
    belief = _after_inspections(prior, measured)
    if not measured.unseen_years:
        return belief
    probability, bin_width = prior.probability.copy(), np.sqrt(12) * measured.error
    first = measured.unseen_years, measured.unseen_growth
    for age, damage in {first, (first[0] + measured.years, first[1] + measured.growth)}:
        edges = max(damage, bin_width) - np.array([[bin_width], [0.0]])
        low, high = gammainc(prior.shape_per_year * age, edges / scales)
        probability *= np.maximum(high - low, 1e-100)
    return replace(belief, probability=probability / probability.sum())


def _after_inspections(belief: GammaBelief, measured: Measured) -> GammaBelief:
    return belief.after(measured.years, measured.growth, np.sqrt(2) * measured.error)


def surprise(prior: GammaBelief, measured: Measured) -> float:
    """The prior's probability of growth at least as far out, on the same side."""
    years = measured.unseen_years + measured.years
    if years <= 0:
        return 1.0
    growth = measured.growth + measured.unseen_growth * (measured.unseen_years > 0)
    ends = np.maximum(growth + 2 * measured.error * np.array([-1.0, 1.0]), 0.0)
    low, high = prior.growth_below(ends, np.array([years]))[:, 0]
    return float(min(1 - low, high))


def survival(belief: GammaBelief, distance: float, years: float) -> float:
    """Damage only grows, so it has not passed a level by then if it is still below it then."""
    if distance <= 0:
        return 0.0
    return float(belief.growth_below(np.array([distance]), np.array([years]))[0, 0])


def remaining_life(belief: GammaBelief, distance: float) -> Spread:
    """The first passage, with the scale and the class integrated out."""
    if distance <= 0:
        return Spread(0.0, 0.0, 0.0, 0.0)

    def above(years: float, share: float = 0.0) -> float:
        return survival(belief, distance, years) - share

    end = 1.0
    while above(end) > 1e-10:
        end *= 2
    p05, p50, p95 = (brentq(above, 1e-300, end, args=(share,)) for share in (0.95, 0.5, 0.05))
    return Spread(quad(above, 0, end, points=[p05, p50, p95], limit=200)[0], p05, p50, p95)
