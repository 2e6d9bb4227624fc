"""What a worker could not use, as it stands on the dead-letter topic."""

from typing import Literal

import msgspec
from msgspec import Struct

from schemas.messages import Instant

Cause = Literal[
    "undecodable",
    "key",
    "too_large",
    "unknown_gate",
    "no_twin",
    "refused",
    "twin_failed",
    "influxdb_refused",
]


class DeadLetter(Struct, frozen=True, kw_only=True):
    """A message and why it was set aside. JSON carries `key` and `value` in base64."""

    cause: Cause
    reason: str
    topic: str
    partition: int
    offset: int
    sent: Instant
    key: bytes | None
    value: bytes | None
    # Whether `value` is only the beginning of a message too large for the topic.
    truncated: bool = False
    # For `influxdb_refused`: the message's points in line protocol, so that they can be had again.
    points: list[str] = []
    version: Literal[1] = 1


# What became of letters is kept on the topic of positions, under keys that no gate can have.
CAUGHT_UP_KEY = "caught-up/"
RESENT_KEY = "resent/"


class CaughtUp(Struct, frozen=True, kw_only=True):
    """A mended gate has by itself absorbed its messages from one offset to another, inclusive."""

    gate: str
    partition: int
    first_offset: int
    last_offset: int
    version: Literal[1] = 1


def caught_up_record(done: CaughtUp) -> tuple[bytes, bytes]:
    """The value and the key."""
    key = f"{CAUGHT_UP_KEY}{done.gate}/{done.partition}/{done.first_offset}-{done.last_offset}"
    return msgspec.msgpack.encode(done), key.encode()


class Resent(Struct, frozen=True, kw_only=True):
    """Some letters of one `dead-letters resend`."""

    time: Instant
    # By the letter's id, the partitions and offsets of its copies. Points have none.
    copies: dict[str, list[tuple[int, int]]]
    version: Literal[1] = 1


Standing = Literal["waiting", "unusable", "resent", "processed", "caught_up", "stored"]


class ListedLetter(Struct, kw_only=True):
    """One message as `gatetwin dead-letters` lists it, however often it was set aside."""

    id: str
    # From the message if it can be read, else from its key.
    gates: list[str]
    cause: Cause
    reason: str
    state: Standing = "waiting"
    # For `unusable`: why it cannot be resent.
    obstacle: str | None = None
    partition: int
    offset: int
    sent: Instant
    readings: int = 0
    events: int = 0
    points: int = 0
    # The times of the oldest and the newest reading or event.
    start: Instant | None = None
    end: Instant | None = None
    truncated: bool = False
    times_resent: int = 0
    version: Literal[1] = 1
