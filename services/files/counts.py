"""Times written as one number: a spreadsheet's days, or the time since 1970."""

from collections.abc import Sequence
from datetime import date
from typing import Literal

import numpy as np

from twin.arrays import Floats
from twin.times import DAY_MS, SECOND_MS, to_ms

Count = Literal["days", "s", "ms", "us", "ns"]

_SPREADSHEET_ZERO_MS = to_ms(date(1899, 12, 30))
_MS_IN: dict[Count, float] = {"days": DAY_MS, "s": SECOND_MS, "ms": 1, "us": 1e-3, "ns": 1e-6}
# Narrow enough that no number fits two kinds, and that a stopwatch's seconds seldom fit any.
_EARLIEST_MS, _LATEST_MS = to_ms(date(1972, 1, 1)), to_ms(date(2150, 1, 1))


def kind_of_count(numbers: Floats) -> Count | None:
    """The kind that makes dates of most of the numbers."""
    for kind in _MS_IN:
        if 2 * np.isfinite(count_to_ms(numbers, kind)).sum() > len(numbers):
            return kind
    return None


def count_to_ms(numbers: Floats, kind: Count, cells: Sequence[str] = ()) -> Floats:
    """NaN for what is no date. Days are on the wall clock, and the others in UTC."""
    numbers = np.where(np.abs(numbers) < 1e30, numbers, np.nan)
    time_ms = numbers * _MS_IN[kind] + (_SPREADSHEET_ZERO_MS if kind == "days" else 0)
    if kind == "days" and cells:
        # A whole second is seldom a short decimal of a day, and was rounded on saving.
        decimals = max(len(cell.strip().replace(",", ".").partition(".")[2]) for cell in cells)
        seconds_ms = np.round(time_ms, -3)
        near = np.abs(time_ms - seconds_ms) <= DAY_MS * 10.0**-decimals
        time_ms = np.where(near, seconds_ms, time_ms)
    return np.where((time_ms >= _EARLIEST_MS) & (time_ms < _LATEST_MS), np.round(time_ms), np.nan)
