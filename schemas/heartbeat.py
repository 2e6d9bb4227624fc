"""How a worker says that it is at work."""

from typing import Literal

from msgspec import Struct

from schemas.messages import GateId, Instant

# Then the partition's number. No gate's name has a slash.
HEARTBEAT_KEY = "partition/"


class Heartbeat(Struct, frozen=True, kw_only=True):
    """Sent for each partition, behind its gates' statuses: it vouches that those still hold."""

    time: Instant
    worker: str
    partition: int
    gates: list[GateId]
    # Messages that wait, and for how long the worker has not been level with them.
    lag: int
    behind_s: float
    # Why the messages that wait are not being worked off.
    trouble: str | None = None
    version: Literal[1] = 1
