"""What can go wrong with a simulated gate, its gauges and its record."""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from twin.arrays import Flags, Ints


class FaultKind(NamedTuple):
    # What it acts on. A fault of "one gauge" picks a gauge near the gap unless it is given one.
    scope: Literal["gauges", "one gauge", "loads", "gate", "record"]
    # Always there, for a while, from some time on, or at one instant.
    timing: Literal["always", "spell", "onward", "instant"]
    size: float | None
    meaning: str


KINDS = {
    "offsets": FaultKind("gauges", "always", 3000, "offsets from 40% of SIZE up to SIZE µε"),
    "drift": FaultKind("gauges", "always", 10, "steady drifts, with a deviation of SIZE µε a year"),
    "gain": FaultKind("gauges", "always", 0.03, "gain errors, with a deviation of SIZE"),
    "spikes": FaultKind("gauges", "always", 0.002, "a share SIZE of values is 300 to 3,000 µε off"),
    "nans": FaultKind("gauges", "always", 0.002, "a share SIZE of values is missing"),
    "rezero": FaultKind("one gauge", "onward", None, "is set to read zero"),
    "dead": FaultKind("one gauge", "spell", None, "reads exactly 0"),
    "stuck": FaultKind("one gauge", "spell", None, "repeats one value"),
    "noisy": FaultKind("one gauge", "spell", 60, "has SIZE µε of added noise"),
    "loose": FaultKind("one gauge", "spell", 0.3, "reads only a share SIZE of its strain"),
    "no-temperatures": FaultKind("loads", "spell", None, "both temperatures are missing"),
    "no-levels": FaultKind("loads", "spell", None, "both water levels are missing"),
    "jump": FaultKind("gate", "instant", 60, "a barge lengthens the gap by SIZE cm"),
    "repair": FaultKind("gate", "instant", None, "new quoin blocks, with their event"),
    "shallow-gap": FaultKind("gate", "always", 0.635, "the gap is SIZE mm deep and can close"),
    "outage": FaultKind("record", "spell", None, "nothing is recorded"),
    "repeated-rows": FaultKind("record", "always", 0.02, "a share SIZE of rows comes twice"),
    "clock-back": FaultKind("record", "onward", 300, "the clock is SIZE seconds behind"),
    "late-reading": FaultKind("record", "instant", 3600, "one reading arrives SIZE seconds late"),
    "misdated": FaultKind("record", "instant", None, "one reading is dated 2090"),
}
_SIZED_AS_SHARES = ("gain", "spikes", "nans", "loose", "repeated-rows")


@dataclass(frozen=True)
class Fault:
    """One of KINDS, from its start up to its end. None stands for no limit, or for the default."""

    kind: str
    start_ms: int | None = None
    end_ms: int | None = None
    gauge: str | None = None
    size: float | None = None

    def __post_init__(self) -> None:
        if self.kind not in KINDS:
            raise ValueError(f"there is no fault {self.kind!r}; choose from {', '.join(KINDS)}")
        kind = KINDS[self.kind]
        if kind.timing in ("instant", "onward") and self.start_ms is None:
            raise ValueError(f"{self.kind} needs a start")
        if kind.timing == "instant" and self.end_ms is not None:
            raise ValueError(f"{self.kind} happens at one instant and has no end")
        if self.start_ms is not None and self.end_ms is not None and self.end_ms <= self.start_ms:
            raise ValueError(f"{self.kind} must end after it starts")
        if self.gauge is not None and kind.scope not in ("gauges", "one gauge"):
            raise ValueError(f"{self.kind} is not a fault of a gauge")
        if self.size is not None and kind.size is None:
            raise ValueError(f"{self.kind} has no size")
        most = 1 if self.kind in _SIZED_AS_SHARES else 1e9
        if self.size is not None and not 0 <= self.size <= most:
            raise ValueError(f"the size of {self.kind} must be a number from 0 to {most:,.0f}")

    @property
    def amount(self) -> float:
        size = KINDS[self.kind].size if self.size is None else self.size
        return math.nan if size is None else size

    def began_ms(self, installed_ms: int) -> int:
        return installed_ms if self.start_ms is None else self.start_ms

    def active(self, time_ms: Ints) -> Flags:
        active = np.ones(len(time_ms), dtype=bool)
        if self.start_ms is not None:
            active &= time_ms >= self.start_ms
        if self.end_ms is not None:
            active &= time_ms < self.end_ms
        return active


# What sound gauges do in the field.
FIELD_FAULTS = tuple(Fault(kind) for kind in ("offsets", "drift", "gain", "spikes", "nans"))
