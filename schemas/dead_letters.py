"""What a worker could not use, as it stands on the dead-letter topic."""

from typing import Literal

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
    version: Literal[1] = 1
