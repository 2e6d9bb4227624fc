"""Puts a file whose rows are not oldest first in order, by way of a temporary file."""

from collections.abc import Callable, Iterable, Iterator
from tempfile import TemporaryFile

import numpy as np

from services.files.converter import Rows
from twin.arrays import Flags, Floats, Ints

_ROWS_AT_A_TIME = 8_192
# A logger's own file steps back now and then, and those rows are late or repeated.
_SHARE_OF_STEPS_BACK = 0.2


def share_backwards(time_ms: Ints | Floats) -> float:
    steps = np.diff(time_ms)
    return int((steps < 0).sum()) / max(int((steps != 0).sum()), 1)


def is_unsorted(time_ms: Ints) -> bool:
    return share_backwards(time_ms) > _SHARE_OF_STEPS_BACK


def sort_rows(
    parts: Iterable[Rows], to_utc: Callable[[Ints, Flags], Ints]
) -> Iterator[tuple[Ints, Floats]]:
    """Times in UTC with their values. Only the times are held in memory."""
    times, flags, width = [], [], 0
    with TemporaryFile() as spill:
        for rows in parts:
            spill.write(rows.values.tobytes())
            times.append(rows.time_ms)
            flags.append(rows.in_utc)
            width = rows.values.shape[1]
        time_ms, in_utc = np.concatenate(times), np.concatenate(flags)
        # Reversed first, so that the hour which repeats in autumn is met in its true order.
        logged = np.arange(len(time_ms))[:: -1 if share_backwards(time_ms) > 0.5 else 1]
        utc_ms = to_utc(time_ms[logged], in_utc[logged])
        order = np.argsort(utc_ms, kind="stable")
        for first in range(0, len(order), _ROWS_AT_A_TIME):
            chosen = order[first : first + _ROWS_AT_A_TIME]
            values = np.empty((len(chosen), width))
            for row, stored in zip(values, logged[chosen].tolist(), strict=True):
                spill.seek(stored * row.nbytes)
                spill.readinto(row.data)
            yield utc_ms[chosen], values
