"""A gzip file's content, from any place in it."""

import io
import os
import threading
import zlib
from dataclasses import dataclass, replace
from pathlib import Path

from schemas.errors import InputError
from services.files.bounds import check_packing

_PACKED_BYTES_AT_A_TIME = 1 << 16
_GZIP_WINDOW = 16 + zlib.MAX_WBITS
_BOOKMARKS_KEPT = 32


@dataclass
class _Place:
    offset: int = 0
    packed_offset: int = 0
    # None between two of the members of which a gzip file may consist.
    member: "zlib._Decompress | None" = None

    def copy(self) -> "_Place":
        return replace(self, member=self.member and self.member.copy())


# By the edition of a file, the place last sought. A followed file is opened anew for each piece,
# and would otherwise be unpacked from its top each time.
_bookmarks: dict[tuple[object, ...], _Place] = {}
_lock = threading.Lock()


class Unpacker:
    def __init__(self, path: Path, packed: io.BufferedReader) -> None:
        self._path, self._packed, self._place = path, packed, _Place()
        status = os.fstat(packed.fileno())
        self._edition = path, status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns
        # Whether the packed data stop in their middle. Known once the end has been read.
        self.cut_short = False

    def seek(self, offset: int) -> None:
        with _lock:
            known = _bookmarks.get(self._edition)
            self._place = known.copy() if known and known.offset <= offset else _Place()
        self.cut_short = False
        while self.read(min(offset - self._place.offset, 1 << 20)):
            pass
        if offset:
            with _lock:
                _bookmarks.pop(self._edition, None)
                _bookmarks[self._edition] = self._place.copy()
                if len(_bookmarks) > _BOOKMARKS_KEPT:
                    del _bookmarks[next(iter(_bookmarks))]

    def read(self, size: int) -> bytes:
        """Fewer bytes only at the end."""
        parts, end = [], self._place.offset + size
        try:
            while self._place.offset < end and (part := self._unpack(end)) is not None:
                parts.append(part)
        except zlib.error as error:
            raise InputError(
                f"{self._path} is a damaged gzip file ({error}). Download it again."
            ) from None
        return b"".join(parts)

    def _unpack(self, end: int) -> bytes | None:
        place = self._place
        self._packed.seek(place.packed_offset)
        raw = self._packed.read(_PACKED_BYTES_AT_A_TIME if place.member else 512)
        if place.member is None:
            # Tapes pad a file with zeros.
            start = raw.lstrip(b"\0")
            place.packed_offset += len(raw) - len(start)
            place.member = zlib.decompressobj(_GZIP_WINDOW) if start else None
            return b"" if raw else None
        part = place.member.decompress(raw, min(end - place.offset, 1 << 21))
        unused = place.member.unused_data if place.member.eof else place.member.unconsumed_tail
        place.offset += len(part)
        place.packed_offset += len(raw) - len(unused)
        remedy = "If the file is sound, unpack it first."
        check_packing(self._path, place.offset, place.packed_offset, remedy)
        if place.member.eof:
            place.member = None
        elif not raw and not part:
            self.cut_short = True
            return None
        return part
