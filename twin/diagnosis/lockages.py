"""Finds lockages in the water levels.

Only the head matters, so upper and lower gates are alike: the record is a chain of idle and
loaded spells. A loaded spell and the idle one next to it make one observation, and each spell
goes into at most one. The idle spell before the load is used where there is one, so the
observation is ready when the load ends; otherwise the twin waits for the idle spell after it.
"""

from bisect import bisect_left
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from schemas.state.diagnosis import Spell, Window
from twin.arrays import Floats, Ints
from twin.readings import Readings
from twin.times import DAY_MS, HOUR_MS, MINUTE_MS, SECOND_MS

# As shares of the full head. The band between them keeps waves from opening and closing spells.
IDLE_BELOW = 0.12
_LOADED_ABOVE = 0.25
# No chamber fills or empties this fast, so such a step is a spike in a level sensor.
_SPIKE_STEP = 0.5
_SPIKE_WITHIN_MS = 2 * MINUTE_MS
_SHORTEST_LOCKAGE_MS = 2 * MINUTE_MS

_LONGEST_WAIT_MS = 30 * MINUTE_MS
_STANDING_INTERVAL_MS = 6 * HOUR_MS
_LONGEST_WITHOUT_IDLE_MS = 7 * DAY_MS
# A silence this long breaks the record. Offsets hold still for longer than a lockage lasts.
_BREAK_ZEROED_MS = 20 * MINUTE_MS
_BREAK_UNZEROED_MS = 90 * MINUTE_MS

# More readings than these would only average noise that is already below the model's error.
_IDLE_ROWS = 16
_IDLE_ROWS_AFTER_LOAD = 8
_IDLE_SPACING_MS = 15 * SECOND_MS
_LOADED_ROWS = 32
_LOADED_SPACING_MS = 5 * SECOND_MS

_BLIND_READINGS = 3
# Longer than a lock is closed for repairs. A sparse record must show it on several days.
_LONGEST_WITHOUT_LOAD_MS, _IDLE_DAYS = 90 * DAY_MS, 4


@dataclass(frozen=True)
class Lockage:
    """The rows (four loads, then the gauges) of one observation. Zeroed gauges need no idle."""

    time_ms: int
    loaded_rows: Floats
    idle_rows: Floats | None


@dataclass(frozen=True)
class Hindrance:
    """A reason why readings give no observation. `lasting` once it is more than a dropout."""

    time_ms: int = field(compare=False)
    cause: Literal["no_levels", "reverse_head", "no_idle", "no_load"]
    lasting: bool = False


# An absurd value overflows to infinity, and is then taken as missing.
@np.errstate(over="ignore", invalid="ignore")
def find_lockages(
    window: Window, readings: Readings, full_head_m: float, zeroed: bool
) -> tuple[Window, list[Lockage | Hindrance]]:
    """Takes readings in strict order of time. The batch's size has no effect on the result."""
    finder = _Finder(window, full_head_m, zeroed)
    rows = np.concatenate([readings.loads, readings.strain_ue], axis=1, dtype=np.float32)
    heads_m = readings.loads[:, 0] - readings.loads[:, 1]
    heads_m[~np.isfinite(rows[:, 0] - rows[:, 1])] = np.nan
    times_ms, row, head_list_m = readings.time_ms.tolist(), 0, heads_m.tolist()
    for start, stop in _calm_stretches(readings.time_ms, heads_m / full_head_m):
        while row < start or (row < stop and not finder.is_resting):
            finder.take(times_ms[row], head_list_m[row], rows[row])
            row += 1
        if row < stop:
            finder.rest(times_ms[row:stop], head_list_m[stop - 1], rows[row:stop])
            row = stop
    return finder.window(), finder.found


def _calm_stretches(times_ms: Ints, shares: Floats) -> list[tuple[int, int]]:
    """Rows that only carry on an idle spell, as most do. The last stretch is empty, at the end."""
    count = len(times_ms)
    if count <= _IDLE_ROWS:
        return [(count, count)]
    idle = (shares > -_LOADED_ABOVE) & (shares < IDLE_BELOW)
    calm = idle[1:] & idle[:-1] & (np.diff(times_ms) <= _BREAK_ZEROED_MS)
    calm &= np.diff(times_ms // DAY_MS) == 0
    edges = np.flatnonzero(np.diff(calm, prepend=False, append=False)) + 1
    return [*zip(edges[::2].tolist(), edges[1::2].tolist(), strict=True), (count, count)]


@dataclass
class _Spell:
    """A working copy of `Spell`."""

    began_ms: int = 0
    spacing_ms: int = 0
    spent: bool = False
    times_ms: list[int] = field(default_factory=list)
    rows: list[np.ndarray] = field(default_factory=list)

    @classmethod
    def thaw(cls, spell: Spell) -> "_Spell":
        times_ms, rows = list(spell.times_ms), list(spell.rows)
        return cls(spell.began_ms, spell.spacing_ms, spell.spent, times_ms, rows)

    def freeze(self) -> Spell:
        return Spell(
            times_ms=self.times_ms,
            rows=np.array(self.rows, dtype=np.float32),
            spacing_ms=self.spacing_ms,
            began_ms=self.began_ms,
            spent=self.spent,
        )

    @property
    def usable(self) -> bool:
        return bool(self.rows) and not self.spent

    def add(self, time_ms: int, row: np.ndarray) -> None:
        """Keeps the row if it is due, and forgets those too old to belong to one lockage."""
        if self.times_ms and time_ms - self.times_ms[-1] < self.spacing_ms:
            return
        self.times_ms.append(time_ms)
        self.rows.append(row)
        while time_ms - self.times_ms[0] > _LONGEST_WAIT_MS:
            self.keep(slice(1, None))

    def keep(self, which: slice) -> None:
        self.times_ms, self.rows = self.times_ms[which], self.rows[which]


class _Finder:
    """A working copy of `Window`, which takes readings one at a time."""

    def __init__(self, window: Window, full_head_m: float, zeroed: bool) -> None:
        self.full_head_m, self.zeroed = full_head_m, zeroed
        self.break_ms = _BREAK_ZEROED_MS if zeroed else _BREAK_UNZEROED_MS
        self.under_load = window.under_load
        self.idle, self.loaded = _Spell.thaw(window.idle), _Spell.thaw(window.loaded)
        self.previous_ms, self.previous_head_m = window.previous_ms, window.previous_head_m
        self.blind_since_ms, self.blind_readings = window.blind_since_ms, window.blind_readings
        self.idle_since_ms, self.idle_days = window.idle_since_ms, window.idle_days
        self.found: list[Lockage | Hindrance] = []

    def window(self) -> Window:
        return Window(
            under_load=self.under_load,
            idle=self.idle.freeze(),
            loaded=self.loaded.freeze(),
            previous_ms=self.previous_ms,
            previous_head_m=self.previous_head_m,
            blind_since_ms=self.blind_since_ms,
            blind_readings=self.blind_readings,
            idle_since_ms=self.idle_since_ms,
            idle_days=self.idle_days,
        )

    def take(self, time_ms: int, head_m: float, row: np.ndarray) -> None:
        silence_ms = np.inf if self.previous_ms is None else time_ms - self.previous_ms
        after_break = silence_ms > self.break_ms
        if after_break:
            self._break_off()
        share = head_m / self.full_head_m
        if not -_LOADED_ABOVE < share < np.inf:
            self._take_blind(time_ms, head_m, after_break)
            return
        step = abs(head_m - self.previous_head_m) / self.full_head_m
        new_day = self.previous_ms is None or time_ms // DAY_MS != self.previous_ms // DAY_MS
        self.previous_ms, self.previous_head_m = time_ms, head_m
        self.blind_since_ms, self.blind_readings = None, 0
        if step > _SPIKE_STEP and silence_ms < _SPIKE_WITHIN_MS:
            return
        if share > _LOADED_ABOVE:
            self.idle_since_ms, self.idle_days = None, 0
            self._take_loaded(time_ms, row, after_break)
            return
        if share < IDLE_BELOW:
            self._take_idle(time_ms, row)
        if new_day:
            self._count_idle_day(time_ms)

    @property
    def is_resting(self) -> bool:
        return not self.under_load and bool(self.idle.rows) and not self.loaded.usable

    def rest(self, times_ms: list[int], last_head_m: float, rows: np.ndarray) -> None:
        """The same as taking each of these calm readings, while `is_resting`."""
        idle, due, row, kept_ms = self.idle, [], 0, self.idle.times_ms[-1]
        while (row := bisect_left(times_ms, kept_ms + idle.spacing_ms, row)) < len(times_ms):
            due.append(row)
            kept_ms, row = times_ms[row], row + 1
        for row in due[-_IDLE_ROWS:]:
            idle.add(times_ms[row], rows[row])
        idle.keep(slice(-_IDLE_ROWS, None))
        if times_ms[-1] - idle.began_ms > _LONGEST_WAIT_MS:
            idle.spent = False
        self.previous_ms, self.previous_head_m = times_ms[-1], last_head_m

    def _count_idle_day(self, time_ms: int) -> None:
        self.idle_since_ms = time_ms if self.idle_since_ms is None else self.idle_since_ms
        self.idle_days += 1
        if self.idle_days >= _IDLE_DAYS and time_ms - self.idle_since_ms > _LONGEST_WITHOUT_LOAD_MS:
            self._report(Hindrance(time_ms, "no_load", lasting=True))

    def _take_blind(self, time_ms: int, head_m: float, after_break: bool) -> None:
        if self.blind_since_ms is None:
            self.blind_since_ms = time_ms
        self.blind_readings += 1
        lasting = (
            self.blind_readings >= _BLIND_READINGS
            and time_ms - self.blind_since_ms >= _LONGEST_WAIT_MS
        )
        if lasting or after_break:
            self._report(Hindrance(time_ms, "reverse_head" if head_m < 0 else "no_levels", lasting))

    def _report(self, hindrance: Hindrance) -> None:
        if self.found[-1:] != [hindrance]:
            self.found.append(hindrance)

    def _take_loaded(self, time_ms: int, row: np.ndarray, after_break: bool) -> None:
        if not self.under_load:
            self._use_idle_after_load()
            self.under_load = True
            self.loaded = _Spell(time_ms, _LOADED_SPACING_MS)
            if self.idle.rows and time_ms - self.idle.times_ms[-1] > self.break_ms:
                self.idle = _Spell()
        loaded = self.loaded
        loaded.add(time_ms, row)
        if len(loaded.rows) > _LOADED_ROWS:
            loaded.keep(slice(None, None, 2))
            loaded.spacing_ms *= 2

        standing_ms = time_ms - loaded.began_ms
        if self.zeroed and loaded.spent:
            if standing_ms >= _STANDING_INTERVAL_MS:
                loaded.began_ms = time_ms
                self._observe()
        elif self.zeroed and after_break:
            # It may be the only reading this month, so it cannot wait for more.
            self._observe()
        elif loaded.usable and standing_ms >= _LONGEST_WAIT_MS and self._has_baseline():
            self._observe()
        elif not self.zeroed and standing_ms >= _LONGEST_WITHOUT_IDLE_MS:
            loaded.began_ms = time_ms
            self._report(Hindrance(time_ms, "no_idle"))

    def _take_idle(self, time_ms: int, row: np.ndarray) -> None:
        if self.under_load:
            self.under_load = False
            if self.idle.rows and time_ms - self.idle.times_ms[-1] < _SHORTEST_LOCKAGE_MS:
                self.loaded = _Spell()
            else:
                self._end_load(time_ms)
        elif not self.idle.rows:
            self.idle = _Spell(time_ms, _IDLE_SPACING_MS)
        idle = self.idle
        idle.add(time_ms, row)
        if len(idle.rows) > _IDLE_ROWS:
            idle.keep(slice(1, None))
        resting_ms = time_ms - idle.began_ms
        if len(idle.rows) >= _IDLE_ROWS_AFTER_LOAD or resting_ms >= _LONGEST_WAIT_MS / 3:
            self._use_idle_after_load()
        if resting_ms > _LONGEST_WAIT_MS:
            idle.spent = False

    def _end_load(self, time_ms: int) -> None:
        # A zeroed record that began under load counts its lockages from loaded to loaded.
        began_loaded = self.zeroed and not self.idle.rows
        if self.loaded.usable and self._has_baseline():
            self._observe()
        self.idle = _Spell(time_ms, _IDLE_SPACING_MS, spent=began_loaded)
        if not self.loaded.usable or time_ms - self.loaded.times_ms[-1] > self.break_ms:
            self.loaded = _Spell()

    def _has_baseline(self) -> bool:
        return self.zeroed or self.idle.usable

    def _use_idle_after_load(self) -> None:
        if self.loaded.usable:
            self._observe()
            self.loaded = _Spell()

    def _break_off(self) -> None:
        if self.loaded.usable and (self.idle.usable or (self.zeroed and not self.idle.rows)):
            self._observe()
        elif self.loaded.usable and not self.idle.rows:
            self._report(Hindrance(self.loaded.times_ms[-1], "no_idle"))
        self.under_load, self.idle, self.loaded = False, _Spell(), _Spell()

    def _observe(self) -> None:
        idle_rows = None if self.zeroed else np.array(self.idle.rows, dtype=np.float64)
        loaded_rows = np.array(self.loaded.rows, dtype=np.float64)
        self.found.append(Lockage(self.loaded.times_ms[-1], loaded_rows, idle_rows))
        self.idle.spent = self.loaded.spent = True
