"""Knows a file by its content, since rotation changes names and copying changes inodes."""

import gzip
import hashlib
import io
import zlib
from collections.abc import Iterable
from pathlib import Path

from msgspec import Struct

from services.files.text import GZIP_MARK
from services.files.workbook import WORKBOOK_MARKS

# Enough to reach from any header into the rows, whose times tell one file from another.
_SAMPLE_BYTES = 1 << 14


class Fingerprint(Struct, frozen=True, array_like=True):
    """Digests of both ends of a file's first `size` bytes. Appending does not change them."""

    size: int = 0
    head: bytes = b""
    tail: bytes = b""


def take_fingerprint(path: Path, size: int) -> Fingerprint:
    with path.open("rb") as file:
        return _fingerprint(file, size) if size else Fingerprint()


def begins_with(path: Path, fingerprint: Fingerprint) -> bool:
    return take_fingerprint(path, fingerprint.size) == fingerprint


def longest_start(path: Path, fingerprints: Iterable[Fingerprint]) -> Fingerprint | None:
    """The longest of these that the file begins with, as it is or once it is unpacked."""
    longest_first = sorted(fingerprints, key=lambda one: -one.size)
    with path.open("rb") as file:
        packed = file.read(2) == GZIP_MARK
        if (found := _first_match(file, longest_first)) or not packed:
            return found
        try:
            file.seek(0)
            return _first_match(gzip.GzipFile(fileobj=file), longest_first)
        except (EOFError, gzip.BadGzipFile, zlib.error):
            return None


def is_packed(path: Path) -> bool:
    """Whether a place in the file's rows is no place in its bytes."""
    with path.open("rb") as file:
        return file.read(4).startswith((GZIP_MARK, b"PAR1", *WORKBOOK_MARKS))


def _first_match(file: io.BufferedIOBase, fingerprints: list[Fingerprint]) -> Fingerprint | None:
    file.seek(0)
    head = file.read(_SAMPLE_BYTES)
    heads = {size: _digest(head[:size]) for size in {_sampled(one.size) for one in fingerprints}}
    alike = (one for one in fingerprints if heads[_sampled(one.size)] == one.head)
    return next((one for one in alike if _fingerprint(file, one.size) == one), None)


def _fingerprint(file: io.BufferedIOBase, size: int) -> Fingerprint:
    file.seek(0)
    head = file.read(_sampled(size))
    file.seek(size - _sampled(size))
    return Fingerprint(size, _digest(head), _digest(file.read(_sampled(size))))


def _sampled(size: int) -> int:
    return min(size, _SAMPLE_BYTES)


def _digest(content: bytes) -> bytes:
    return hashlib.blake2b(content, digest_size=8).digest()
