"""Reads a text table a piece at a time, from any place that an earlier reading reached."""

import io
import re
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from copy import copy
from pathlib import Path
from types import TracebackType
from typing import Literal, NamedTuple

from msgspec import Struct
from msgspec.structs import replace

from schemas.errors import InputError
from schemas.limits import MAX_LINE_BYTES
from services.files.block import Block, Conventions, Remarks
from services.files.bounds import (
    check_count,
    check_lines,
    count_lines,
    long_line,
    long_line_at,
)
from services.files.columns import Columns, Shape, read_columns
from services.files.encodings import detect_encoding, to_utf8, whole_lines
from services.files.layout import Layout, find_layout
from services.files.rows import Reached, RowSplitter
from services.files.unpacking import Unpacker
from services.files.workbook import WORKBOOK_MARKS, fullest, read_sheets

PIECE_BYTES = 1 << 21
GZIP_MARK = b"\x1f\x8b"

_HEAD_BYTES = 1 << 19
_LINES_IN_A_HEAD = 8
# In fours, which keeps the characters of UTF-16 and UTF-32 whole.
_ZEROS = re.compile(rb"\0{4096}(?:\0{4096})*+|\0{8}(?:\0{4})++")

_CONVERT_BINARY = (
    "Convert it to TOA5 with CardConvert, which comes with Campbell Scientific's LoggerNet and "
    "PC400, or have the logger write TOA5."
)
_UNPACK = "Unpack it first. Only gzip is read as it is."
_JSON_MARKS = (b'{"', b"[{")
_OTHER_FORMATS = {
    b'"TOB1"': ("a binary Campbell file (TOB1)", _CONVERT_BINARY),
    b'"TOB2"': ("a binary Campbell file (TOB2)", _CONVERT_BINARY),
    b'"TOB3"': ("a binary Campbell file (TOB3)", _CONVERT_BINARY),
    **dict.fromkeys(WORKBOOK_MARKS, ("a workbook packed with gzip", "Unpack it first.")),
    b"BZh9": ("a bzip2 archive", _UNPACK),
    b"\xfd7zXZ": ("an xz archive", _UNPACK),
    b"\x28\xb5\x2f\xfd": ("a Zstandard archive", _UNPACK),
    b"7z\xbc\xaf": ("a 7-Zip archive", _UNPACK),
    b"PAR1": ("Parquet packed with gzip", "Unpack it first."),
    GZIP_MARK: ("packed with gzip twice", "Unpack it first."),
    **dict.fromkeys(
        _JSON_MARKS, ("JSON", "Export the readings as CSV, with a column for each gauge.")
    ),
}


class Cursor(Struct, frozen=True, kw_only=True):
    """A place between two lines, with all that is needed to go on from there."""

    offset: int
    layout: Layout
    reached: Reached


class _Piece(NamedTuple):
    # Whole lines as UTF-8, but for a last one that has no end.
    text: bytes
    # The place in the file after them.
    offset: int
    ending: Literal["line end", "open line", "long line"]
    columns: Columns | None = None


class TextFile:
    """An open text file, plain or packed with gzip, or the fullest sheet of a workbook."""

    def __init__(self, path: Path, conventions: Conventions, remarks: Remarks) -> None:
        self._path, self._conventions, self._remarks = path, conventions, remarks
        self._raw: io.BufferedReader = path.open("rb")
        self._size = path.stat().st_size
        self.is_workbook = self._raw.peek(4).startswith(WORKBOOK_MARKS)
        if self.is_workbook:
            self._raw.close()
            text = fullest(read_sheets(path)).text
            self._raw, self._size = io.BufferedReader(io.BytesIO(text)), len(text)
        packed = not self.is_workbook and self._raw.peek(2)[:2] == GZIP_MARK
        self._file = Unpacker(path, self._raw) if packed else self._raw

    def __enter__(self) -> "TextFile":
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        self._raw.close()

    def share_read(self) -> float:
        return min(self._raw.tell() / max(self._size, 1), 1.0)

    def whole_text(self, most_bytes: int, remedy: str) -> str:
        """For a table that is small, and that no logger is still writing."""
        if self._file is self._raw:
            check_count(self._path, self._size, most_bytes, "bytes", remedy)
        raw = self._file.read(
            min(self._size, most_bytes) + 1 if self._file is self._raw else most_bytes + 1
        )
        check_count(self._path, len(raw), most_bytes, "bytes when unpacked", remedy)
        if not raw.startswith(_JSON_MARKS):
            self._refuse_other_formats(raw)
        check_lines(self._path, raw)
        if self._cut_short:
            raise InputError(f"{self._path} stops in the middle of its packed data. Copy it again.")
        return to_utf8(raw, detect_encoding(raw, self._conventions.encoding)).decode()

    def start(self, *, finished: bool) -> Cursor | None:
        """The top of the file, or None if it does not show a header yet."""
        head = self._file.read(_HEAD_BYTES)
        self._refuse_other_formats(head)
        head_bytes = _HEAD_BYTES
        if count_lines(head) < _LINES_IN_A_HEAD and b"\0" * 8 not in head:
            head, head_bytes = (
                head + self._file.read(2 * MAX_LINE_BYTES),
                head_bytes + 2 * MAX_LINE_BYTES,
            )
            check_lines(self._path, head)
        encoding = detect_encoding(head, None if self.is_workbook else self._conventions.encoding)
        if len(head) == head_bytes or not finished:
            head = head[: whole_lines(head, encoding)]
        text = to_utf8(head, encoding)
        lines = [line.decode().rpartition("\0")[2] for line in text.splitlines()]
        layout = find_layout(self._path, lines, encoding)
        if layout is not None and sum(byte < 9 for byte in text[:1024].rstrip(b"\0")[:200]) < 5:
            if self.is_workbook:
                layout = replace(layout, format="workbook")
            return Cursor(offset=0, layout=layout, reached=Reached())
        if not any(line.strip() for line in lines) or (not finished and len(lines) < 20):
            return None
        raise InputError(
            f"{self._path}: found no row of column names at the top. gatetwin reads TOA5, "
            "TOACI1, CSV, TSV, xlsx and Parquet. Put a header above the values, such as "
            "time,upstream_m,downstream_m,air_c,water_c,S01."
        )

    def pieces(
        self, cursor: Cursor, *, finished: bool, size: int = PIECE_BYTES
    ) -> Iterator[tuple[list[Block], Cursor]]:
        """The rows of about `size` bytes at a time, each with the place after them.

        A last line without a line end is read only if the file is `finished`.
        """
        layout = cursor.layout
        splitter = RowSplitter(layout, copy(cursor.reached), self._conventions, self._remarks)
        if self.is_workbook and cursor.offset == 0:
            self._name_sheet()
        pieces = self._whole_lines(cursor.offset, layout.encoding, size)
        for piece in _read_ahead(pieces, lambda: splitter.shape):
            if piece.ending == "long line":
                raise long_line(self._path, splitter.reached.line + 1)
            if piece.ending == "line end":
                blocks = splitter.split(piece.text, piece.columns)
            elif finished and not self._cut_short:
                blocks = splitter.split_unfinished(piece.text)
            else:
                break
            yield blocks, Cursor(offset=piece.offset, layout=layout, reached=copy(splitter.reached))
        if finished and self._cut_short:
            self._remarks.add(
                "archives stop early",
                f"{self._path} stops in the middle of its packed data, after line "
                f"{splitter.reached.line}. Download it again to get the rest.",
            )

    def _whole_lines(self, offset: int, encoding: str, size: int) -> Iterator[_Piece]:
        carriage_return, line_feed = "\r".encode(encoding), "\n".encode(encoding)
        self._file.seek(max(offset - len(line_feed), 0))
        after_return = offset > 0 and self._file.read(len(line_feed)) == carriage_return
        rest = b""
        while fresh := self._file.read(max(size, min(len(rest), PIECE_BYTES))):
            offset += len(fresh)
            raw = rest + fresh
            too_long = long_line_at(raw)
            end = whole_lines(raw if too_long is None else raw[: too_long + 3], encoding)
            raw, rest = raw[:end], raw[end:]
            if raw:
                # The two characters of a Windows line end may have come apart.
                lines = raw.removeprefix(line_feed) if after_return else raw
                after_return = raw.endswith(carriage_return)
                yield _Piece(to_utf8(lines, encoding), offset - len(rest), "line end")
            if too_long is not None:
                yield _Piece(b"", offset, "long line")
            if len(rest) > MAX_LINE_BYTES:
                # After a power cut, a card may hold zeros without end, and a few stand for all.
                rest = _ZEROS.sub(b"\0" * 8, rest)
        if rest:
            yield _Piece(to_utf8(rest, encoding), offset, "open line")

    def _name_sheet(self) -> None:
        if len(sheets := read_sheets(self._path)) > 1:
            self._remarks.add(
                "notes on sheets",
                f"{self._path} has {len(sheets)} sheets, and only the fullest is read: "
                f'"{fullest(sheets).name}". Save any other that is needed as a file of its own.',
            )

    def _refuse_other_formats(self, head: bytes) -> None:
        for mark, (what, remedy) in _OTHER_FORMATS.items():
            if head.startswith(mark):
                raise InputError(f"{self._path} is {what}, which gatetwin does not read. {remedy}")

    @property
    def _cut_short(self) -> bool:
        return isinstance(self._file, Unpacker) and self._file.cut_short


def _read_ahead(pieces: Iterator[_Piece], shape: Callable[[], Shape | None]) -> Iterator[_Piece]:
    """While one piece is in use, a thread reads the next, in the shape that the rows had so far.

    It begins with the third, since most readers want only a file's top or its newest lines.
    """

    def read(guess: Shape | None) -> _Piece | None:
        piece = next(pieces, None)
        if piece is None or guess is None or piece.ending != "line end":
            return piece
        return piece._replace(columns=read_columns(piece.text, guess))

    if (first := next(pieces, None)) is None:
        return
    yield first
    piece = next(pieces, None)
    with ThreadPoolExecutor(1, "read-ahead") as thread:
        while piece is not None:
            coming = thread.submit(read, shape())
            fits = piece.columns is not None and piece.columns.shape == shape()
            yield piece if fits else piece._replace(columns=None)
            piece = coming.result()
