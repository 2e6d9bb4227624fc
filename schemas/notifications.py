"""What a webhook receives, and what the queue of notifications holds."""

from typing import Literal

from msgspec import Struct

from schemas.lifecycle import AlertRecord
from schemas.messages import Instant
from schemas.settings.notifications import Step

Cause = Literal["workers", "kafka", "influxdb", "twin", "store", "service"]


class Outage(Struct, frozen=True, kw_only=True):
    """A lasting failure of the service itself, which leaves gates unwatched."""

    id: str
    cause: Cause
    gates: list[str]
    # What was wrong with the first of them, and the remedy.
    reason: str
    began: Instant
    ended: Instant | None = None


class Notification(Struct, frozen=True, kw_only=True):
    """One step of one alert, for one route. Delivered at least once: drop a repeated `id`."""

    id: str
    route: str
    step: Step | Literal["test"]
    # When the step happened: for a raising or clearing, the time of the reading behind it.
    time: Instant
    # All of it in one line, for chat programs.
    text: str
    # As it stood when this was queued. None in a test.
    alert: AlertRecord | None
    link: str | None = None
    # If set, `alert` only stands in for it, for receivers that know nothing but alerts.
    outage: Outage | None = None
    version: Literal[1] = 1


class Delivery(Struct, frozen=True, kw_only=True):
    """How one notification fares."""

    notification: Notification
    state: Literal["waiting", "shelved", "sent", "refused", "dismissed"]
    queued: Instant
    attempts: int
    next_attempt: Instant | None
    error: str
    # The recipients for whom the mail server has taken it.
    reached: list[str]


class Queue(Struct, frozen=True, kw_only=True):
    """What `gatetwin notifications list` shows."""

    deliveries: list[Delivery]
    # Alerts from old readings, or shelved ones, of which nobody has been told yet.
    held: list[AlertRecord]
    version: Literal[1] = 1
