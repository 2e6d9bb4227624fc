"""What a column of times or row numbers says about the rate, the order and lost rows."""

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
_UNITS_S = {"ms": 1e-3, "us": 1e-6, "μs": 1e-6, "ns": 1e-9}
# A column that names no unit may also count minutes or a spreadsheet's days.
_ANY_UNIT_S = (1.0, 1e-3, 1e-6, 1e-9, 60.0, 86_400.0)
_TOLERANCE = 0.003


def is_counter_name(name: str) -> bool:
    return is_time_name(name) or _NAME.fullmatch(plain(name)) is not None


def runs_one_way(values: Floats) -> bool:
    """A vibration turns back as often as it goes on. A clock does only when it starts again."""
    steps = np.diff(values[np.isfinite(values)])
    up, down = int(np.sum(steps > 0)), int(np.sum(steps < 0))
    return max(up, down) >= max(2, 8 * min(up, down))


def unit_s(name: str) -> float | None:
    match = _UNIT.search(plain(name))
    return _UNITS_S.get(match[1], 1.0) if match else None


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
    def of(cls, times: Floats) -> "Timing":
        """`times` run one way."""
        moves = np.diff(times[np.isfinite(times)])
        newest_first = bool(np.sum(moves < 0) > np.sum(moves > 0))
        times = times[::-1] if newest_first else times
        known = np.flatnonzero(np.isfinite(times))
        steps, rows = np.diff(times[known]), np.diff(known)
        tick = float(np.median(steps[steps > 0]))
        back, single = steps < -2 * tick, np.abs(steps / tick - 1) < 0.55
        lost = np.zeros(len(times), dtype=np.int64)
        lost[known[1:][back]] = 1

        # Only a clock that is finer than the step, and never early, shows single lost rows.
        if single.mean() > 0.8 and np.mean(~single & ~back & (steps < tick)) < 1e-3:
            step = float(steps[single].mean())
            extra = np.where(single | back, 0, np.round(steps / step) - rows)
            lost[known[1:]] += np.clip(extra, 0, len(times)).astype(np.int64)
            return cls(step, 0.0, newest_first, lost, int(back.sum()), False)
        passed = np.cumsum(steps[~back])
        step = float(passed[-1] / rows[~back].sum())
        astray = np.ptp(passed - step * np.cumsum(rows[~back]))
        uneven = bool(astray > 3 * max(tick, step))
        return cls(abs(step), tick / abs(passed[-1]), newest_first, lost, int(back.sum()), uneven)

    def fits(self, rate_hz: float, unit: float | None) -> bool:
        if unit is None and self.step == 1:
            return True
        units = _ANY_UNIT_S if unit is None else (unit,)
        return any(abs(self.step * one * rate_hz - 1) < _TOLERANCE + self.doubt for one in units)
