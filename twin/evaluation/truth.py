"""A gate's true gap over time, cut into the lives of its quoin blocks."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from twin.arrays import Floats, Ints
from twin.times import YEAR_MS

# A gap that falls by half, and by this share of the failure gap, has been repaired. A truth that
# was measured may dip by less.
_LEAST_REPAIR = 0.05
# A monthly record that ends with a failure has its last row about this close to it.
_BRINK_SHARE, _BRINK_YEARS = 0.01, 2 / 12


@dataclass(frozen=True)
class Life:
    """The gap is linear between the given times."""

    # When the blocks were new. None if nobody knows.
    new_ms: int | None
    time_ms: Ints
    gap_cm: Floats
    failure_gap_cm: float

    @property
    def start_ms(self) -> int:
        return int(self.time_ms[0]) if self.new_ms is None else self.new_ms

    @property
    def failed_ms(self) -> int | None:
        """When the gap first reached the failure gap, if it did."""
        reached = np.flatnonzero(self.gap_cm >= self.failure_gap_cm)
        if not len(reached):
            return None
        around = slice(max(reached[0] - 1, 0), reached[0] + 1)
        return round(np.interp(self.failure_gap_cm, self.gap_cm[around], self.time_ms[around]))

    @property
    def years(self) -> float | None:
        """From the start to failure."""
        failed_ms = self.failed_ms
        return None if failed_ms is None else (failed_ms - self.start_ms) / YEAR_MS

    def gap_at(self, time_ms: ArrayLike) -> Floats:
        return np.interp(np.asarray(time_ms, dtype=float), self.time_ms, self.gap_cm)

    def age_years(self, time_ms: int) -> float | None:
        return None if self.new_ms is None else (time_ms - self.new_ms) / YEAR_MS


def carried_to_failure(life: Life) -> Life | None:
    """With one more point, at its last year's rate, if the life ends on the brink of failure."""
    last_ms, short_cm = int(life.time_ms[-1]), life.failure_gap_cm - life.gap_cm[-1]
    if life.failed_ms is not None or short_cm > _BRINK_SHARE * life.failure_gap_cm:
        return None
    cm_per_year = life.gap_cm[-1] - float(life.gap_at(last_ms - YEAR_MS))
    if short_cm > _BRINK_YEARS * cm_per_year:
        return None
    return replace(
        life,
        time_ms=np.r_[life.time_ms, last_ms + math.ceil(YEAR_MS * short_cm / cm_per_year)],
        gap_cm=np.r_[life.gap_cm, life.failure_gap_cm],
    )


def split_lives(
    time_ms: Ints, gap_cm: Floats, failure_gap_cm: float, installed_ms: int | None = None
) -> list[Life]:
    """For rising times. A life after a repair starts at its first row, or at `installed_ms`."""
    fall_cm = -np.diff(gap_cm)
    repaired = fall_cm > np.maximum(gap_cm[:-1] / 2, _LEAST_REPAIR * failure_gap_cm)
    lives: list[Life] = []
    for rows in np.split(np.arange(len(time_ms)), np.flatnonzero(repaired) + 1):
        first_ms = int(time_ms[rows[0]])
        earliest_ms = lives[-1].time_ms[-1] if lives else -np.inf
        if installed_ms is not None and earliest_ms < installed_ms <= first_ms:
            new_ms: int | None = installed_ms
        else:
            new_ms = first_ms if lives else None
        lives.append(Life(new_ms, time_ms[rows], gap_cm[rows], failure_gap_cm))
    return lives
