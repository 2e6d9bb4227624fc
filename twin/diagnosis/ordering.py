"""Turns readings as they arrive into readings in strict order of time.

A reading no newer than the newest accepted is a duplicate or late. That rule alone would let one
reading dated 2090 silence the gate for good, so a reading that leaps ahead is held until the next
one shows whether time really went on from there. If a few such readings slip through, and the old
time goes on after them, the clock is turned back.
"""

from bisect import bisect_right
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import date
from itertools import pairwise

import numpy as np

from schemas.state.diagnosis import Order
from twin.arrays import Ints
from twin.readings import Readings
from twin.times import DAY_MS, MINUTE_MS, YEAR_MS, to_ms

# Older repeats than this memory reaches are counted as late.
_RUNS_REMEMBERED = 256
_LATE_REMEMBERED = 64
_INTERVALS_REMEMBERED = 8

_LEAP_IN_INTERVALS = 10
_SHORTEST_LEAP_MS = 10 * MINUTE_MS
_LEAP_OF_A_NEW_RECORD_MS = 3 * YEAR_MS
# No pause in monitoring is this long. A clock that jumps so far is believed only once it has
# outlasted the record before it, which is then likely the one that was wrong.
_IMPLAUSIBLE_LEAP_MS = 20 * YEAR_MS
_MOST_STRAYS = 10_000
# The very first reading has nothing to leap from.
_FIRST_DOUBTED_FROM_MS = to_ms(date(2060, 1, 1))

# Late readings in a row that turn the clock back, if few were accepted ahead of them: a handful,
# or a short spell that lies a year or so ahead.
_RETURNING = 3
_FEW_AHEAD = 3
_SHORT_SPELL_MS, _FAR_AHEAD_MS = 2 * DAY_MS, 300 * DAY_MS

_LONG_LATE_RUN = 10

_HELD_BEFORE = -1
# More plain readings in a row than this are taken at once.
_PLAIN_ROWS = 16


@dataclass(frozen=True)
class Admission:
    order: Order
    readings: Readings
    duplicate: int
    late: int
    # Times of the readings that were set aside as dated ahead, or before the installation.
    ahead_ms: list[int]
    before_installation_ms: list[int]
    # The time of a late reading that has made a long run of them.
    behind_ms: int | None
    # If the clock was turned back: from which time, and the readings still to be admitted.
    turned_back: tuple[int, Readings] | None = None


def admit(order: Order, readings: Readings, installed_ms: int | None, accepted: int) -> Admission:
    """Sorts out a batch. `accepted` is the number of readings admitted before it."""
    clerk = _Clerk(order, accepted)
    too_early_ms, turned_back = [], None
    # A day's grace, since the installation is a date without a time zone.
    earliest_ms = -np.inf if installed_ms is None else installed_ms - DAY_MS
    times_ms, row = readings.time_ms.tolist(), 0
    stops, start, stop = iter(_plain_stops(readings.time_ms)), 0, 0
    while row < len(times_ms):
        time_ms = times_ms[row]
        while stop <= row:
            start, stop = stop, next(stops)
        if stop - row > _PLAIN_ROWS and row > start and clerk.rows[-1:] == [row - 1]:
            clerk.accept_plain(row, readings.time_ms[row:stop])
            row = stop - 1
        elif time_ms < earliest_ms:
            too_early_ms.append(time_ms)
        elif (wrong_ms := clerk.turn_back(time_ms)) is not None:
            turned_back = wrong_ms, readings[row:]
            break
        else:
            clerk.take(row, time_ms)
        row += 1

    if clerk.rows[:1] == [_HELD_BEFORE]:
        rest = readings[np.array(clerk.rows[1:], dtype=int)]
        admitted = Readings.concatenate([_held_reading(order, readings.gauges), rest])
    elif len(clerk.rows) == len(readings):
        admitted = readings
    else:
        admitted = readings[np.array(clerk.rows, dtype=int)]
    return Admission(
        clerk.order(order, readings),
        admitted,
        clerk.duplicate,
        clerk.late,
        clerk.ahead_ms,
        too_early_ms,
        clerk.behind_ms,
        turned_back,
    )


def admit_record(batches: Iterable[Readings], installed: date | None) -> Iterator[Admission]:
    """Sorts out a whole record, for those who keep no state between batches."""
    order, accepted = Order(), 0
    installed_ms = None if installed is None else to_ms(installed)
    for batch in batches:
        rest: Readings | None = batch
        while rest is not None:
            admission = admit(order, rest, installed_ms, accepted)
            order, accepted = admission.order, accepted + len(admission.readings)
            rest = admission.turned_back[1] if admission.turned_back else None
            yield admission


def _plain_stops(times_ms: Ints) -> list[int]:
    """Where each stretch ends in which every reading follows soon after the one before."""
    if len(times_ms) <= _PLAIN_ROWS:
        return [len(times_ms)]
    intervals_ms = np.diff(times_ms)
    unusual = (intervals_ms <= 0) | (intervals_ms > _SHORTEST_LEAP_MS)
    return [*(np.flatnonzero(unusual) + 1).tolist(), len(times_ms)]


def _held_reading(order: Order, gauges: tuple[str, ...]) -> Readings:
    assert order.held_row is not None
    row = order.held_row[np.newaxis]
    return Readings(np.array([order.held_ms], dtype=np.int64), row[:, :4], row[:, 4:], gauges)


class _Clerk:
    """A working copy of `Order`, which takes readings one at a time."""

    def __init__(self, order: Order, accepted: int) -> None:
        self.latest_ms = order.latest_ms
        self.runs = list(order.runs)
        self.intervals_ms = list(order.recent_intervals_ms)
        self.late_ms = list(order.late_ms)
        self.held_ms, self.held_row, self.strays = order.held_ms, _HELD_BEFORE, order.strays
        self.returning_ms, self.late_run = order.returning_ms, order.late_run
        self.behind_ms: int | None = None
        self.accepted = accepted
        self.rows: list[int] = []
        self.ahead_ms: list[int] = []
        self.duplicate = self.late = 0

    def take(self, row: int, time_ms: int) -> None:
        if self.latest_ms is not None and time_ms <= self.latest_ms:
            self._take_old(time_ms)
        elif time_ms == self.held_ms:
            self.duplicate += 1
        else:
            if self.held_ms is not None:
                self._settle_held(self.held_ms, time_ms)
            if self._leaps(time_ms):
                self.held_ms, self.held_row = time_ms, row
                self.strays += 1
            else:
                self._accept(row, time_ms)

    def accept_plain(self, row: int, times_ms: Ints) -> None:
        """The same as taking each, if the first follows soon after the one just accepted."""
        intervals_ms = np.diff(times_ms, prepend=self.latest_ms or 0)
        changes = np.flatnonzero(np.diff(intervals_ms)) + 1
        for first, stop in pairwise([0, *changes.tolist(), len(times_ms)]):
            # Two readings settle the run that the rest of an even spell extends.
            for offset in range(first, min(first + 2, stop)):
                self._accept(row + offset, int(times_ms[offset]))
            if (more := stop - first - 2) > 0:
                first_ms, spacing_ms, count = self.runs[-1]
                self.runs[-1] = (first_ms, spacing_ms, count + more)
                self.intervals_ms += [spacing_ms] * min(more, _INTERVALS_REMEMBERED)
                del self.intervals_ms[:-_INTERVALS_REMEMBERED]
                self.rows += range(row + first + 2, row + stop)
                self.accepted += more
                self.latest_ms = int(times_ms[stop - 1])

    def turn_back(self, time_ms: int) -> int | None:
        """Forgets the newest readings if this shows them misdated, and says when they began."""
        if len(self.returning_ms) < _RETURNING - 1 or self.latest_ms is None:
            return None
        step_ms = time_ms - self.returning_ms[-1]
        if step_ms <= 0 or time_ms >= self.latest_ms or self._was_accepted(time_ms):
            return None
        kept = [
            (first_ms, spacing_ms, min(count, (time_ms - first_ms) // spacing_ms + 1))
            for first_ms, spacing_ms, count in self.runs
            if first_ms < time_ms
        ]
        if not kept and len(self.runs) >= _RUNS_REMEMBERED:
            # Older than all that is remembered, so most likely an old file that is sent again.
            return None
        cut = len(kept) - (kept != self.runs[: len(kept)])
        first_ms, spacing_ms, _ = self.runs[cut]
        wrong_ms = first_ms + (spacing_ms * kept[cut][2] if cut < len(kept) else 0)
        ahead = sum(run[2] for run in self.runs) - sum(run[2] for run in kept)
        lead_ms = wrong_ms - time_ms
        few = ahead <= _FEW_AHEAD and lead_ms > max(2 * step_ms, _SHORTEST_LEAP_MS)
        if not (few or (self.latest_ms - wrong_ms <= _SHORT_SPELL_MS and lead_ms > _FAR_AHEAD_MS)):
            return None
        # The late readings just before stand in for the clock, so that this one is next in line.
        self.latest_ms = max([self.returning_ms[-1], *(f + s * (n - 1) for f, s, n in kept[-1:])])
        self.runs = [*kept, (self.latest_ms, 1, 1)]
        self.intervals_ms, self.returning_ms = [], []
        return wrong_ms

    def order(self, before: Order, readings: Readings) -> Order:
        held_row = None
        if self.held_ms is not None and self.held_row == _HELD_BEFORE:
            held_row = before.held_row
        elif self.held_ms is not None:
            held_row = np.r_[readings.loads[self.held_row], readings.strain_ue[self.held_row]]
        return Order(
            latest_ms=self.latest_ms,
            runs=self.runs,
            recent_intervals_ms=self.intervals_ms,
            late_ms=self.late_ms,
            held_ms=self.held_ms,
            held_row=held_row,
            strays=self.strays,
            returning_ms=self.returning_ms,
            late_run=self.late_run,
        )

    def _take_old(self, time_ms: int) -> None:
        if self._was_accepted(time_ms) or time_ms in self.late_ms:
            self.duplicate += 1
        else:
            self.late += 1
            self.late_run += 1
            if self.late_run == _LONG_LATE_RUN:
                self.behind_ms = time_ms
            goes_on = self.returning_ms and time_ms > self.returning_ms[-1]
            self.returning_ms = [*(self.returning_ms[2 - _RETURNING :] if goes_on else []), time_ms]
            self.late_ms = [*self.late_ms[1 - _LATE_REMEMBERED :], time_ms]

    def _was_accepted(self, time_ms: int) -> bool:
        index = bisect_right(self.runs, time_ms, key=lambda run: run[0]) - 1
        if index < 0:
            return False
        first_ms, spacing_ms, count = self.runs[index]
        steps, rest_ms = divmod(time_ms - first_ms, spacing_ms)
        return rest_ms == 0 and steps < count

    def _settle_held(self, held_ms: int, next_ms: int) -> None:
        plausible = self.latest_ms is None or held_ms - self.latest_ms < _IMPLAUSIBLE_LEAP_MS
        if next_ms > held_ms and (plausible or self.strays >= min(self.accepted, _MOST_STRAYS)):
            self._accept(self.held_row, held_ms)
        else:
            self.ahead_ms.append(held_ms)
        self.held_ms = None

    def _leaps(self, time_ms: int) -> bool:
        if self.latest_ms is None:
            return time_ms >= _FIRST_DOUBTED_FROM_MS
        interval_ms = time_ms - self.latest_ms
        if interval_ms <= _SHORTEST_LEAP_MS:
            return False
        if len(self.intervals_ms) < _INTERVALS_REMEMBERED // 2:
            return interval_ms > _LEAP_OF_A_NEW_RECORD_MS
        return interval_ms > min(_LEAP_IN_INTERVALS * max(self.intervals_ms), _IMPLAUSIBLE_LEAP_MS)

    def _accept(self, row: int, time_ms: int) -> None:
        self.rows.append(row)
        self.accepted += 1
        self.strays, self.returning_ms, self.late_run = 0, [], 0
        previous_ms, self.latest_ms = self.latest_ms, time_ms
        if previous_ms is not None:
            interval_ms = time_ms - previous_ms
            self.intervals_ms.append(interval_ms)
            del self.intervals_ms[:-_INTERVALS_REMEMBERED]
            first_ms, spacing_ms, count = self.runs[-1]
            if count == 1 or interval_ms == spacing_ms:
                self.runs[-1] = (first_ms, interval_ms, count + 1)
                return
        self.runs.append((time_ms, 1, 1))
        if len(self.runs) > _RUNS_REMEMBERED:
            # Both sides of a long leap are remembered for as long as it may be taken back.
            (first_ms, spacing_ms, count), (leapt_ms, _, _) = self.runs[:2]
            leap_ms = leapt_ms - first_ms - spacing_ms * (count - 1)
            in_doubt = leap_ms > _FAR_AHEAD_MS and time_ms - leapt_ms <= _SHORT_SPELL_MS
            del self.runs[2 if in_doubt else 0]
