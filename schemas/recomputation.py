"""What `gatetwin recompute` tells a gate's worker, in order with the gate's readings."""

from typing import Annotated, Literal

from msgspec import Meta, Struct

from schemas.messages import Estimate, Event, Notice
from schemas.state.basis import Basis

RunName = Annotated[str, Meta(pattern=r"^[0-9a-f-]{1,40}$(?!\n)")]


class _Message(Struct, frozen=True, kw_only=True, tag_field="recompute"):
    # The worker answers under this name and at this time.
    run: RunName
    sent_ms: int
    version: Literal[1] = 1


class Question(_Message, frozen=True, kw_only=True, tag="question"):
    """Changes nothing, and asks how far the gate has got."""


class Span(_Message, frozen=True, kw_only=True, tag="span"):
    """Replaces the results after one time, up to and with another. None is the beginning."""

    after_ms: int | None
    until_ms: int
    estimates: list[Estimate]
    notices: list[Notice]


class Handover(_Message, frozen=True, kw_only=True, tag="handover"):
    """The new state. It is declined if the gate has had readings or events that it lacks."""

    state: bytes
    # Results after this time are of the old state.
    after_ms: int | None
    # What the sender knew the old state to have had: its newest reading, and its latest event.
    known_ms: int | None
    known_event: str | None
    # The notices after `after_ms`, and the events that were not on record.
    notices: list[Notice] = []
    events: list[Event] = []


class Answer(Struct, frozen=True, kw_only=True):
    """The gate before the message. It travels as a point of the measurement `recomputation`."""

    basis: Basis
    readings: int
    latest_ms: int | None
    estimated_ms: int | None
    latest_event: str | None
    accepted: bool = False
    alerts_ended: int = 0
    alerts_raised: int = 0
    version: Literal[1] = 1


Recomputation = Question | Span | Handover
