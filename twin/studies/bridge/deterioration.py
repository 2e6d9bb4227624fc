"""How damage grows, D = A t^B, and the chance of failure that follows from it.

A is lognormal and B normal, so ln D is linear in two standard normal `scores` for each place.
Priors, posteriors and samples are all in those scores: (..., 2 × places).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from twin.arrays import Floats
from twin.studies.bridge.grid import Grid, Splines
from twin.studies.bridge.model import Bridge, Damage

LIFE_YEARS = 50
YEARS = np.arange(1.0, LIFE_YEARS + 1)
# The Gumbel law of a year's greatest load, as a share of the sound bridge's capacity.
LOAD_LOCATION, LOAD_SCALE = 0.297, 0.0509

# R, as a share of the sound capacity, from ln D (..., places).
Capacity = Callable[[Floats], Floats]


@dataclass(frozen=True)
class Growth:
    rate_mean: float  # A
    rate_cv: float
    exponent_mean: float  # B
    exponent_cv: float
    # Wide enough that nothing changes beyond it, or that no life gets there.
    grid: Grid

    @property
    def unknowns(self) -> int:
        return 2 * self.grid.places

    def parameters(self, scores: Floats) -> tuple[Floats, Floats]:
        """ln A and B, each (..., places)."""
        log_median, log_sd = self._log_rate()
        exponent = self.exponent_mean * (1 + self.exponent_cv * scores[..., 1::2])
        return log_median + log_sd * scores[..., 0::2], exponent

    def scores(self, rate: Floats, exponent: Floats) -> Floats:
        log_median, log_sd = self._log_rate()
        first = (np.log(rate) - log_median) / log_sd
        return np.column_stack(
            [first, (exponent / self.exponent_mean - 1) / self.exponent_cv]
        ).ravel()

    def log_damage(self, scores: Floats, years: Floats = YEARS) -> Floats:
        """(..., years, places)"""
        log_rate, exponent = self.parameters(scores[..., None, :])
        return log_rate + exponent * np.log(years)[:, None]

    def slopes(self, years: Floats) -> Floats:
        """(years, places, unknowns): how ln D changes with the scores."""
        origin = self.log_damage(np.zeros(self.unknowns), years)
        return np.moveaxis(self.log_damage(np.eye(self.unknowns), years) - origin, 0, -1)

    def _log_rate(self) -> tuple[float, float]:
        variance = math.log1p(self.rate_cv**2)
        return math.log(self.rate_mean) - variance / 2, math.sqrt(variance)


GROWTH: dict[Damage, Growth] = {
    "scour": Growth(7.955e-4, 0.5, 2.0, 0.15, Grid(-11.0, 0.125, 177, places=1)),
    "corrosion": Growth(0.506, 0.4, 0.5, 0.15, Grid(-5.625, 0.375, 30, places=2)),
}


@dataclass(frozen=True)
class ModelCapacity:
    """Sound stress over damaged stress, at the midspan where that is lowest."""

    ratios: Splines

    @classmethod
    def of(cls, bridge: Bridge, grid: Grid) -> "ModelCapacity":
        sound_pa = bridge.stresses_pa(np.zeros(grid.places))
        return cls(grid.splines((sound_pa / bridge.stresses_pa(np.exp(grid.log_damage))).T))

    def __call__(self, log_damage: Floats) -> Floats:
        return np.asarray(self.ratios.all_at(log_damage).min(axis=-1))


@dataclass(frozen=True)
class CapacityCurve:
    """Straight between the points, level beyond the last, and at the worse of two places."""

    damage: Floats  # rising from 0
    capacity: Floats

    def __call__(self, log_damage: Floats) -> Floats:
        return np.interp(np.exp(log_damage.max(axis=-1)), self.damage, self.capacity)


def failure_probability(capacity: Floats) -> Floats:
    """That a year's greatest load exceeds the capacity (eq. 11)."""
    return -np.expm1(-np.exp((LOAD_LOCATION - capacity) / LOAD_SCALE))
