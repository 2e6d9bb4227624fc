"""When a gate is loaded, and when its logger writes.

Time is cut into equal turns, counted from the installation, and each turn holds one lockage.
Scans fall on whole multiples of the logger's interval.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal, TypeVar

import numpy as np

from twin.arrays import Floats, Ints
from twin.simulation.chance import Chance
from twin.times import DAY_MS, MINUTE_MS, SECOND_MS, YEAR_MS

MONTHLY = 12 * DAY_MS / YEAR_MS
LOCKAGE_MS = 30 * MINUTE_MS
MOST_LOCKAGES_PER_DAY = DAY_MS // LOCKAGE_MS
# A lockage rests, moves the chamber's water, holds it, moves it back and rests again.
_STAGES_MS = MINUTE_MS * np.array([4, 12, 18, 26])
_BATCH_ROWS = 10_000

_Whole = TypeVar("_Whole", int, Ints)


@dataclass(frozen=True)
class Schedule:
    lockages_per_day: float = 16.0
    interval_s: float = 30.0
    # All the time, only during lockages, or one reading at full head from each lockage.
    logging: Literal["continuous", "bursts", "lone"] = "bursts"
    # Between lockages the gate holds the full head, or none.
    rests_loaded: bool = False
    # Before this time the record holds only one lockage in every `sparse_days`.
    sparse_until_ms: int | None = None
    sparse_days: float = 60.0

    def __post_init__(self) -> None:
        if not 0 < self.lockages_per_day <= MOST_LOCKAGES_PER_DAY:
            raise ValueError(f"lockages a day must be above 0 and at most {MOST_LOCKAGES_PER_DAY}")
        if not 0.1 <= self.interval_s <= 3600:
            raise ValueError("the interval must be from 0.1 to 3600 seconds")
        if self.logging == "lone" and self.rests_loaded:
            raise ValueError("a lone reading is taken in a lockage, so the gate must rest idle")

    @property
    def interval_ms(self) -> int:
        return round(self.interval_s * SECOND_MS)


class Timetable:
    """One gate's schedule, laid out in time. Every span includes its start but not its end."""

    def __init__(self, schedule: Schedule, installed_ms: int, chance: Chance) -> None:
        self._schedule = schedule
        self._installed_ms = installed_ms
        self._chance = chance
        self._turn_ms = round(DAY_MS / schedule.lockages_per_day)
        self._sparse_stride = max(1, round(schedule.sparse_days * schedule.lockages_per_day))
        until_ms = schedule.sparse_until_ms
        # The full record begins with a whole turn, so that no lockage is cut in two.
        self._first_full_turn = 0 if until_ms is None else max(0, self._turn(until_ms))

    def head_share(self, time_ms: Ints) -> Floats:
        """How much of the lock's lift stands against the gate, from 0 to 1."""
        turns, turn_of_row = np.unique(self._turn(time_ms), return_inverse=True)
        since_ms = time_ms - self._starts_ms(turns)[turn_of_row]
        moved = (1 - np.cos(np.pi * np.interp(since_ms, _STAGES_MS, [0, 1, 1, 0]))) / 2
        return 1 - moved if self._schedule.rests_loaded else moved

    def lockages_ms(self, start_ms: int, end_ms: int) -> Ints:
        """The middle of each recorded lockage in a span."""
        middles_ms = self._middles_ms(self._recorded_turns(start_ms, end_ms))
        return middles_ms[(middles_ms >= start_ms) & (middles_ms < end_ms)]

    def scans_ms(self, start_ms: int, end_ms: int) -> Ints:
        logging, interval_ms = self._schedule.logging, self._schedule.interval_ms
        if logging == "lone":
            return self.lockages_ms(start_ms, end_ms)
        full_from_ms = self._turn_start_ms(self._first_full_turn)
        bursts_end_ms = min(end_ms, full_from_ms) if logging == "continuous" else end_ms
        starts_ms = self._starts_ms(self._recorded_turns(start_ms, bursts_end_ms)).tolist()
        spans = [(max(start_ms, at), min(bursts_end_ms, at + LOCKAGE_MS)) for at in starts_ms]
        spans.append((max(start_ms, bursts_end_ms), end_ms))
        return np.concatenate(
            [np.arange(low + -low % interval_ms, high, interval_ms) for low, high in spans]
        )

    def first_scan_ms(self, start_ms: int) -> int:
        for low, high in self.batches(start_ms, start_ms + 1000 * YEAR_MS):
            if len(scans_ms := self.scans_ms(low, high)):
                return int(scans_ms[0])
        raise ValueError("the logger never writes")

    def batches(self, start_ms: int, end_ms: int) -> Iterator[tuple[int, int]]:
        """Cuts a span into shorter ones that hold a bounded number of scans."""
        logging, interval_ms = self._schedule.logging, self._schedule.interval_ms
        rows = 1 if logging == "lone" else max(1, LOCKAGE_MS // interval_ms)
        turns_ms = self._turn_ms * max(1, _BATCH_ROWS // rows)
        full_from_ms = self._turn_start_ms(self._first_full_turn)
        while start_ms < end_ms:
            if start_ms < full_from_ms:
                next_ms = min(full_from_ms, start_ms + turns_ms * self._sparse_stride)
            else:
                next_ms = start_ms + (
                    _BATCH_ROWS * interval_ms if logging == "continuous" else turns_ms
                )
            yield start_ms, min(next_ms, end_ms)
            start_ms = next_ms

    def _turn(self, time_ms: _Whole) -> _Whole:
        return (time_ms - self._installed_ms) // self._turn_ms

    def _turn_start_ms(self, turn: _Whole) -> _Whole:
        return self._installed_ms + turn * self._turn_ms

    def _recorded_turns(self, start_ms: int, end_ms: int) -> Ints:
        first, end = max(0, self._turn(start_ms)), self._turn(end_ms - 1) + 1
        stride, full = self._sparse_stride, self._first_full_turn
        sparse = np.arange(first + -first % stride, min(end, full), stride)
        return np.concatenate([sparse, np.arange(max(first, full), end)])

    def _starts_ms(self, turns: Ints) -> Ints:
        """A lockage begins at any time that fits into its turn, on the turn's first day."""
        slack_ms = min(self._turn_ms, DAY_MS) - LOCKAGE_MS
        delays_ms = slack_ms * self._chance.rows("traffic", turns, 1, "random")[:, 0]
        return self._turn_start_ms(turns) + delays_ms.astype(np.int64)

    def _middles_ms(self, turns: Ints) -> Ints:
        return (self._starts_ms(turns) + LOCKAGE_MS // 2) // SECOND_MS * SECOND_MS
