"""How a gap grows. Each law gives the gap at every month of one life of the quoin blocks."""

from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from twin.arrays import Floats
from twin.ratings import FAILURE_GAP_CM

AGES_YEARS = np.arange(200 * 12 + 1) / 12
# A spell of fast or slow wear lasts about a year and a half.
_MONTHLY_PERSISTENCE = 0.95


@dataclass(frozen=True)
class Wear:
    """Failure at a set age. An exponent below 1 slows with age, and one above 1 accelerates."""

    life_years: float = 30.0
    exponent: float = 1.0
    # Standard deviation of the logarithm of the rate of growth, about its trend.
    roughness: float = 0.35

    def path_cm(self, rng: np.random.Generator) -> Floats:
        trend = np.diff((AGES_YEARS / self.life_years) ** self.exponent)
        shocks = np.sqrt(1 - _MONTHLY_PERSISTENCE**2) * rng.standard_normal(len(trend))
        spells = np.array(
            [*accumulate(shocks, lambda last, new: _MONTHLY_PERSISTENCE * last + new)]
        )
        path = _from_steps(trend * np.exp(self.roughness * spells))
        return path * FAILURE_GAP_CM / np.interp(self.life_years, AGES_YEARS, path)


@dataclass(frozen=True)
class RandomWalk:
    """Independent Weibull steps, one a month, as in Vega, Hu and Todd (2020)."""

    shape: float = 0.5
    scale_cm: float = 1.2

    def path_cm(self, rng: np.random.Generator) -> Floats:
        return _from_steps(self.scale_cm * rng.weibull(self.shape, len(AGES_YEARS) - 1))


@dataclass(frozen=True)
class ConstantGap:
    gap_cm: float

    def path_cm(self, rng: np.random.Generator) -> Floats:
        return np.full(len(AGES_YEARS), float(self.gap_cm))


Growth = Wear | RandomWalk | ConstantGap


def _from_steps(steps_cm: Floats) -> Floats:
    return np.concatenate([[0.0], np.cumsum(steps_cm)])
