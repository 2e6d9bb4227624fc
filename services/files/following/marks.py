"""How far each file has been read, and the stored form of that."""

import zlib
from collections.abc import Iterable
from typing import Literal

import msgspec
from msgspec import Struct, field
from msgspec.structs import replace

from services.files.following.fingerprint import Fingerprint
from services.files.growing import FilePosition

# Anchors hold a header each. An old file seldom grows, and its rows can be counted off again.
_ANCHORS_KEPT = 8


class Mark(Struct, frozen=True, kw_only=True, omit_defaults=True):
    # As the system spells them, which need not be Unicode.
    path: bytes
    first_path: bytes
    inode: int = 0
    modified_ns: int = 0
    # Of all that has been looked at. Without rows, that is a header which other files share.
    content: Fingerprint = field(default_factory=Fingerprint)
    has_rows: bool = False
    # How many rows were handed over, whether that is all in `content`, and when the last was due.
    rows: int = 0
    whole: bool = False
    last_ms: int | None = None
    # A place at or before the next row, and how many rows stand above it. None is the top.
    anchor: FilePosition | None = None
    anchor_rows: int = 0
    # The file has no header of its own, so it cannot be read without an anchor.
    headless: bool = False


class _Stored(Struct, frozen=True):
    version: Literal[1]
    marks: list[Mark]


def encode_marks(marks: Iterable[Mark]) -> bytes:
    kept = [
        replace(mark, anchor=None, anchor_rows=0)
        if age >= _ANCHORS_KEPT and mark.whole and not mark.headless
        else mark
        for age, mark in enumerate(sorted(marks, key=lambda mark: -mark.modified_ns))
    ]
    return zlib.compress(msgspec.msgpack.encode(_Stored(1, kept)), level=1)


def decode_marks(stored: bytes) -> list[Mark] | None:
    """None if they are damaged, or of another version."""
    try:
        return msgspec.msgpack.decode(zlib.decompress(stored), type=_Stored).marks
    except (zlib.error, msgspec.DecodeError):
        return None
