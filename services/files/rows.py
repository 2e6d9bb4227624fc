"""Splits whole lines of text into blocks of rows, and follows the headers among them.

Arrow takes any stretch in which every line is a full row. Whatever else a file holds is sorted
out line by line.
"""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from msgspec import Struct

from schemas.errors import InputError
from schemas.limits import MAX_BLANK_LINES, MAX_UNUSABLE_LINES
from services.files.block import Block, Conventions, Header, Remarks
from services.files.bounds import check_names, check_width, count_lines
from services.files.cells import is_date, is_number
from services.files.columns import Columns, Shape, read_columns
from services.files.layout import (
    LOGGER_FORMATS,
    Layout,
    has_known_name,
    is_data,
    is_units,
    split_line,
)
from services.files.names import plain

_LINES_AT_A_TIME = 256
_MOST_LINES_IN_A_CELL = 8
_ROWS_TO_COMPARE = 200
# Columns without a name at the end of a header, for which a row need have no cells.
_MOST_CELLS_LEFT_OFF = 100
_BEGINS_AS_A_VALUE = r"^\s*[-+]?\.?\d"
_FENCE = re.compile(r"```\w*|~~~|\x1a")


class Reached(Struct, kw_only=True):
    """What the lines so far have established."""

    line: int = 0
    header: Header | None = None
    expecting: Literal["names", "units", "rows"] = "names"
    # A column that holds a value in every row, and so tells rows from repeated headers.
    anchor: int = 0


class _Outline(NamedTuple):
    header: Header
    words: set[str]
    # The columns up to the last that has a name.
    named: int


class RowSplitter:
    def __init__(
        self, layout: Layout, reached: Reached, conventions: Conventions, remarks: Remarks
    ) -> None:
        self.reached = reached
        self._layout = layout
        self._conventions = replace(conventions, decimal=conventions.decimal or layout.decimal)
        self._remarks = remarks
        self._blanks = f"{layout.separator} \r\n\0"
        self._outlined: _Outline | None = None
        self._rows: list[list[str]] = []
        self._lines: list[int] = []
        self._last_block: Block | None = None
        # Since the last row: where it stood, and the lines that were not even blank.
        self._last_row, self._unusable = reached.line, 0

    @property
    def shape(self) -> Shape | None:
        """That which the next lines have if they are all rows, once that is known."""
        header, separator = self.reached.header, self._layout.separator
        if header is None or self.reached.expecting != "rows" or separator == " ":
            return None
        decimal = self._conventions.decimal or "."
        return Shape(separator, len(header.names), self.reached.anchor, decimal)

    def split(self, text: bytes, ahead: Columns | None = None) -> list[Block]:
        """The rows in complete lines of UTF-8, as one block for each header.

        `ahead` is the same text, if it has been read already in the present `shape`.
        """
        shape = self.shape
        if shape is not None and (
            block := self._as_block(text, ahead or read_columns(text, shape))
        ):
            blocks = [block]
        elif not text.replace(b'""', b"").strip(self._blanks.encode()):
            self.reached.line += count_lines(text)
            self._check_progress()
            blocks = []
        else:
            blocks = _join(list(self._split_in_parts(text.splitlines(keepends=True))))
        if blocks:
            self._last_block = blocks[-1]
        return blocks

    def split_unfinished(self, text: bytes) -> list[Block]:
        """A last line that has no line end, and so may have been cut anywhere."""
        line = text.decode()
        blocks = list(self._split_by_line([line]))
        if not blocks or line.endswith((self._layout.separator, " ", '"')):
            return blocks
        block = blocks[0]
        cell = block.texts(-1)[0]
        above = []
        if self._last_block is not None:
            above = self._last_block.columns[-1][-_ROWS_TO_COMPARE:].drop_null().to_pylist()
        if _is_whole(cell, above):
            return blocks
        self._remarks.add(
            "values may be cut",
            f'{block.place(0)}: the file stops without a line end, so "{cell}" in column '
            f"{block.header.names[-1]} may be cut short and counts as missing. If it is whole, "
            "add a line end after it.",
        )
        return [replace(block, columns=[*block.columns[:-1], pa.nulls(1, pa.string())])]

    def _split_in_parts(self, lines: list[bytes]) -> Iterator[Block]:
        """Keeps the slow work to the neighbourhood of the lines that need it."""
        start, size = 0, 8
        while start < len(lines):
            end = start + size
            if block := self._split_at_once(lines[start:end]):
                yield block
                size *= 16
            elif size > _LINES_AT_A_TIME:
                size //= 4
                continue
            else:
                # A quoted cell may go on over the following lines.
                quotes = sum(line.count(b'"') for line in lines[start:end])
                for line in lines[end : end + _MOST_LINES_IN_A_CELL]:
                    if quotes % 2:
                        quotes, end = quotes + line.count(b'"'), end + 1
                yield from self._split_by_line([line.decode() for line in lines[start:end]])
                size = _LINES_AT_A_TIME if start else len(lines)
            start = end

    def _split_at_once(self, lines: list[bytes]) -> Block | None:
        if (shape := self.shape) is None:
            return None
        text = b"".join(lines)
        # Arrow takes time for every column, however short the lines are.
        if len(text) < shape.width * len(lines):
            return None
        return self._as_block(text, read_columns(text, replace(shape, decimal=None)))

    def _as_block(self, text: bytes, columns: Columns | None) -> Block | None:
        if columns is None or self.reached.header is None:
            return None
        anchor = columns[self.reached.anchor]
        valued = pc.match_substring_regex(anchor, _BEGINS_AS_A_VALUE).true_count
        if valued != len(anchor):
            return None
        # Only a quoted cell can hold a line end, and so make fewer rows than there are lines.
        if b'"' in text and (valued != _count_lines(text) or _ends_in_quotes(text)):
            return None
        lines = np.arange(len(anchor)) + self.reached.line + 1
        self.reached.line += len(anchor)
        self._last_row, self._unusable = self.reached.line, 0
        return Block(self.reached.header, columns, lines, self._conventions, self._remarks)

    def _split_by_line(self, lines: list[str]) -> Iterator[Block]:
        at = 0
        while at < len(lines):
            number = self.reached.line + 1
            blank = not lines[at].replace('""', "").strip(self._blanks)
            if blank and number - self._last_row <= MAX_BLANK_LINES:
                at, self.reached.line = at + 1, number
                continue
            taken = 1 if number < self._layout.first_line else self._lines_of_row(lines, at)
            line = " ".join(part.rstrip("\r\n") for part in lines[at : at + taken])
            at += taken
            self.reached.line += taken
            if number >= self._layout.first_line:
                self._unusable += 1
                yield from self._take(line, number)
                self._check_progress()
        yield from self._flush()

    def _check_progress(self) -> None:
        lines = self.reached.line - self._last_row
        if self._unusable > MAX_UNUSABLE_LINES or lines > MAX_BLANK_LINES:
            limit = MAX_BLANK_LINES if lines > MAX_BLANK_LINES else MAX_UNUSABLE_LINES
            raise InputError(
                f"{self._remarks.path}, from line {self._last_row + 1}: more than {limit:,} lines "
                "on end hold no row of the table, which is the limit. Remove them, or put the "
                "header above them that fits them."
            )

    def _lines_of_row(self, lines: list[str], at: int) -> int:
        """More than one if a quoted cell holds line breaks, as opposed to being cut."""
        if lines[at].count('"') % 2 == 0:
            return 1
        for end in range(at + 1, min(at + _MOST_LINES_IN_A_CELL, len(lines))):
            if is_date(next(iter(split_line(lines[end].rstrip(), self._layout.separator)), "")):
                break
            if sum(line.count('"') for line in lines[at : end + 1]) % 2 == 0:
                return end + 1 - at
        return 1

    def _take(self, line: str, number: int) -> Iterator[Block]:
        # After a power cut, a card holds zeros where the rest of a line should be.
        lost, _, line = line.rpartition("\0")
        if lost.strip("\0"):
            self._skip(number, "a part of it ends in zero bytes")
        cells = split_line(line, self._layout.separator)
        if not any(cells) or _FENCE.fullmatch(line.strip()):
            return
        check_width(f"{self._remarks.path}, line {number}", len(cells))
        reached = self.reached
        if cells[0].upper() in LOGGER_FORMATS:
            yield from self._flush()
            reached.expecting = "names"
        elif reached.expecting == "names" and sum(map(bool, cells)) == 1:
            # A title or a comment that was typed in below the logger's own first line.
            return
        elif reached.expecting == "names" or reached.header is None or self._is_header(cells):
            yield from self._flush()
            names = tuple(" ".join(cell.split()) for cell in cells)
            check_names(f"{self._remarks.path}, line {number}", names)
            reached.header = Header(names, self._units_so_far(names), number)
            reached.expecting = "units"
        elif reached.expecting == "units" and not is_data(cells) and _is_label_row(cells):
            width = len(reached.header.names)
            if is_units(cells) and number <= reached.header.line + 2 and not _is_processing(cells):
                units = (*(cell.strip("()[]") for cell in cells), *[""] * width)[:width]
                reached.header = Header(reached.header.names, units, reached.header.line)
        else:
            self._take_row(reached.header, line, cells, number)

    def _units_so_far(self, names: tuple[str, ...]) -> tuple[str, ...]:
        """A header repeated without its row of units does not change them."""
        before = self.reached.header
        known = {} if before is None else dict(zip(before.names, before.units, strict=True))
        return tuple(known.get(name, "") for name in names)

    def _is_header(self, cells: list[str]) -> bool:
        assert self.reached.header is not None
        if self._is_anchored(cells) and is_date(cells[self.reached.anchor]):
            return False
        names = self._outline(self.reached.header).words
        shared = len(names.intersection(plain(cell) for cell in cells if not is_number(cell)))
        if shared == 0 or is_data(cells):
            return False
        wide = sum(map(bool, cells)) > len(names) / 2 and self.reached.expecting == "rows"
        return shared > len(names) / 2 or (wide and has_known_name(cells))

    def _outline(self, header: Header) -> _Outline:
        if self._outlined is None or self._outlined.header is not header:
            words = {plain(name) for name in header.names if name and not is_number(name)}
            named = max((at + 1 for at, name in enumerate(header.names) if name), default=0)
            self._outlined = _Outline(header, words, named)
        return self._outlined

    def _is_anchored(self, cells: list[str]) -> bool:
        anchor = self.reached.anchor
        return anchor < len(cells) and re.match(_BEGINS_AS_A_VALUE, cells[anchor]) is not None

    def _take_row(self, header: Header, line: str, cells: list[str], number: int) -> None:
        width = len(header.names)
        named = max(self._outline(header).named, width - _MOST_CELLS_LEFT_OFF)
        if self._layout.separator == " " and len(cells) == width + 1:
            cells = _join_date_and_time(cells)
        if line.lstrip().startswith("#") and not (len(cells) == width and is_data(cells)):
            return
        if len(cells) < named or any(cells[width:]):
            self._skip(number, f"it has {len(cells)} cells where the header has {width}")
        elif line.count('"') % 2 and _ends_in_quotes(line.encode()):
            self._skip(number, "it stops within a quoted cell")
        elif not self._is_anchored(cells) and not is_data(cells):
            self._skip(number, "it holds no values")
        else:
            if self.reached.expecting != "rows":
                self.reached.expecting, self.reached.anchor = "rows", _find_anchor(cells[:width])
            self._rows.append([*cells, *[""] * (width - len(cells))][:width])
            self._lines.append(number)
            self._last_row, self._unusable = self.reached.line, 0

    def _skip(self, number: int, cause: str) -> None:
        message = f"{self._remarks.path}, line {number} was skipped: {cause}."
        self._remarks.add("lines were skipped", message)

    def _flush(self) -> Iterator[Block]:
        rows, lines, self._rows, self._lines = self._rows, self._lines, [], []
        if rows and self.reached.header is not None:
            columns = [
                pa.array([cell or None for cell in cells], pa.string())
                for cells in zip(*rows, strict=True)
            ]
            yield Block(
                self.reached.header, columns, np.array(lines), self._conventions, self._remarks
            )


def _count_lines(text: bytes) -> int:
    return int(np.count_nonzero(np.frombuffer(text, np.uint8) == 10)) or text.count(b"\r")


def _ends_in_quotes(text: bytes) -> bool:
    text = text[-4096:].rstrip(b"\r\n")
    last = text[max(text.rfind(b"\n"), text.rfind(b"\r")) + 1 :]
    return last.count(b'"') % 2 == 1 and re.search(rb'(^|[,;\t|]) *"[^"]*$', last) is not None


def _is_label_row(cells: list[str]) -> bool:
    return is_units(cells) or not any(is_number(cell) and cell[:1].isdigit() for cell in cells)


def _is_processing(cells: list[str]) -> bool:
    return any(cell.lower() in ("smp", "avg") for cell in cells)


def _find_anchor(cells: list[str]) -> int:
    valued = [i for i, cell in enumerate(cells) if re.match(_BEGINS_AS_A_VALUE, cell)]
    return next((i for i in valued if is_date(cells[i])), valued[0] if valued else 0)


def _join_date_and_time(cells: list[str]) -> list[str]:
    for i, cell in enumerate(cells[:-1]):
        if is_date(cell) and ":" in cells[i + 1]:
            return [*cells[:i], f"{cell} {cells[i + 1]}", *cells[i + 2 :]]
    return cells


def _is_whole(cell: str, above: list[str]) -> bool:
    """Whether a cell shows, by being as long as those above it, that nothing was cut off."""
    if not re.search(r"\d", cell) or not (is_number(cell) or cell[0] in "+-0123456789"):
        return True
    if is_date(cell) or ":" in cell:
        return bool(above) and len(cell) >= max(map(len, above))

    def decimals(number: str) -> int:
        return len(match[0]) if (match := re.search(r"[.,][^.,]+$", number.strip("() -"))) else 0

    return decimals(cell) >= max(map(decimals, above), default=0) > 0


def _join(blocks: list[Block]) -> list[Block]:
    groups: dict[Header, list[Block]] = {}
    for block in blocks:
        groups.setdefault(block.header, []).append(block)
    return [
        group[0]
        if len(group) == 1
        else replace(
            group[0],
            columns=[
                pa.concat_arrays(parts)
                for parts in zip(*(block.columns for block in group), strict=True)
            ],
            lines=np.concatenate([block.lines for block in group]),
        )
        for group in groups.values()
    ]
