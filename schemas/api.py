"""What the HTTP service is asked, and what it answers."""

from datetime import UTC, datetime
from typing import Annotated, Literal

from msgspec import Meta, Struct

from schemas.lifecycle import Selection
from schemas.messages import (
    AlertChange,
    Estimate,
    Event,
    GateId,
    Instant,
    Notice,
    Reading,
    ReadingCounts,
    Spread,
)
from schemas.settings.embedded import Right


class ListQuery(Struct, forbid_unknown_fields=True):
    limit: Annotated[int, Meta(ge=1, le=10_000)] = 1_000


class PageQuery(ListQuery):
    after: Annotated[int, Meta(ge=0, le=2**62)] = 0


class SpanQuery(Struct, forbid_unknown_fields=True):
    since: Instant = datetime.min.replace(tzinfo=UTC)
    until: Instant = datetime.max.replace(tzinfo=UTC)
    points: Annotated[int, Meta(ge=4, le=10_000)] = 800


class AlertQuery(ListQuery):
    state: Selection = "open"
    gate: GateId | None = None
    # How the id begins.
    prefix: Annotated[str, Meta(max_length=64)] = ""


class AuditQuery(PageQuery):
    gate: GateId | None = None


class FleetQuery(Struct):
    # Leaves out the estimates' long lists: the forecast, the evidence and each gauge's values.
    brief: bool = False


class Health(Struct, frozen=True, omit_defaults=True):
    status: Literal["ok"]
    # As in About.
    problems: list[str] = []


class Identity(Struct, frozen=True, kw_only=True):
    """Whom the service takes the caller for."""

    # None where the service has no users.
    name: str | None
    may: list[Right]


class Receipt(ReadingCounts, frozen=True, kw_only=True):
    """The answer to a POST, given once all of it is on disk.

    The counts and `waiting` add up to `readings`, so `held` is -1 when a held reading is settled.
    """

    # Stored for a gate whose twin cannot run, and processed once it can.
    waiting: int = 0
    readings: int
    events: int
    estimates: int
    alerts: list[AlertChange]
    notices: list[Notice]
    version: Literal[1] = 1


class Refusal(Struct, frozen=True):
    """The body of every answer with a status of 400 or more."""

    error: str


class About(Struct, frozen=True, kw_only=True):
    """What holds for the whole service at present."""

    gatetwin: str
    simulated: bool
    stale_after_minutes: float
    mode: Literal["embedded", "fleet"] = "embedded"
    longest_shelf_days: float | None = None
    # What to watch for in the demo.
    story: list[str] = []
    # Troubles that a restart would not mend, such as notifications that cannot be delivered.
    problems: list[str] = []
    version: Literal[1] = 1


class FleetSummary(Struct, frozen=True, kw_only=True):
    """What the gates' latest estimates say together. It never flows back into a twin."""

    # The ratio that all gates share, if they share one. None until a gate has an estimate.
    b_ratio: Spread | None
    gates_pooled: int
    version: Literal[1] = 1


class Feed(Struct, frozen=True, kw_only=True):
    """How the service fares in fetching a gate's readings by itself."""

    catching_up: bool = False
    # What keeps readings from arriving at present.
    errors: list[str] = []
    # The latest remarks on files that could be read.
    warnings: list[str] = []


class GateStatus(Struct, frozen=True, kw_only=True):
    gate: GateId
    estimate: Estimate | None
    # Those that are active.
    alerts: list[AlertChange]
    # Why the latest readings gave no estimate.
    notice: Notice | None
    latest_reading: Instant | None
    counts: ReadingCounts
    # In a fleet: readings that are in dead letters, and so in none of the counts.
    dead_lettered: int = 0
    # The gaps at which ratings B, C, D, F and CF begin.
    rating_limits_cm: list[float]
    feed: Feed = Feed()
    lock: str | None = None
    # The longest recent pause between readings, and the silence that raises `gate_silent`.
    usual_pause_minutes: float = 0.0
    silent_after_minutes: float | None = None
    version: Literal[1] = 1


class EstimatePage(Struct, frozen=True, kw_only=True):
    """Estimates in the order they were made. Pass `next` as `after` to get those that follow."""

    estimates: list[Estimate]
    next: int
    version: Literal[1] = 1


class MessagePage(Struct, frozen=True, kw_only=True):
    """Readings and events as they arrived, used or not. `next` is as in EstimatePage."""

    messages: list[Reading | Event]
    next: int
    version: Literal[1] = 1


class TrendPoint(Struct, frozen=True, kw_only=True):
    """The part of an estimate that is charted."""

    time: Instant
    gap_cm: Spread
    rul_years: Spread
    b_ratio: Spread


class Trend(Struct, frozen=True, kw_only=True):
    """A span's `total` estimates, thinned to `points` if they are many."""

    total: int
    points: list[TrendPoint]
    version: Literal[1] = 1
