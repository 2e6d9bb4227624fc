"""What becomes of an alert in the control room: its record, and the audit trail behind it."""

from typing import Annotated, Literal

from msgspec import Meta, Struct

from schemas.messages import AlertKind, GateId, Instant, Severity

Standing = Literal["active", "acknowledged", "shelved", "cleared"]
# "open" is all that has not cleared, or still needs attention.
Selection = Literal["open", "all", "active", "acknowledged", "shelved", "cleared"]
Action = Literal["raised", "acknowledged", "shelved", "unshelved", "cleared"]
Person = Annotated[str, Meta(min_length=1, max_length=100)]
Comment = Annotated[str, Meta(max_length=2_000)]


class Remark(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """The body of a request to acknowledge or unshelve an alert."""

    by: Person
    comment: Comment = ""

    def __post_init__(self) -> None:
        if not self.by.strip():
            raise ValueError("`by` must name who does this")


class ShelveRequest(Remark, frozen=True, kw_only=True, forbid_unknown_fields=True):
    until: Instant


class Handling(Struct, frozen=True, kw_only=True):
    """Who acknowledged or shelved an alert, and when. Only a shelving has `until`."""

    by: str
    time: Instant
    comment: str = ""
    until: Instant | None = None


class AlertRecord(Struct, frozen=True, kw_only=True):
    """One alert, from its raising to its clearing. `raised` and `cleared` are readings' times."""

    id: str
    gate: GateId
    kind: AlertKind
    subject: str = ""
    severity: Severity
    message: str
    raised: Instant
    state: Standing
    # Whether it waits for somebody: active, or critical and cleared of late without being seen.
    needs_attention: bool
    acknowledged: Handling | None = None
    shelved: Handling | None = None
    cleared: Instant | None = None
    cleared_message: str = ""
    version: Literal[1] = 1


class AuditEntry(Struct, frozen=True, kw_only=True):
    """One step in an alert's life, stamped by the service's clock. Entries are only ever added."""

    number: int
    time: Instant
    alert: str
    gate: GateId
    kind: AlertKind
    subject: str = ""
    action: Action
    # Empty for the twin's decisions, and for a shelving that ran out.
    by: str = ""
    # What the person wrote, or the twin's message.
    comment: str = ""
    until: Instant | None = None
    # Taken over at `time` from an older database or another store. Nobody is notified of it.
    imported: bool = False
    version: Literal[1] = 1
