"""Reads a text table a piece at a time, from any place that an earlier reading reached."""

import gzip
import zlib
from collections.abc import Iterator
from copy import copy
from pathlib import Path
from types import TracebackType

from msgspec import Struct

from schemas.errors import InputError
from services.files.block import Block, Conventions, Remarks
from services.files.encodings import detect_encoding, to_utf8, whole_lines
from services.files.layout import Layout, find_layout
from services.files.rows import Reached, RowSplitter

PIECE_BYTES = 1 << 21
GZIP_MARK = b"\x1f\x8b"

_HEAD_BYTES = 1 << 19
_LONGEST_LINE_BYTES = 1 << 24

_CONVERT_BINARY = (
    "Convert it to TOA5 with CardConvert, which comes with Campbell Scientific's LoggerNet and "
    "PC400, or have the logger write TOA5."
)
_SAVE_AS_CSV = "Open it in the spreadsheet and save the sheet as CSV."
_UNPACK = "Unpack it first. Only gzip is read as it is."
_OTHER_FORMATS = {
    b'"TOB1"': ("a binary Campbell file (TOB1)", _CONVERT_BINARY),
    b'"TOB2"': ("a binary Campbell file (TOB2)", _CONVERT_BINARY),
    b'"TOB3"': ("a binary Campbell file (TOB3)", _CONVERT_BINARY),
    b"PK\x03\x04": ("a workbook or a zip archive", "Save the sheet as CSV, or unpack the archive."),
    b"\xd0\xcf\x11\xe0": ("an Excel workbook", _SAVE_AS_CSV),
    b"BZh9": ("a bzip2 archive", _UNPACK),
    b"\xfd7zXZ": ("an xz archive", _UNPACK),
    b"\x28\xb5\x2f\xfd": ("a Zstandard archive", _UNPACK),
    b"7z\xbc\xaf": ("a 7-Zip archive", _UNPACK),
    b"PAR1": ("Parquet packed with gzip", "Unpack it first."),
    GZIP_MARK: ("packed with gzip twice", "Unpack it first."),
    b'{"': ("JSON", "Export the readings as CSV, with a column for each gauge."),
    b"[{": ("JSON", "Export the readings as CSV, with a column for each gauge."),
}


class Cursor(Struct, frozen=True, kw_only=True):
    """A place between two lines, with all that is needed to go on from there."""

    offset: int
    layout: Layout
    reached: Reached


class TextFile:
    """An open text file, plain or packed with gzip."""

    def __init__(self, path: Path, conventions: Conventions, remarks: Remarks) -> None:
        self._path, self._conventions, self._remarks = path, conventions, remarks
        self._raw = path.open("rb")
        packed = self._raw.peek(2)[:2] == GZIP_MARK
        self._file = gzip.GzipFile(fileobj=self._raw) if packed else self._raw
        self._cut_short = False

    def __enter__(self) -> "TextFile":
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        self._raw.close()

    def bytes_read(self) -> int:
        """Of the file as it is stored."""
        return self._raw.tell()

    def start(self, *, finished: bool) -> Cursor | None:
        """The top of the file, or None if it does not show a header yet."""
        head = self._read(_HEAD_BYTES)
        for mark, (what, remedy) in _OTHER_FORMATS.items():
            if head.startswith(mark):
                raise InputError(f"{self._path} is {what}, which gatetwin does not read. {remedy}")
        encoding = detect_encoding(head, self._conventions.encoding)
        if len(head) == _HEAD_BYTES or not finished:
            head = head[: whole_lines(head, encoding)]
        text = to_utf8(head, encoding)
        lines = [line.decode().rpartition("\0")[2] for line in text.splitlines()]
        layout = find_layout(lines, encoding)
        if layout is not None and sum(byte < 9 for byte in text[:1024].rstrip(b"\0")[:200]) < 5:
            return Cursor(offset=0, layout=layout, reached=Reached())
        if not any(line.strip() for line in lines) or (not finished and len(lines) < 20):
            return None
        raise InputError(
            f"{self._path}: found no row of column names at the top. gatetwin reads TOA5, "
            "TOACI1, CSV, TSV and Parquet. Put a header above the values, such as "
            "time,upstream_m,downstream_m,air_c,water_c,S01."
        )

    def pieces(
        self, cursor: Cursor, *, finished: bool, size: int = PIECE_BYTES
    ) -> Iterator[tuple[list[Block], Cursor]]:
        """The rows of about `size` bytes at a time, each with the place after them.

        A last line without a line end is read only if the file is `finished`.
        """
        layout, offset = cursor.layout, cursor.offset
        splitter = RowSplitter(layout, copy(cursor.reached), self._conventions, self._remarks)
        carriage_return, line_feed = "\r".encode(layout.encoding), "\n".encode(layout.encoding)
        self._seek(max(offset - len(line_feed), 0))
        after_return = offset > 0 and self._read(len(line_feed)) == carriage_return
        rest = b""
        while fresh := self._read(size):
            raw = rest + fresh
            end = whole_lines(raw, layout.encoding)
            raw, rest = raw[:end], raw[end:]
            if len(rest) > _LONGEST_LINE_BYTES and rest.strip(b"\0"):
                raise InputError(
                    f"{self._path}, line {splitter.reached.line + 1} does not end, so the file "
                    "is damaged from there on. Download it again."
                )
            if raw:
                offset += end
                # The two characters of a Windows line end may have come apart.
                lines = raw.removeprefix(line_feed) if after_return else raw
                after_return = raw.endswith(carriage_return)
                blocks = splitter.split(to_utf8(lines, layout.encoding))
                yield blocks, Cursor(offset=offset, layout=layout, reached=copy(splitter.reached))
        if finished and self._cut_short:
            self._remarks.add(
                "archives stop early",
                f"{self._path} stops in the middle of its packed data, after line "
                f"{splitter.reached.line}. Download it again to get the rest.",
            )
        elif finished and rest:
            blocks = splitter.split_unfinished(to_utf8(rest, layout.encoding))
            yield blocks, Cursor(offset=offset + len(rest), layout=layout, reached=splitter.reached)

    def _seek(self, offset: int) -> None:
        if self._file is self._raw:
            self._raw.seek(offset)
            return
        self._file.seek(0)
        self._cut_short = False
        while offset > 0 and (skipped := self._read(min(offset, PIECE_BYTES))):
            offset -= len(skipped)

    def _read(self, size: int) -> bytes:
        if self._file is self._raw:
            return self._raw.read(size)
        parts = []
        try:
            while size > 0 and (part := self._file.read1(size)):
                parts.append(part)
                size -= len(part)
        except EOFError:
            self._cut_short = True
        except (gzip.BadGzipFile, zlib.error) as error:
            raise InputError(
                f"{self._path} is a damaged gzip file ({error}). Download it again."
            ) from None
        return b"".join(parts)
