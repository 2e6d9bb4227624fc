"""A logger's wall clock as UTC, across daylight saving.

The hour that repeats in autumn is told apart by the order of the rows: the clock steps back once.
"""

from datetime import datetime, timedelta, tzinfo

import numpy as np
from msgspec import Struct

from twin.arrays import Flags, Ints
from twin.times import DAY_MS, MINUTE_MS

# A smaller step back is a clock being set, or a row repeated.
_SEASONAL_STEP_MS = 5 * MINUTE_MS


class Pace(Struct, kw_only=True):
    """Where the rows so far have left the clock, in UTC."""

    last_ms: int | None = None
    interval_ms: int = 0


def to_utc(time_ms: Ints, in_utc: Flags, place: tzinfo, pace: Pace) -> tuple[Ints, Flags]:
    """Also which times the place skips in spring. Moves `pace` on."""
    before_ms, after_ms = _offsets_ms(time_ms, place) * ~in_utc
    utc_ms = time_ms - before_ms
    repeated = np.flatnonzero(before_ms > after_ms)
    if len(repeated):
        for rows in np.split(repeated, np.flatnonzero(np.diff(repeated) > 1) + 1):
            _settle(utc_ms, rows, int(before_ms[rows[0]] - after_ms[rows[0]]), pace)
    pace.last_ms, pace.interval_ms = _pace_before(utc_ms, len(utc_ms), pace)
    return utc_ms, before_ms < after_ms


def _offsets_ms(wall_ms: Ints, place: tzinfo) -> Ints:
    """(2, rows): by the rule before a change and by that after it. Mostly they are the same."""

    def offset_ms(at_ms: int, fold: int) -> int:
        moment = datetime(1970, 1, 1, tzinfo=place) + timedelta(milliseconds=at_ms)
        return (moment.replace(fold=fold).utcoffset() or timedelta()) // timedelta(milliseconds=1)

    if place.utcoffset(None) is not None:
        return np.full((2, len(wall_ms)), offset_ms(0, 0))
    days, day_of_row = np.unique(wall_ms // DAY_MS, return_inverse=True)
    ends = [(offset_ms(day * DAY_MS, 0), offset_ms((day + 1) * DAY_MS, 1)) for day in days.tolist()]
    offsets_ms = np.array(ends, dtype=np.int64).reshape(-1, 2)[day_of_row].T
    for row in np.flatnonzero(offsets_ms[0] != offsets_ms[1]):
        offsets_ms[:, row] = offset_ms(int(wall_ms[row]), 0), offset_ms(int(wall_ms[row]), 1)
    return offsets_ms


def _settle(utc_ms: Ints, rows: Ints, shift_ms: int, pace: Pace) -> None:
    """Moves those of a run of rows that belong to the hour's second pass."""
    last_ms, _ = _pace_before(utc_ms, rows[0], pace)
    ahead_ms = utc_ms[min(rows[-1] + 1, len(utc_ms) - 1)] - utc_ms[rows[-1]] - shift_ms
    # A record that starts or resumes within the hour belongs with what follows it.
    resumes = last_ms is None or utc_ms[rows[0]] - last_ms > ahead_ms
    if resumes and 0 < ahead_ms <= shift_ms and (np.diff(utc_ms[rows]) > 0).all():
        utc_ms[rows] += shift_ms
        return
    for row in rows:
        last_ms, interval_ms = _pace_before(utc_ms, row, pace)
        if last_ms is None:
            continue
        back_ms = last_ms - utc_ms[row]
        hourly = (interval_ms or ahead_ms) >= shift_ms
        if back_ms > _SEASONAL_STEP_MS or (back_ms == 0 and hourly):
            utc_ms[row] += shift_ms


def _pace_before(utc_ms: Ints, row: int, pace: Pace) -> tuple[int | None, int]:
    if row == 0:
        return pace.last_ms, pace.interval_ms
    last_ms = int(utc_ms[row - 1])
    previous_ms = int(utc_ms[row - 2]) if row > 1 else pace.last_ms
    return last_ms, 0 if previous_ms is None else last_ms - previous_ms
