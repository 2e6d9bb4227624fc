"""What a column of times or row numbers says about the rate, the order and lost rows."""

import math
import re
from dataclasses import dataclass

import numpy as np

from services.files.names import is_time_name, plain
from twin.arrays import Floats, Ints

_NAME = re.compile(
    r"(elapsed_|rel(ative)?_|sample_|unix_|epoch_)?(time(_?stamp)?|zeit|temps|tiempo|tempo)"
    r"(_?(in_)?([mnuμ]?s|sec|secs|seconds?))?|t_([mnuμ]?s|sec)|seconds?|x_value"
    r"|index|idx|unnamed_0|(row|record|sample|scan)(_?(id|n[or]|num|number|index))?"
)
_UNIT = re.compile(r"(?:^|_)([mnuμ]?s|secs?|seconds?)$")
# As in "10 ms" or "1/100 s". Names lose their punctuation, so the factor cannot be trusted.
_FACTOR = re.compile(r"_[xe]?\d+$")
_UNITS_S = {"ms": 1e-3, "us": 1e-6, "μs": 1e-6, "ns": 1e-9}
# A column that names no unit may also count minutes or a spreadsheet's days.
_ANY_UNIT_S = (1.0, 1e-3, 1e-6, 1e-9, 60.0, 86_400.0)
_TOLERANCE = 0.003
# Fewer skips than this may be evenly spread by chance.
_FEWEST_BEATS = 8
# The share of the record's length by which a fine clock may stray from an even one.
_MOST_ASTRAY = 0.001


def is_counter_name(name: str) -> bool:
    return is_time_name(name) or _NAME.fullmatch(plain(name)) is not None


def runs_one_way(values: Floats) -> bool:
    """A vibration turns back as often as it goes on. A clock does only when it starts again."""
    steps = np.diff(values[np.isfinite(values)])
    up, down = int(np.sum(steps > 0)), int(np.sum(steps < 0))
    return max(up, down) >= max(2, 8 * min(up, down))


def unit_s(name: str) -> float | None:
    match = _UNIT.search(plain(name))
    if match is None or _FACTOR.search(plain(name)[: match.start()]):
        return None
    return _UNITS_S.get(match[1], 1.0)


@dataclass(frozen=True)
class Timing:
    # From one sample to the next, in the column's unit, and the share by which that may be off.
    step: float
    doubt: float
    newest_first: bool
    # How many rows are lost before each, oldest first. A new start counts as one.
    lost: Ints
    restarts: int
    uneven: bool

    @classmethod
    def of(cls, times: Floats, rate_hz: float | None, unit: float | None) -> "Timing":
        """`times` run one way. The rate, if known, tells rounded times from lost rows."""
        moves = np.diff(times[np.isfinite(times)])
        newest_first = bool(np.sum(moves < 0) > np.sum(moves > 0))
        times = times[::-1] if newest_first else times
        known = np.flatnonzero(np.isfinite(times))
        steps, rows = np.diff(times[known]), np.diff(known)
        tick = float(np.median(steps[steps > 0]))
        back, single = steps < -2 * tick, np.abs(steps / tick - 1) < 0.55
        lost, restarts = np.zeros(len(times), dtype=np.int64), int(back.sum())
        lost[known[1:][back]] = 1

        passed = np.cumsum(steps[~back])
        step = float(passed[-1] / rows[~back].sum())
        astray = np.ptp(passed - step * np.cumsum(rows[~back]))
        uneven = bool(astray > 3 * max(tick, step))
        whole = cls(abs(step), tick / abs(passed[-1]), newest_first, lost.copy(), restarts, uneven)
        # Only a clock that is finer than the step, and never early, shows single lost rows.
        if single.mean() <= 0.8 or np.mean(~single & ~back & (steps < tick)) >= 1e-3:
            return whole

        step = float(steps[single].mean())
        extra = np.where(single | back, 0, np.round(steps / step) - rows)
        lost[known[1:]] += np.clip(extra, 0, len(times)).astype(np.int64)
        drift = float(np.ptp(np.cumsum(steps[single] - step)))
        uneven = drift > step * max(3, _MOST_ASTRAY * len(times))
        gapped = cls(step, 0.0, newest_first, lost, restarts, uneven)
        # Whole milliseconds at 952 Hz skip one in a steady beat, although no row is lost.
        last_digit = abs(math.remainder(math.log10(step), 1)) < 1e-3
        beats = last_digit and np.count_nonzero(extra) >= _FEWEST_BEATS and astray < 1.5 * tick
        if rate_hz is None:
            return whole if beats else gapped
        closer = whole._misfit(rate_hz, unit) < gapped._misfit(rate_hz, unit)
        doubted = beats or gapped._misfit(rate_hz, unit) > _TOLERANCE
        return whole if doubted and closer and whole.fits(rate_hz, unit) and last_digit else gapped

    def fits(self, rate_hz: float, unit: float | None) -> bool:
        counts_rows = unit is None and self.step == 1
        return counts_rows or self._misfit(rate_hz, unit) < _TOLERANCE + self.doubt

    def _misfit(self, rate_hz: float, unit: float | None) -> float:
        units = _ANY_UNIT_S if unit is None else (unit,)
        return min(abs(self.step * one * rate_hz - 1) for one in units)
