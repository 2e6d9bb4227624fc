"""Follows a gate's logger files as they grow, rotate and appear, in order of time.

Each batch comes with a position. Whoever stores the two together can stop at any moment: a
follower that starts from that position gives the rows after the batch.
"""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from schemas.settings import GateSettings
from services.files.block import Warn
from services.files.following.marks import decode_marks, encode_marks
from services.files.following.roster import Roster
from services.files.following.source import Replaced, Source
from services.files.growing import read_more
from twin.arrays import Floats
from twin.readings import Readings

PIECE_BYTES = 1 << 20

# A first look, which only has to show when a file's rows are due.
_GLANCES_IN_A_PIECE = 32
# Small files are gathered into one batch, since each batch costs a write to disk.
_ROWS_TO_GATHER = 2_000
_WARNINGS_REMEMBERED = 256


@dataclass(frozen=True)
class Batch:
    # Never empty.
    readings: Readings
    position: bytes


class Follower:
    def __init__(
        self,
        patterns: Sequence[str | Path],
        gate_settings: GateSettings,
        gauges: tuple[str, ...],
        position: bytes | None = None,
        *,
        load_ranges: Floats | None,
        warn: Warn,
        piece_bytes: int = PIECE_BYTES,
    ) -> None:
        self._warn, self._piece_bytes = warn, piece_bytes
        self._said: dict[str, None] = {}
        # What keeps files from being read at present. Each is also given to `warn` as it arises.
        self.problems: list[str] = []
        marks = [] if position is None else decode_marks(position)
        self._lost_position = marks is None
        read = partial(read_more, settings=gate_settings, gauges=gauges, load_ranges=load_ranges)
        absolute = [os.path.abspath(os.path.expanduser(pattern)) for pattern in patterns]
        self._roster = Roster(absolute, marks or [], read, self._warn_once)

    @property
    def files(self) -> list[Path]:
        """Those that are followed, as of the last poll."""
        return sorted(self._roster.sources)

    @property
    def behind(self) -> bool:
        """Whether the last poll left rows for the next."""
        return any(source.is_behind for source in self._roster.sources.values())

    def poll(self) -> Batch | None:
        """The next rows, or None if there are none at present. It does not wait."""
        if self._lost_position:
            self._lost_position = False
            self._warn(
                "The stored position in the files is damaged, or from another version of "
                "gatetwin. They are read from the top; repeated readings count once."
            )
        self._roster.scan()
        parts: list[Readings] = []
        try:
            while sum(map(len, parts)) < _ROWS_TO_GATHER and (part := self._merge()) is not None:
                parts.append(part)
        except Replaced:
            # No other file may overtake it. The next scan finds where it went.
            pass
        known, self.problems = self.problems, self._roster.problems
        for problem in self.problems:
            if problem not in known:
                self._warn(problem)
        return (
            Batch(Readings.concatenate(parts), encode_marks(self._roster.marks)) if parts else None
        )

    def _merge(self) -> Readings | None:
        """The rows of all files up to the time at which the first loaded piece ends."""
        front = self._load_front()
        while self._roster.needs_scan or self._close_open_lines(front):
            if self._roster.needs_scan:
                self._roster.scan()
            front = self._load_front()
        if not front:
            return None
        horizon_ms = min(source.horizon_ms for source in front)
        parts, due_ms = zip(*(source.take(horizon_ms) for source in front), strict=True)
        return Readings.concatenate(parts)[np.argsort(np.concatenate(due_ms), kind="stable")]

    def _load_front(self) -> list[Source]:
        """Only files whose rows are due stay in memory, and they share it."""
        glance_bytes = max(self._piece_bytes // _GLANCES_IN_A_PIECE, 1)
        waiting: list[tuple[int, Path, Source]] = []
        sources = [source for source in self._roster.sources.values() if source.is_behind]
        for source in sources:
            if source.next_ms is None:
                source.load(glance_bytes if len(sources) > 1 else self._piece_bytes)
                if len(sources) > _GLANCES_IN_A_PIECE:
                    source.unload()
            if source.next_ms is not None:
                waiting.append((source.next_ms, source.path, source))

        front: list[Source] = []
        horizon_ms = np.inf
        for next_ms, _, source in sorted(waiting):
            if next_ms > horizon_ms:
                source.unload()
                continue
            source.load(max(self._piece_bytes // (len(front) + 1), glance_bytes))
            if source.next_ms is not None:
                front.append(source)
                horizon_ms = min(horizon_ms, source.horizon_ms)
        return front

    def _close_open_lines(self, front: list[Source]) -> bool:
        """A last line stops waiting for its line end once another file has taken over."""
        sources = self._roster.sources.values()
        waiting = [source for source in sources if source.has_open_line]
        if not waiting:
            return False
        horizon_ms = min((source.horizon_ms for source in front), default=-np.inf)
        newest_ns = max(source.mark.modified_ns for source in sources if source.size)
        overtaken = [
            source
            for source in waiting
            if (
                source.mark.modified_ns < newest_ns
                if source.mark.last_ms is None
                else source.mark.last_ms < horizon_ms
            )
        ]
        for source in overtaken:
            source.load_open_line(self._piece_bytes)
        return bool(overtaken)

    def _warn_once(self, message: str) -> None:
        """The reader starts afresh with each piece, and would say the same of each."""
        if message not in self._said:
            self._warn(message)
            self._said[message] = None
            if len(self._said) > _WARNINGS_REMEMBERED:
                del self._said[next(iter(self._said))]
