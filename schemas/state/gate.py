"""A gate's whole state. Its size does not grow with the gate's age."""

from msgspec import Struct

from schemas.messages import Event, Notice
from schemas.state.alerts import AlertState
from schemas.state.diagnosis import Belief, GaugeHealth, Order, Window
from schemas.state.outlook import OutlookState


class Counts(Struct, frozen=True, kw_only=True):
    """Every reading received is in exactly one of these."""

    used: int = 0
    duplicate: int = 0
    late: int = 0
    misdated: int = 0
    # Without both water levels.
    unusable: int = 0
    # Dated far ahead, and waiting for the next reading to confirm it. At most one.
    held: int = 0


class Life(Struct, frozen=True, kw_only=True):
    """What events have told the twin."""

    repaired_ms: int | None = None
    # Events dated well ahead of the readings wait here, in order of time.
    pending: list[Event] = []
    # Digests of the latest events, so that one sent twice counts once.
    seen: list[str] = []


class GateState(Struct, frozen=True, kw_only=True):
    # These change with every reading, and are small.
    counts: Counts
    order: Order
    window: Window
    life: Life
    alerts: AlertState
    # Why the latest readings gave no estimate.
    notice: Notice | None = None
    unknown_gauges: list[str] = []
    estimated_ms: int | None = None

    # These change once per observation or event, and are otherwise the same objects.
    belief: Belief | None = None
    gauges: GaugeHealth
    outlook: OutlookState

    @property
    def latest_ms(self) -> int | None:
        """The time of the newest reading accepted."""
        return self.order.latest_ms
