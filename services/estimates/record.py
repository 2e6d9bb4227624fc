"""What a source knows of one gate."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from schemas.messages import AlertChange, Estimate, Notice
from schemas.state.diagnosis import GaugeHealth
from schemas.state.gate import GateState
from twin.arrays import Floats
from twin.times import to_ms

# More than a printed chart can show.
HISTORY_POINTS = 500

# Time in ms, then the gap's 5%, 50% and 95% points.
Point = tuple[float, float, float, float]


@dataclass(frozen=True)
class GateRecord:
    estimate: Estimate
    # Where it came from, as the end of a sentence "Estimates are from ...".
    source: str
    # The rest is filled in only for a report. None: the source does not keep it.
    history: Floats = field(default_factory=lambda: np.empty((0, 4)))
    alerts: list[AlertChange] | None = None
    gauges: GaugeHealth | None = None
    repaired_ms: int | None = None
    # Why later readings gave no estimate.
    notice: Notice | None = None

    def with_state(self, state: GateState) -> "GateRecord":
        return replace(
            self,
            alerts=state.alerts.active,
            gauges=state.gauges,
            repaired_ms=state.life.repaired_ms,
            notice=state.notice,
        )


# For each gate asked for: its record, or why the source has none.
Findings = dict[str, GateRecord | str]


def point_of(estimate: Estimate) -> Point:
    return to_ms(estimate.time), estimate.gap_cm.p05, estimate.gap_cm.p50, estimate.gap_cm.p95


def stretch_ms(first_ms: float, last_ms: float) -> int:
    return int(last_ms - first_ms) // HISTORY_POINTS + 1


def thinned(points: Iterable[Point] | Floats) -> Floats:
    """Oldest first: the first point, and the last of each stretch of time."""
    table = np.array(points, dtype=float).reshape(-1, 4)
    table = table[np.argsort(table[:, 0], kind="stable")]
    stretches = (table[:, 0] - table[0, 0]) // stretch_ms(table[0, 0], table[-1, 0])
    kept = np.r_[np.diff(stretches) > 0, True]
    kept[0] = True
    return table[kept]
