"""What the alert engine remembers of a gate."""

from msgspec import Struct

from schemas.messages import AlertChange


class AlertState(Struct, frozen=True, kw_only=True):
    # The change that raised each active alert, oldest first.
    active: list[AlertChange] = []
    # By "kind/subject": observations in a row that spoke for raising it or, if active, clearing it.
    streaks: dict[str, int] = {}
