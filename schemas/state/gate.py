"""A gate's whole state. Its size does not grow with the gate's age."""

from msgspec import Struct, field

from schemas.messages import Estimate, Event, Notice, ReadingCounts
from schemas.state.alerts import AlertState, OverloadState, Pause
from schemas.state.basis import Basis
from schemas.state.diagnosis import Belief, GaugeHealth, Order, Window
from schemas.state.outlook import OutlookState, Point


class Life(Struct, frozen=True, kw_only=True):
    """What events have told the twin."""

    repaired_ms: int | None = None
    # Events dated well ahead of the readings wait here, in order of time.
    pending: list[Event] = []
    # Digests of the latest events, so that one sent twice counts once.
    seen: list[str] = []
    # The times of the last so many of these, and the newest time of any that was forgotten.
    seen_ms: list[int] = []
    forgotten_ms: int | None = None
    # The name of the latest recomputation, and the newest reading of any history that it replaced.
    recomputed: tuple[str, int] | None = None


class GateState(Struct, frozen=True, kw_only=True):
    # These change with every reading, and are small.
    counts: ReadingCounts
    order: Order
    window: Window
    life: Life
    alerts: AlertState
    # Why the latest readings gave no estimate.
    notice: Notice | None = None
    unknown_gauges: list[str] = []
    estimated_ms: int | None = None
    # The longest recent pauses between readings.
    pauses: list[Pause] = []
    overload: OverloadState = field(default_factory=OverloadState)
    # The gaps of the latest lockages, against which a jump shows.
    recent_gaps: list[Point] = []
    # None in a state that was stored before there were fingerprints.
    basis: Basis | None = None

    # These change once per observation or event, and are otherwise the same objects.
    belief: Belief | None = None
    gauges: GaugeHealth
    outlook: OutlookState
    estimate: Estimate | None = None

    @property
    def latest_ms(self) -> int | None:
        """The time of the newest reading accepted."""
        return self.order.latest_ms
