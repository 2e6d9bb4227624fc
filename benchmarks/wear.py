"""True lives for the benchmarks of prognosis: simulated, or measured and stretched."""

import csv
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from twin.arrays import Floats
from twin.evaluation.measured import MeasurementError
from twin.evaluation.truth import Life
from twin.ratings import CORPS, FAILURE_GAP_CM
from twin.ratings.generator import fit_generator
from twin.simulation.growth import AGES_YEARS, Wear
from twin.times import YEAR_MS

LIVES_YEARS = (20.0, 45.0)
# About that of the twin on one zeroed reading a month.
ERROR = MeasurementError(deviation_cm=3.0, correlation_years=2.0)

# The gap goes as the age to a power from this range.
_EXPONENTS = {"slowing": (0.5, 0.85), "steady": (1.0, 1.0), "accelerating": (1.3, 2.5)}
# The standard deviation of the logarithm of the rate, in spells of about a year and a half.
_ROUGHNESS = {"smooth": 0.1, "rough": 0.6}


@dataclass(frozen=True)
class Shape:
    """Both rise from zero to one."""

    share_of_life: Floats
    share_of_gap: Floats

    def stretched(self, life_years: float) -> Life:
        return _life(life_years * self.share_of_life, FAILURE_GAP_CM * self.share_of_gap)


def _draw_wear(trend: str, texture: str, life_years: float, random: np.random.Generator) -> Wear:
    return Wear(life_years, random.uniform(*_EXPONENTS[trend]), _ROUGHNESS[texture])


WEAR: dict[str, Callable[[float, np.random.Generator], Wear]] = {
    f"{trend}, {texture}": partial(_draw_wear, trend, texture)
    for trend in _EXPONENTS
    for texture in _ROUGHNESS
}


def simulated_shape(kind: str, random: np.random.Generator) -> Shape:
    wear = WEAR[kind](float(np.mean(LIVES_YEARS)), random)
    before = wear.life_years > AGES_YEARS
    return Shape(
        np.r_[AGES_YEARS[before] / wear.life_years, 1.0],
        np.r_[wear.path_cm(random)[before] / FAILURE_GAP_CM, 1.0],
    )


def measured_shapes(path: Path, unit: str, time: str, value: str, failure: float) -> list[Shape]:
    """One for each unit of a CSV file. A unit that never failed ends at its last measurement."""
    units = defaultdict(list)
    with path.open(newline="", encoding="utf-8") as lines:
        for row in csv.DictReader(lines):
            units[row[unit]].append((float(row[time]), float(row[value])))
    shapes = []
    for points in units.values():
        times, values = np.array(sorted(points)).T
        level = min(failure, values.max())
        last = int(np.argmax(values >= level))
        end = np.interp(level, values[last - 1 : last + 1], times[last - 1 : last + 1])
        shapes.append(
            Shape(
                np.r_[(times[:last] - times[0]) / (end - times[0]), 1.0],
                np.r_[(values[:last] - values[0]) / (level - values[0]), 1.0],
            )
        )
    return shapes


def chain_life(random: np.random.Generator) -> Life:
    """A path of the Corps' rating chain, at a B ratio drawn uniformly.

    The gap crosses each band at a steady rate. Where the chain skips ratings it leaps, so some
    gates fail without any warning.
    """
    rates = fit_generator(CORPS.one_year(random.uniform()))
    edges_cm = (0.0, *CORPS.limits_cm)
    rating, points = 0, [(0.0, 0.0)]
    while rating < len(rates) - 1:
        left_years = points[-1][0] + random.exponential(-1 / rates[rating, rating])
        moves = np.maximum(rates[rating], 0)
        following = int(random.choice(len(moves), p=moves / moves.sum()))
        points += [(left_years, edges_cm[rating + 1]), (left_years + 1e-6, edges_cm[following])]
        rating = following
    return _life(*np.transpose(points))


def _life(ages_years: Floats, gap_cm: Floats) -> Life:
    return Life(0, (ages_years * YEAR_MS).astype(np.int64), gap_cm, FAILURE_GAP_CM)
