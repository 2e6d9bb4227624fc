"""The cells of some named columns of a table, as text, each row with its place."""

import csv
import io
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from schemas.errors import InputError
from schemas.limits import MAX_COLUMNS, MAX_TABLE_BYTES, MAX_TABLE_ROWS
from services.files.block import Header, Warn
from services.files.bounds import check_count, check_width
from services.files.cells import AmbiguousNumberError, decimal_mark, parse_number, tidy
from services.files.layout import split_line
from services.files.names import find_columns, nearest, plain
from services.files.table import read_texts
from twin.arrays import Floats

SEPARATORS = ("\t", ";", ",", "|", " ")

_LINES_LOOKED_AT = 100
_NAMES_LISTED = 20
# Nothing that is measured comes near, and the square of a far larger one overflows.
_LARGEST_NUMBER = 1e30
_SMALLER = "Keep the columns and the assets that are needed."
_MOST_SHARE_LEFT_OUT = 0.2


@dataclass(frozen=True)
class Records:
    path: Path
    places: list[str]
    # By the name that was asked for.
    cells: dict[str, list[str]]
    # As the file spells them.
    names: dict[str, str]

    def __len__(self) -> int:
        return len(self.places)

    def only(self, rows: Sequence[int]) -> "Records":
        cells = {name: [column[row] for row in rows] for name, column in self.cells.items()}
        return Records(self.path, [self.places[row] for row in rows], cells, self.names)

    def fault(self, row: int, name: str, cause: str) -> InputError:
        cell = self.cells[name][row][:40]
        return InputError(f'{self.places[row]}, column {self.names[name]}: "{cell}" {cause}')

    def numbers(self, name: str) -> Floats:
        """NaN where a cell says that its value is missing."""
        decimal, values = decimal_mark(set(self.cells[name])), np.empty(len(self))
        for row, cell in enumerate(self.cells[name]):
            try:
                value = parse_number(cell, decimal)
            except AmbiguousNumberError:
                raise self.fault(
                    row,
                    name,
                    "has a comma that may mark decimals or thousands. Save the table with "
                    "decimal points and no thousands separators.",
                ) from None
            if value is None or abs(value) > _LARGEST_NUMBER:
                raise self.fault(row, name, "is no number. Leave only the number in the cell.")
            values[row] = value
        return values

    def filled(self, names: Sequence[str], warn: Warn) -> "Records":
        """Without the few rows in which one of these columns is empty."""
        records = self
        for name in names:
            cells = records.cells[name]
            blank = {cell for cell in set(cells) if is_blank(cell)}
            rows = [row for row, cell in enumerate(cells) if cell in blank]
            if not rows:
                continue
            fault = f"{records.places[rows[0]]} has nothing in column {self.names[name]}"
            if len(rows) > max(_MOST_SHARE_LEFT_OUT * len(cells), 1) or len(rows) == len(cells):
                raise InputError(f"{fault}, nor have {len(rows) - 1:,} more rows. Fill them in.")
            warn(f"{fault}, and is left out{and_more(len(rows))}.")
            records = records.only([row for row, cell in enumerate(cells) if cell not in blank])
        return records


def and_more(count: int) -> str:
    return f", as are {count - 1:,} more" if count > 1 else ""


def is_blank(cell: str) -> bool:
    """#N/A is a spreadsheet's error, but #12 is a name."""
    value = parse_number(cell, ".")
    return value is not None and bool(np.isnan(value)) and not cell.lstrip("#")[:1].isdigit()


def place_of(path: Path, sheet: str, line: int) -> str:
    return f"{path}, sheet {sheet}, row {line}" if sheet else f"{path}, line {line}"


def lines_of(text: str) -> list[str]:
    return io.StringIO(text.replace("\0", "").replace("\x1a", ""), newline=None).readlines()


def read_records(path: Path, names: Sequence[str], warn: Warn, row: str = "inspection") -> Records:
    """Of a workbook, every sheet that has these columns. `row` is what a row stands for."""
    names = list(dict.fromkeys(names))
    texts = read_texts(path, MAX_TABLE_BYTES, _SMALLER)
    lines = sum(max(text.count("\n"), text.count("\r")) for text in texts.values())
    check_count(path, lines, MAX_TABLE_ROWS, "lines", _SMALLER)
    sheets = {sheet: lines_of(text) for sheet, text in texts.items()}
    if "".join(sheets.get("", [])[:3]).lstrip().startswith(("{", "[{", "[\n")):
        raise InputError(f"{path} is JSON. Export it as CSV, with a row for each {row}.")
    tops = {sheet: _likeliest_header(path, lines, names) for sheet, lines in sheets.items()}
    usable = {sheet: top for sheet, top in tops.items() if not _absent(top[0], names)}
    if not usable:
        sheet = min(tops, key=lambda sheet: len(_absent(tops[sheet][0], names)))
        raise _no_column(path, sheet, tops[sheet][0], names)
    if len(usable) > 1:
        warn(f"{path}: the sheets {', '.join(usable)} all have these columns, and are read as one.")
    places, rows = [], []
    for sheet, (header, separator) in usable.items():
        for place, cells in _rows(path, sheet, sheets[sheet], header, separator, names):
            places.append(place)
            rows.append(cells)
    if not rows:
        raise InputError(f"{path} has a header but no rows. Add a row for each {row}.")
    spelt = {name: header.names[_find(header, name)[0]] for name in names}
    return Records(
        path, places, dict(zip(names, map(list, zip(*rows, strict=True)), strict=True)), spelt
    )


def _find(header: Header, name: str) -> list[int]:
    if not plain(name):
        return [i for i, own in enumerate(header.names) if own == name.strip()]
    # "Width (mm)" and "time [years]" answer to their first words.
    bare = [own.replace("[", "(").partition("(")[0] for own in header.names]
    return find_columns(header, name) or [
        i for i, own in enumerate(bare) if plain(own) == plain(name)
    ]


def _absent(header: Header, names: Sequence[str]) -> list[str]:
    return [name for name in names if not _find(header, name)]


def _likeliest_header(path: Path, lines: list[str], names: Sequence[str]) -> tuple[Header, str]:
    """The first line that has all the names, or else the one that comes nearest."""
    found = []
    # A title, too, may hold the names between its blanks.
    for separators in (SEPARATORS[:-1], SEPARATORS[-1:]):
        for number, line in enumerate(lines[:_LINES_LOOKED_AT], start=1):
            for separator in separators:
                header = Header(tuple(split_line(line.rstrip("\n"), separator)), (), number)
                if separator != " ":
                    check_width(f"{path}, line {number}", len(header.names))
                elif len(header.names) > MAX_COLUMNS:
                    continue
                if not (absent := _absent(header, names)):
                    return header, separator
                width = sum(map(bool, header.names))
                found.append(((len(absent), separator == " ", -width), header, separator))
    return min(found, key=lambda one: one[0])[1:] if found else (Header((), (), 1), ",")


def _no_column(path: Path, sheet: str, header: Header, names: Sequence[str]) -> InputError:
    name = _absent(header, names)[0]
    own = [cell[:30] for cell in header.names if cell and cell.isprintable()]
    listed = ", ".join(own[:_NAMES_LISTED]) + ", ..." * (len(own) > _NAMES_LISTED)
    near = nearest(name, own)
    return InputError(
        f'{place_of(path, sheet, header.line)}: no column "{name}". '
        + (f'Did you mean "{near}"? ' if near else "")
        + f"Choose from {listed}, or put a row of column names above the values."
    )


def _columns(header: Header, names: Sequence[str], place: str) -> list[int]:
    for name in names:
        if len(_find(header, name)) > 1:
            raise InputError(f'{place}: more than one column is named "{name}". Rename one.')
    return [_find(header, name)[0] for name in names]


def _rows(
    path: Path, sheet: str, lines: list[str], header: Header, separator: str, names: Sequence[str]
) -> Iterator[tuple[str, list[str]]]:
    columns = _columns(header, names, place_of(path, sheet, header.line))
    first_name = header.names[columns[0]]
    body = lines[header.line :]
    if separator == " ":
        body = [line.replace("\t", " ").strip() for line in body]
    reader = csv.reader(body, delimiter=separator, skipinitialspace=True)
    while True:
        start, width = reader.line_num, len(header.names)
        place = place_of(path, sheet, header.line + start + 1)
        try:
            cells = [" ".join(cell.split()) for cell in next(reader)]
        except StopIteration:
            return
        except csv.Error:
            cells = []
        swallowed = sum(
            line.count(separator) >= width - 1 for line in body[start + 1 : reader.line_num]
        )
        if swallowed and (swallowed > 1 or len(cells) != width):
            raise InputError(f"{place} opens a quotation mark and does not close it. Remove it.")
        if not any(cells) or body[start].startswith(("# ", "```")):
            continue
        if first_name in cells and not _absent(again := Header(tuple(cells), ()), names):
            header, columns = again, _columns(again, names, place)
        elif any(cells[width:]):
            raise InputError(
                f"{place} has {len(cells)} cells where the header has {width}. Put quotation "
                f'marks around any cell that holds a "{separator}".'
            )
        elif sum(map(bool, cells)) > 1 or len(cells) == width:
            yield (
                place,
                [tidy(cells[i]).removeprefix("'") if i < len(cells) else "" for i in columns],
            )
