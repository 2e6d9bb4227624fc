"""What the changelog holds of one partition, under keys that begin with its number.

`state/GATE` is a whole state. Its bulk changes once per observation, so between those a small
`change/GATE` stands for the rest. Either way one record decides, and gives a state together with
the offset that it has absorbed. `cursor` says where the partition goes on.
"""

import zlib
from collections.abc import Iterable
from typing import Any, Literal, Protocol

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

    async def put(self, partition: int, key: str, value: bytes | None) -> None:
        """Returns once the value is stored for good. None deletes the key."""


class Record(msgspec.Struct, frozen=True, kw_only=True):
    """A gate after the message at `offset`."""

    offset: int
    rest: bytes = b""
    bulk: bytes = b""
    bulk_crc: int = 0
    # For each other partition, the last offset that was passed on from there.
    forwarded: dict[int, int] = {}
    left_out: int = 0
    # Only in the first layout: `record/GATE` named one of two slots `bulk/GATE/SLOT`, and was
    # written after every message. `record/` stood for the messages that changed no gate.
    slot: int = 0
    partitions: int | None = None


class Behind(msgspec.Struct, frozen=True, array_like=True):
    """A gate that has not had its messages from `offset` on. It fell behind at `first`."""

    first: int
    offset: int
    # How many of these readings are dead letters.
    readings: int = 0


class Cursor(msgspec.Struct, frozen=True, kw_only=True):
    next_offset: int
    partitions: int
    # What each gate had absorbed. A record that says less was written late, by a stalled worker.
    absorbed: dict[str, int] = {}
    behind: dict[str, Behind] = {}
    # For each topic of results, the offset from which it may hold those of later messages.
    marks: dict[str, int] = {}
    layout: Literal[2] = 2


class Changelog:
    def __init__(self, table: Table, partition: int) -> None:
        self._table = table
        self._partition = partition
        self._prefix = f"{partition}/"
        names = (key.partition("/") for key in table.keys())  # noqa: SIM118
        self._first_layout = {
            name
            for number, _, name in names
            if number == str(partition) and name.startswith(("record/", "bulk/"))
        }

    def cursor(self, partitions: int) -> Cursor:
        if cursor := self._get("cursor", Cursor):
            return cursor
        names = [name for name in self._first_layout if name.startswith("record/")]
        records = [record for name in names if (record := self._get(name, Record))]
        return Cursor(
            next_offset=max((record.offset + 1 for record in records), default=0),
            partitions=(records and records[0].partitions) or partitions,
        )

    def record(self, gate: str) -> Record | None:
        """The newest, with its bulk."""
        if whole := self._get(f"state/{gate}", Record):
            change = self._get(f"change/{gate}", Record)
            if change and change.bulk_crc == whole.bulk_crc and change.offset > whole.offset:
                return msgspec.structs.replace(change, bulk=whole.bulk)
            return whole
        if first := self._get(f"record/{gate}", Record):
            bulk = self._table.get(f"{self._prefix}bulk/{gate}/{first.slot}")
            return msgspec.structs.replace(first, bulk=bulk or b"")
        return None

    async def put_record(self, gate: str, encoded: bytes, *, whole: bool) -> None:
        await self._put(f"{'state' if whole else 'change'}/{gate}", encoded)

    async def put_cursor(self, cursor: Cursor) -> None:
        await self._put("cursor", encode_part(cursor))

    async def drop_first_layout(self, gate: str) -> None:
        """Once the gate has a whole state in the present one."""
        for name in (f"record/{gate}", f"bulk/{gate}/0", f"bulk/{gate}/1"):
            if name in self._first_layout:
                await self._put(name, None)
                self._first_layout.discard(name)

    async def _put(self, name: str, value: bytes | None) -> None:
        await self._table.put(self._partition, self._prefix + name, value)

    def _get(self, name: str, kind: type[Any]) -> Any:
        raw = self._table.get(self._prefix + name)
        return None if raw is None else decode_part(raw, kind)


def state_of(gate: str, record: Record) -> GateState:
    if not record.bulk or zlib.crc32(record.bulk) != record.bulk_crc:
        raise InputError(
            f"The stored state of gate {gate} is incomplete. Run `gatetwin recompute` for it."
        )
    parts = asdict(decode_part(record.bulk, _Bulk)) | asdict(decode_part(record.rest, _Rest))
    return GateState(**parts)


def encode_bulk(state: GateState) -> bytes:
    return encode_part({name: getattr(state, name) for name in BULKY})


def encode_rest(state: GateState) -> bytes:
    return encode_part({name: part for name, part in asdict(state).items() if name not in BULKY})
