"""How far a worker has got with one partition, and whether it gets any further."""

from dataclasses import dataclass, field

# No message takes this long.
STUCK_MS = 30_000


@dataclass
class Counts:
    messages: int = 0
    readings: int = 0
    estimates: int = 0
    dead_letters: int = 0


@dataclass
class Progress:
    # When this worker took the partition, and what it has done since.
    taken_ms: int
    counts: Counts = field(default_factory=Counts)
    lag: int = 0
    # A busy partition is never quite empty: level is having done all that the last look found.
    level: bool = False
    _level_ms: int | None = None
    _end: int | None = None

    def look(self, next_offset: int, end: int, now_ms: int) -> None:
        self.lag = max(end - next_offset, 0)
        self.level = next_offset >= (end if self._end is None else self._end)
        self._end = end
        if self.level:
            self._level_ms = now_ms

    def behind_s(self, now_ms: int) -> float:
        """For how long the worker has not been level."""
        return max(now_ms - (self._level_ms or self.taken_ms), 0) / 1_000
