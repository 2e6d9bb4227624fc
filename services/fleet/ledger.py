"""One partition's gates in memory, and their checkpoints.

A checkpoint writes the gates that changed, and then the cursor. Cut short anywhere, it leaves
some gates ahead of the cursor, and those pass over the messages that they have absorbed.
"""

import asyncio
import logging
import zlib
from dataclasses import dataclass, field

from schemas.errors import InputError
from schemas.state.codec import encode_part
from schemas.state.gate import GateState
from services.fleet.changelog import (
    BULKY,
    Behind,
    Changelog,
    Cursor,
    Record,
    Table,
    encode_bulk,
    encode_rest,
    state_of,
)
from services.fleet.topics import LARGEST_RECORD_BYTES

# Names that the settings lack. Beyond this many, the one not heard of for longest is forgotten.
MOST_STRANGERS = 1_000
# For the key, and what Kafka wraps a record in.
_WRAPPING_BYTES = 1_024

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Entry:
    """A gate after the message at `offset`."""

    state: GateState
    offset: int = -1
    # For each other partition, the last offset that was passed on from there.
    forwarded: dict[int, int] = field(default_factory=dict)
    # Readings that the gate went on without, and that are dead letters.
    left_out: int = 0


@dataclass(frozen=True)
class _StoredBulk:
    parts: tuple[object, ...]
    crc: int

    @classmethod
    def of(cls, state: GateState, crc: int) -> "_StoredBulk":
        return cls(tuple(getattr(state, name) for name in BULKY), crc)

    def is_that_of(self, state: GateState) -> bool:
        return all(getattr(state, n) is part for n, part in zip(BULKY, self.parts, strict=True))


class Ledger:
    """It is made anew from the table after each rebalance."""

    def __init__(self, table: Table, partition: int, partitions: int) -> None:
        self._changelog = Changelog(table, partition)
        self._cursor = cursor = self._changelog.cursor(partitions)
        if cursor.partitions != partitions:
            raise InputError(
                f"The gates' states were stored under {cursor.partitions} partitions, and the "
                f"topics have {partitions}. Choose another `prefix` under [kafka], and ingest the "
                "history again."
            )
        self.partition = partition
        self.next_offset = cursor.next_offset
        self.behind = dict(cursor.behind)
        self.marks = dict(cursor.marks)
        self._absorbed = dict(cursor.absorbed)
        self._entries: dict[str, Entry] = {}
        self._bulks: dict[str, _StoredBulk] = {}
        self._changed: set[str] = set()
        self._strangers: dict[str, None] = {}
        for gate, offset in cursor.absorbed.items():
            if (first := self._stored_offset(gate) + 1) <= offset:
                waiting = self.behind[gate].readings if gate in self.behind else 0
                self.behind[gate] = Behind(first, first, waiting)

    def load(self, gate: str) -> Entry | None:
        if gate not in self._entries and (record := self._changelog.record(gate)):
            state = state_of(gate, record)
            if record.partitions is None:
                self._bulks.setdefault(gate, _StoredBulk.of(state, record.bulk_crc))
            entry = Entry(state, record.offset, record.forwarded, record.left_out)
            # The timer and the thread that works out messages may both be loading it.
            self._entries.setdefault(gate, entry)
        return self._entries.get(gate)

    def update(self, gate: str, entry: Entry) -> None:
        self._entries[gate] = entry
        self._absorbed[gate] = entry.offset
        self._changed.add(gate)

    def hold(self, gate: str, offset: int, readings: int, *, stranger: bool = False) -> None:
        """The gate could not take the message at `offset`, and waits for it."""
        old = self.behind.get(gate) or Behind(offset, offset)
        self.behind[gate] = Behind(old.first, old.offset, old.readings + readings)
        if stranger and gate not in self._absorbed:
            self._strangers.pop(gate, None)
            self._strangers[gate] = None
            if len(self._strangers) > MOST_STRANGERS:
                del self._strangers[oldest := next(iter(self._strangers))], self.behind[oldest]

    def know_strangers(self, names: list[str]) -> None:
        """Those among the gates that are behind which the settings lack."""
        self._strangers = dict.fromkeys(name for name in names if name not in self._absorbed)

    def dead_lettered(self, gate: str) -> int:
        entry, behind = self._entries.get(gate), self.behind.get(gate)
        return (entry.left_out if entry else 0) + (behind.readings if behind else 0)

    async def checkpoint(self) -> None:
        """Nothing may change the ledger meanwhile."""
        await asyncio.gather(*map(self._store, sorted(self._changed)))
        self._changed.clear()
        cursor = Cursor(
            next_offset=self.next_offset,
            partitions=self._cursor.partitions,
            absorbed=dict(self._absorbed),
            behind=dict(self.behind),
            marks=dict(self.marks),
        )
        if cursor != self._cursor:
            await self._changelog.put_cursor(cursor)
            self._cursor = cursor

    async def _store(self, gate: str) -> None:
        entry, stored = self._entries[gate], self._bulks.get(gate)
        bulk = b""
        if stored is None or not stored.is_that_of(entry.state):
            bulk = encode_bulk(entry.state)
            stored = _StoredBulk.of(entry.state, zlib.crc32(bulk))
        record = Record(
            offset=entry.offset,
            rest=encode_rest(entry.state),
            bulk=bulk,
            bulk_crc=stored.crc,
            forwarded=entry.forwarded,
            left_out=entry.left_out,
        )
        encoded = encode_part(record)
        if len(encoded) > LARGEST_RECORD_BYTES - _WRAPPING_BYTES:
            log.warning(
                "Gate %s's state, of %d bytes, is too large for Kafka, so each start has to work "
                "it out again from the readings. Use a surrogate with fewer gauges.",
                *(gate, len(encoded)),
            )
            return
        await self._changelog.put_record(gate, encoded, whole=bool(bulk))
        self._bulks[gate] = stored
        if bulk:
            await self._changelog.drop_first_layout(gate)

    def _stored_offset(self, gate: str) -> int:
        try:
            record = self._changelog.record(gate)
        except InputError:
            # `load` says so, and only this gate is held up.
            return self._absorbed[gate]
        return record.offset if record else -1
