"""A Kafka message, and what one or several of them come to."""

import re
from dataclasses import dataclass, field

from aiokafka import ConsumerRecord

from schemas.dead_letters import Cause
from schemas.messages import AlertChange, Estimate
from services.fleet.ledger import Entry
from services.fleet.recomputing import RECOMPUTE_HEADER, Removal
from twin.readings import Readings

# On a message passed on to its gate's partition: the partition and offset that it came from.
ORIGIN_HEADER = "gatetwin-origin"
# On a Silence from a worker's timer. Without it a message can only be readings and events.
SILENCE_HEADER = "gatetwin-silence"

Fault = tuple[Cause, str]

# What a message takes in memory beside its key and value.
_OVERHEAD_BYTES = 200


@dataclass(slots=True)
class Message:
    partition: int
    offset: int
    sent_ms: int
    key: bytes | None
    value: bytes | None
    origin_header: bytes | None = None
    is_silence: bool = False
    is_recomputation: bool = False

    @classmethod
    def from_record(cls, record: ConsumerRecord) -> "Message":
        headers = dict(record.headers or ())
        marks = headers.get(ORIGIN_HEADER), SILENCE_HEADER in headers, RECOMPUTE_HEADER in headers
        return cls(
            record.partition, record.offset, record.timestamp, record.key, record.value, *marks
        )

    @property
    def origin(self) -> tuple[int, int] | None:
        if not self.origin_header:
            return None
        found = re.fullmatch(rb"(\d{1,9}):(\d{1,18})", self.origin_header)
        return (int(found[1]), int(found[2])) if found else None

    @property
    def size(self) -> int:
        return len(self.key or b"") + len(self.value or b"") + _OVERHEAD_BYTES


@dataclass(frozen=True)
class RawReadings:
    """With the gate's newest time before and after them."""

    gate: str
    readings: Readings
    before_ms: int | None
    after_ms: int | None

    @property
    def values(self) -> int:
        return self.readings.loads.size + self.readings.strain_ue.size


@dataclass(slots=True)
class Outcome:
    """Of one message, or of several plain ones of one gate, of which `message` is the last."""

    message: Message
    gate: str = ""
    # None when the gate stays as it was.
    entry: Entry | None = None
    readings: int = 0
    estimates: list[Estimate] = field(default_factory=list)
    alerts: list[AlertChange] = field(default_factory=list)
    lines: list[str] = field(default_factory=list)
    faults: list[Fault] = field(default_factory=list)
    forward_to: int | None = None
    raw: list[RawReadings] = field(default_factory=list)
    # It comes after the lines of earlier outcomes, and before this one's.
    removal: Removal | None = None
    # If the gate cannot work and waits for the message: how many readings that holds.
    waiting: int | None = None


@dataclass
class Batch:
    """All messages of one partition from some offset up to `stop`, and then what they came to."""

    partition: int
    messages: list[Message]
    stop: int
    # If they are read again: for which mended gates. It then holds only their messages.
    mended: frozenset[str] = frozenset()
    outcomes: list[Outcome] = field(default_factory=list)
