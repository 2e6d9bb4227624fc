"""What the alert engine remembers of a gate."""

from typing import Literal

import numpy as np
from msgspec import Struct, field

from schemas.messages import AlertChange

# Why an excess of strain may be only a new zero: it began without load, or with a leap towards
# zero of this gauge or of the whole logger.
NewZero = Literal["at_rest", "gauge", "logger"]


class Episode(Struct, frozen=True, array_like=True):
    """What has happened under an active alert whose cause comes and goes."""

    # The worst measure so far, the latest time that it held, and whether all was well since.
    measure: float
    latest_ms: int
    abated: bool = False


class AlertState(Struct, frozen=True, kw_only=True):
    # The change that raised each active alert, oldest first.
    active: list[AlertChange] = []
    # By "kind/subject": observations in a row that spoke for raising it or, if active, clearing it.
    streaks: dict[str, int] = {}
    # By the alert's id.
    episodes: dict[str, Episode] = {}


class Pause(Struct, frozen=True, array_like=True):
    """A pause between readings, with the time and the number of the one that ended it."""

    length_ms: int
    end_ms: int
    row: int


class Baseline(Struct, frozen=True, kw_only=True):
    """What the gauges read at rest."""

    previous_ms: int | None = None
    loaded: bool = False
    # Recent readings without load: the head, then the gauges.
    samples: np.ndarray = field(default_factory=lambda: np.empty((0, 0), dtype=np.float32))
    baseline_ue: np.ndarray | None = None


class Run(Struct, frozen=True, array_like=True):
    """Readings in a row in which a gauge was over its limit."""

    length: int
    # Of the latest of them.
    induced_ue: float
    raw_ue: float
    new_zero: NewZero | None


class OverloadState(Struct, frozen=True, kw_only=True):
    """Readings and gauges go by their numbers."""

    rows: int = 0
    baseline: Baseline = field(default_factory=Baseline)
    # The gauges that were over their limits in the latest reading, and whether beyond doubt.
    runs: dict[int, Run] = {}
    confirmed: bool = False
    # The latest lone excesses, as (reading, gauge).
    spikes: list[tuple[int, int]] = []
