"""When a file's rows are due, so that several files can be merged without reordering any."""

from bisect import bisect_right

import numpy as np

from twin.arrays import Ints


def due_times(time_ms: Ints) -> Ints:
    """The rows' times, except that a row that is out of order goes with the one before it.

    Otherwise a row dated 2090 would hold back the rest of its file, and one dated 1970 would
    let its file jump the queue. The rows in order are the longest run that never goes back.
    """
    if (np.diff(time_ms) >= 0).all():
        return time_ms
    ends_ms: list[int] = []
    ranks = []
    for one_ms in time_ms.tolist():
        rank = bisect_right(ends_ms, one_ms)
        ends_ms[rank : rank + 1] = [one_ms]
        ranks.append(rank)
    in_order = np.zeros(len(time_ms), dtype=bool)
    wanted = len(ends_ms) - 1
    for row in reversed(range(len(ranks))):
        if ranks[row] == wanted:
            in_order[row], wanted = True, wanted - 1
    return np.maximum.accumulate(np.where(in_order, time_ms, time_ms[in_order][0]))
