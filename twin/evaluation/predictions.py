"""What a model said of one gate, and the same beside the truth of one life."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from schemas.messages import Spread
from twin.arrays import Flags, Floats, Ints
from twin.evaluation.truth import Life
from twin.times import DAY_MS, YEAR_MS

# An estimate and the truth may date one lockage by its end and by its middle.
_MARGIN_MS = DAY_MS

# The time in ms, then p05, p50 and p95 of the gap and of the remaining life.
Row = Sequence[float]


@dataclass(frozen=True)
class Predictions:
    """Oldest first. The columns are p05, p50 and p95, and NaN where a model gave none."""

    time_ms: Ints
    gap_cm: Floats  # (estimates, 3)
    rul_years: Floats  # (estimates, 3)

    def __len__(self) -> int:
        return len(self.time_ms)

    def __getitem__(self, rows: Flags | Ints) -> "Predictions":
        return Predictions(self.time_ms[rows], self.gap_cm[rows], self.rul_years[rows])

    @classmethod
    def of(cls, rows: Iterable[Row]) -> "Predictions":
        table = np.array(list(rows), dtype=float).reshape(-1, 7)
        table = table[np.argsort(table[:, 0], kind="stable")]
        return cls(table[:, 0].astype(np.int64), table[:, 1:4], table[:, 4:])


def row_of(time_ms: int, gap_cm: Spread, rul_years: Spread) -> Row:
    return (
        time_ms,
        *(value for one in (gap_cm, rul_years) for value in (one.p05, one.p50, one.p95)),
    )


@dataclass(frozen=True)
class Trial:
    """The predictions that fall within one life."""

    life: Life
    predictions: Predictions

    def with_gaps(self) -> Predictions:
        """Those that give a gap at a time for which the truth has one."""
        known = self.predictions.time_ms >= self.life.time_ms[0] - _MARGIN_MS
        return self.predictions[known & np.isfinite(self.predictions.gap_cm[:, 1])]

    def gaps(self) -> tuple[Floats, Floats]:
        """The quantiles of the gap and its true values."""
        given = self.with_gaps()
        return given.gap_cm, self.life.gap_at(given.time_ms)

    def remaining(self) -> tuple[Floats, Floats]:
        """The quantiles of the remaining life and its true values. Empty without a failure."""
        failed_ms = self.life.failed_ms
        if failed_ms is None:
            return np.zeros((0, 3)), np.zeros(0)
        standing = self.predictions.time_ms < failed_ms
        given = self.predictions[standing & np.isfinite(self.predictions.rul_years[:, 1])]
        return given.rul_years, (failed_ms - given.time_ms) / YEAR_MS

    def outlived(self) -> int:
        """How many 90% intervals of the remaining life the gate is known to have outlasted."""
        failed_ms = self.life.failed_ms
        last_ms = self.life.time_ms[-1] if failed_ms is None else failed_ms
        stood_years = (last_ms - self.predictions.time_ms) / YEAR_MS
        return int(np.sum(stood_years > self.predictions.rul_years[:, 2]))


def trials(lives: Sequence[Life], predictions: Predictions) -> list[Trial]:
    """One for each life. A prediction outside them all has no truth, and is left out."""
    starts_ms = np.array([life.start_ms for life in lives])
    ends_ms = np.array([life.time_ms[-1] for life in lives])
    # There is no margin around a repair, where an estimate may be of the old blocks or the new.
    starts_ms[0] -= _MARGIN_MS
    ends_ms[-1] += _MARGIN_MS
    return [
        Trial(life, predictions[(start <= predictions.time_ms) & (predictions.time_ms <= end)])
        for life, start, end in zip(lives, starts_ms, ends_ms, strict=True)
    ]
