"""What the web service needs from whatever runs the twins."""

from concurrent.futures import Future
from typing import Protocol

from schemas.api import About, EstimatePage, GateStatus, MessagePage, Receipt, Trend
from schemas.messages import AlertChange, Event, Notice


class FleetView(Protocol):
    """The read side. Its methods are called from several threads, and may block briefly."""

    def about(self) -> About: ...

    def gates(self) -> list[GateStatus]: ...

    def failure(self) -> str | None:
        """Why the service cannot do its work at present, if it cannot."""

    def estimates(self, gate: str, *, after: int, limit: int) -> EstimatePage: ...

    def messages(self, gate: str, *, after: int, limit: int) -> MessagePage:
        """Whole batches, until they hold `limit` messages."""

    def trend(self, gate: str, *, since_ms: int, until_ms: int, points: int) -> Trend:
        """At most `points` estimates of the span, oldest first, with its first and its last."""

    def alerts(self, gate: str, *, limit: int) -> list[AlertChange]:
        """Newest first."""

    def events(self, gate: str, *, limit: int) -> list[Event]:
        """Newest first."""

    def notices(self, gate: str, *, limit: int) -> list[Notice]:
        """Newest first."""


class Intake(Protocol):
    """The write side."""

    def submit(self, message: bytes) -> Future[Receipt]:
        """Returns at once. InputError or Unavailable from the future means nothing was kept."""


class Unavailable(Exception):
    """A sound request could not be met at present, and may be sent again."""


class NotOffered(Exception):
    """This mode of the service does not keep what was asked for."""
