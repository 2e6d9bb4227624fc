"""Joins the readings of several files in order of time, so that one may fill another's holes.

Each file's rows keep their own order: what is late, repeated or misdated is for the twin to judge.
"""

from collections import deque
from collections.abc import Iterable, Iterator
from itertools import chain, pairwise

import numpy as np

from twin.arrays import Ints
from twin.readings import Readings
from twin.times import DAY_MS

_ROWS_THAT_SHOW_THE_START = 9
_LONGEST_PAUSE_MS = 30 * DAY_MS
_NEVER_MS = np.iinfo(np.int64).max


def start_ms(readings: Readings) -> int:
    """When a file begins, even if its first few rows are misdated."""
    first_ms = readings.time_ms[:_ROWS_THAT_SHOW_THE_START]
    middle_ms = int(np.sort(first_ms)[(len(first_ms) - 1) // 2])
    step_ms = np.median(np.abs(np.diff(first_ms))) if len(first_ms) > 1 else 0
    reach_ms = max(len(first_ms) * step_ms, _LONGEST_PAUSE_MS)
    return int(first_ms[first_ms >= middle_ms - reach_ms].min())


def _with_turns(first_ms: int, batches: Iterable[Readings]) -> Iterator[tuple[Readings, Ints]]:
    """A row dated 2090 takes its turn with the rows after it, and so holds none of them up."""
    for batch, following in pairwise(chain(batches, [None])):
        assert batch is not None
        next_ms = _NEVER_MS if following is None else start_ms(following)
        turns_ms = np.minimum.accumulate(np.minimum(batch.time_ms, next_ms)[::-1])[::-1]
        yield batch, np.maximum(turns_ms, first_ms)


class _Stream:
    def __init__(self, first_ms: int, batches: Iterable[Readings]) -> None:
        self._rest = _with_turns(first_ms, batches)
        self._load()

    def _load(self) -> None:
        loaded = next(self._rest, None)
        self.batch: Readings | None = None if loaded is None else loaded[0]
        self.turns_ms: Ints = np.empty(0, dtype=np.int64) if loaded is None else loaded[1]

    def take(self, until_ms: int) -> tuple[Readings, Ints]:
        assert self.batch is not None
        count = int(np.searchsorted(self.turns_ms, until_ms, side="right"))
        taken = self.batch[:count], self.turns_ms[:count]
        self.batch, self.turns_ms = self.batch[count:], self.turns_ms[count:]
        if not len(self.batch):
            self._load()
        return taken


def merge(files: Iterable[tuple[int, Iterable[Readings]]]) -> Iterator[Readings]:
    """Takes each file's start and its batches. A file is opened only once its turn has come."""
    waiting = deque(sorted(files, key=lambda file: file[0]))
    streams: list[_Stream] = []
    while streams or waiting:
        until_ms = min((int(stream.turns_ms[-1]) for stream in streams), default=_NEVER_MS)
        if waiting and all(waiting[0][0] <= stream.turns_ms[0] for stream in streams):
            streams.append(_Stream(*waiting.popleft()))
        else:
            until_ms = min(until_ms, waiting[0][0] - 1) if waiting else until_ms
            parts, turns_ms = zip(*(stream.take(until_ms) for stream in streams), strict=True)
            if len(parts) == 1:
                yield parts[0]
            else:
                order = np.argsort(np.concatenate(turns_ms), kind="stable")
                yield Readings.concatenate(parts)[order]
        streams = [stream for stream in streams if stream.batch is not None]
