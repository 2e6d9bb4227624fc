"""The lives that a gate's blocks may have, as far as that is known before any monitoring."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg import expm

from twin.arrays import Flags, Floats, Ints
from twin.ratings import RatingScale
from twin.ratings.b_ratio import B_RATIOS, UNIFORM_PRIOR
from twin.ratings.generator import fit_generator
from twin.ratings.lifetime import failed_by_year
from twin.simulation.growth import Wear

# A rating that is left within an instant does no harm, but one that is never kept has no rate.
_LEAST_B_RATIO = 1e-6
_YEARS_COMPARED = 100
# The gap goes as the age to a power from this range.
_EXPONENTS = (0.7, 1.8)
_STEADY_PATHS, _MONTHS, _STEPS = 400, 12, 30


@dataclass(frozen=True)
class Paths:
    """The gap is straight between knots. The last knot is the failure."""

    ages_years: Floats  # (lives, knots)
    gaps_cm: Floats  # (lives, knots)

    def __len__(self) -> int:
        return len(self.ages_years)

    def __getitem__(self, lives: slice | Ints | Flags) -> "Paths":
        return Paths(self.ages_years[lives], self.gaps_cm[lives])

    @property
    def life_years(self) -> Floats:
        return self.ages_years[:, -1]

    def gaps_at(self, ages_years: Floats) -> Floats:
        """For ages (lives, times). NaN after the failure."""
        lives = zip(ages_years, self.ages_years, self.gaps_cm, strict=True)
        return np.array([np.interp(*life, right=np.nan) for life in lives])


@dataclass(frozen=True)
class RatedWear:
    """Paths of the rating chain, which `gatetwin plan` uses too.

    The gap crosses each band at a steady rate of its own. Where the chain skips ratings the gap
    leaps, at any moment and without warning.
    """

    scale: RatingScale
    b_ratio: float | None  # None: each life has its own, from 0 to 1

    @cached_property
    def _matrices(self) -> list[Floats]:
        ratios = B_RATIOS if self.b_ratio is None else [max(self.b_ratio, _LEAST_B_RATIO)]
        return [self.scale.one_year(ratio) for ratio in ratios]

    @cached_property
    def _rates(self) -> Floats:
        return np.array([fit_generator(matrix) for matrix in self._matrices])

    @property
    def _shares(self) -> Floats:
        return UNIFORM_PRIOR if self.b_ratio is None else np.ones(1)

    def misfit(self) -> float:
        """The most by which the share failed at any age differs from that of the yearly matrix.

        Not every yearly matrix is that of a chain in continuous time.
        """
        own, given = (
            self._shares @ np.array([failed_by_year(one, _YEARS_COMPARED) for one in matrices])
            for matrices in (expm(self._rates), self._matrices)
        )
        return float(np.abs(own - given).max())

    def draw(self, count: int, rng: np.random.Generator) -> Paths:
        edges_cm = np.array([0.0, *self.scale.limits_cm])
        chains = rng.choice(len(self._rates), count, p=self._shares)
        ratings, ages, gaps = np.zeros(count, dtype=int), [np.zeros(count)], [np.zeros(count)]
        for band in range(len(edges_cm) - 1):
            # Each worse rating has a clock, and the first to ring wins.
            rates = np.maximum(self._rates[chains, band, band + 1 :], 1e-300)
            clocks = rng.exponential(size=rates.shape) / rates
            within, stay_years = ratings == band, clocks.min(axis=1)
            ratings = np.where(within, band + 1 + clocks.argmin(axis=1), ratings)
            crossed_cm = (edges_cm[band + 1] - edges_cm[band]) * stay_years / clocks[:, 0]
            ages += [ages[-1] + within * stay_years] * 2
            gaps += [gaps[-1] + within * crossed_cm, edges_cm[ratings]]
        return Paths(np.transpose(ages), np.transpose(gaps))


@dataclass(frozen=True)
class RangedWear:
    """The simulator's wear, which may slow down or speed up but never leaps."""

    shortest_years: float
    longest_years: float
    failure_gap_cm: float

    def draw(self, count: int, rng: np.random.Generator) -> Paths:
        # A simulated path is slow to make but long, so each life takes a stretch of one as its
        # spells of fast and slow wear, and lays them over a trend of its own.
        steady_cm = [Wear().path_cm(rng)[::_MONTHS] for _ in range(min(count, _STEADY_PATHS))]
        stretches = sliding_window_view(np.diff(steady_cm), _STEPS, axis=1)
        spells = stretches[*(rng.integers(size, size=count) for size in stretches.shape[:2])]
        shares = np.linspace(0.0, 1.0, _STEPS + 1)
        trends = np.diff(shares ** rng.uniform(*_EXPONENTS, (count, 1)))
        worn = np.pad(np.cumsum(spells * trends, axis=1), ((0, 0), (1, 0)))
        life_years = rng.uniform(self.shortest_years, self.longest_years, count)
        return Paths(np.outer(life_years, shares), self.failure_gap_cm * worn / worn[:, -1:])


BlockWear = RatedWear | RangedWear


def survivors(wear: BlockWear, age_years: float, count: int, rng: np.random.Generator) -> Paths:
    """Lives that reach this age. The caller has made sure that a fair share does."""
    parts: list[Paths] = []
    while sum(map(len, parts)) < count:
        paths = wear.draw(count, rng)
        parts.append(paths[paths.life_years > age_years])
    return joined(parts)[:count]


def joined(parts: list[Paths]) -> Paths:
    return Paths(
        *(np.vstack(each) for each in zip(*(vars(p).values() for p in parts), strict=True))
    )
