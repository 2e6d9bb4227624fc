"""Gates' states in one table, laid out so that a crash between any two writes leaves it right.

A state's bulk changes once per observation and the rest with every reading, so they are stored
apart. New bulk goes to the one of two slots that is not in use. The gate's small record, written
last, names the slot and the message's offset: that one write decides whether the message counts.
"""

import zlib
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Protocol

import msgspec
from msgspec.structs import FieldInfo, asdict, fields

from schemas.errors import InputError
from schemas.state.codec import decode_part, encode_part
from schemas.state.gate import GateState

BULKY = ("belief", "gauges", "outlook", "estimate")


def _default(field: FieldInfo) -> Any:
    if field.default_factory is msgspec.NODEFAULT:
        return field.default
    return msgspec.field(default_factory=field.default_factory)


_Bulk, _Rest = (
    msgspec.defstruct(
        name,
        [
            (field.name, field.type, _default(field))
            for field in fields(GateState)
            if (field.name in BULKY) == bulky
        ],
        kw_only=True,
    )
    for name, bulky in (("Bulk", True), ("Rest", False))
)


class Table(Protocol):
    def get(self, key: str) -> bytes | None: ...

    def keys(self) -> Iterable[str]: ...

    async def put(self, partition: int, key: str, value: bytes) -> None:
        """Returns once the value is stored for good."""


class _Record(msgspec.Struct, frozen=True, kw_only=True):
    """The last message of a partition that concerned one gate, or no gate."""

    offset: int
    partitions: int
    slot: int = 0
    bulk_crc: int = 0
    rest: bytes = b""
    # For each other partition, the last offset that was passed on from there.
    forwarded: dict[int, int] = {}


@dataclass(frozen=True)
class Entry:
    state: GateState
    record: _Record

    def has_absorbed(self, origin: tuple[int, int] | None) -> bool:
        return origin is not None and origin[1] <= self.record.forwarded.get(origin[0], -1)


class Ledger:
    """One partition's share of the table. It is made anew after each rebalance."""

    def __init__(self, table: Table, partition: int, partitions: int) -> None:
        self._table = table
        self._partition = partition
        self._partitions = partitions
        self._entries: dict[str, Entry] = {}
        records = [
            record
            for key in table.keys()  # noqa: SIM118
            if key.startswith(self._record_key("")) and (record := self._record(key))
        ]
        if other := {record.partitions for record in records} - {partitions}:
            raise InputError(
                f"The gates' states were stored under {other.pop()} partitions, and the topics "
                f"have {partitions}. Choose another `prefix` under [kafka], and ingest the "
                "history again."
            )
        self.next_offset = max((record.offset + 1 for record in records), default=0)

    def load(self, gate: str) -> Entry | None:
        if gate not in self._entries and (record := self._record(self._record_key(gate))):
            bulk = self._table.get(self._bulk_key(gate, record.slot))
            if bulk is None or zlib.crc32(bulk) != record.bulk_crc:
                raise InputError(
                    f"The stored state of gate {gate} is incomplete. Give the gate a new name "
                    "and send its history again."
                )
            parts = asdict(decode_part(bulk, _Bulk)) | asdict(decode_part(record.rest, _Rest))
            self._entries[gate] = Entry(GateState(**parts), record)
        return self._entries.get(gate)

    async def store(
        self, offset: int, gate: str, state: GateState, origin: tuple[int, int] | None = None
    ) -> None:
        old = self.load(gate)
        rest: dict[str, Any] = asdict(state)
        bulk = {name: rest.pop(name) for name in BULKY}
        if old and all(part is getattr(old.state, name) for name, part in bulk.items()):
            slot, bulk_crc = old.record.slot, old.record.bulk_crc
        else:
            encoded = encode_part(bulk)
            slot, bulk_crc = 1 - old.record.slot if old else 0, zlib.crc32(encoded)
            await self._table.put(self._partition, self._bulk_key(gate, slot), encoded)
        record = _Record(
            offset=offset,
            partitions=self._partitions,
            slot=slot,
            bulk_crc=bulk_crc,
            rest=encode_part(rest),
            forwarded=(old.record.forwarded if old else {}) | dict([origin] if origin else []),
        )
        await self._commit(gate, record)
        self._entries[gate] = Entry(state, record)

    async def pass_over(self, offset: int) -> None:
        """Records a message that changed no gate."""
        await self._commit("", _Record(offset=offset, partitions=self._partitions))

    async def _commit(self, gate: str, record: _Record) -> None:
        await self._table.put(self._partition, self._record_key(gate), encode_part(record))
        self.next_offset = record.offset + 1

    def _record(self, key: str) -> _Record | None:
        raw = self._table.get(key)
        return None if raw is None else decode_part(raw, _Record)

    def _record_key(self, gate: str) -> str:
        return f"{self._partition}/record/{gate}"

    def _bulk_key(self, gate: str, slot: int) -> str:
        return f"{self._partition}/bulk/{gate}/{slot}"
