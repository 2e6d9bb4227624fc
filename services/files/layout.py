"""Works out from the start of a text file how it is laid out."""

import csv
import re
from pathlib import Path
from statistics import median

from msgspec import Struct

from schemas.messages import LOAD_NAMES
from services.files.bounds import check_width
from services.files.cells import decimal_mark, is_date, is_number
from services.files.names import is_time_name, plain
from services.files.units import unit_named

LOGGER_FORMATS = ("TOA5", "TOACI1")

_SEPARATORS = ",;\t|"
_LINES_LOOKED_AT = 120
_CELLS_LOOKED_AT = 12
_NUMBERS_LOOKED_AT = 3_000
_KNOWN_NAMES = {"gap_cm", *LOAD_NAMES}


class Layout(Struct, frozen=True, kw_only=True):
    format: str
    encoding: str
    # A space stands for any run of blanks.
    separator: str
    decimal: str | None
    # What stands above this line is a title.
    first_line: int


def split_line(line: str, separator: str) -> list[str]:
    if separator == " ":
        line = line.replace("\t", " ").strip()
    if '"' not in line:
        cells = line.split(None if separator == " " else separator)
    else:
        try:
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        except csv.Error:
            cells = [line]
    return [cell.strip() for cell in cells]


def is_data(cells: list[str]) -> bool:
    """Whether a row holds values, as opposed to names, units or remarks."""
    filled = [cell for cell in cells if cell]
    if any(map(is_date, filled)):
        return True
    if has_known_name(filled):
        return False
    # Dashes and the like also stand for "no unit", so a digit is needed too.
    numbers = [cell for cell in filled if is_number(cell)]
    return 2 * len(numbers) >= len(filled) and any(re.search(r"\d", cell) for cell in numbers)


def has_known_name(cells: list[str]) -> bool:
    return any(is_time_name(cell) or plain(cell) in _KNOWN_NAMES for cell in cells)


def is_units(cells: list[str]) -> bool:
    return cells[0].upper() == "TS" or any(map(unit_named, cells))


def find_layout(path: Path, lines: list[str], encoding: str) -> Layout | None:
    """None if no line looks like a row of column names."""
    top = lines[:_LINES_LOOKED_AT]
    separator = _find_separator(top)
    rows = [split_line(line, separator) for line in top]
    for number, row in enumerate(rows, start=1):
        check_width(f"{path}, line {number}", len(row))
    first = next(
        (i for i, row in enumerate(rows) if row and row[0].upper() in LOGGER_FORMATS), None
    )
    names = _find_names(rows)
    if first is not None and (names is None or first <= names):
        kind = rows[first][0].upper()
    elif names is not None:
        first, kind = names, "TSV" if separator == "\t" else "CSV"
    else:
        return None

    cells: list[str] = []
    for line in lines[first + 1 :]:
        if len(cells) > _NUMBERS_LOOKED_AT:
            break
        if "." not in line and (separator == "," or "," not in line) and '"' not in line:
            continue
        cells += [cell for cell in split_line(line, separator) if "." in cell or "," in cell]
    return Layout(
        format=kind,
        encoding=encoding,
        separator=separator,
        decimal=decimal_mark(cells),
        first_line=first + 1,
    )


def _find_separator(lines: list[str]) -> str:
    def values(separator: str) -> int:
        parted = (line for line in lines if separator == " " or separator in line)
        rows = [split_line(line, separator)[:_CELLS_LOOKED_AT] for line in parted]
        cells = [cell for row in rows if len(row) > 1 for cell in row if cell]
        return sum(is_number(cell) or is_date(cell) or is_time_name(cell) for cell in cells)

    counts = {separator: values(separator) for separator in _SEPARATORS}
    best = max(counts, key=counts.__getitem__)
    # Blanks also stand within times and titles, so they must do much better.
    if 2 * counts[best] < len(lines) and values(" ") > 3 * counts[best] + len(lines):
        return " "
    return best if counts[best] else max(_SEPARATORS, key="".join(lines).count)


def _find_names(rows: list[list[str]]) -> int | None:
    filled = [sum(map(bool, row)) for row in rows]
    data = [i for i, row in enumerate(rows) if is_data(row)]
    usual = median(filled[i] for i in data) if data else max(filled, default=0)
    wide = [i for i in range(len(rows)) if i not in data and filled[i] >= max(2, 0.6 * usual)]
    start = next((i for i in wide if has_known_name(rows[i])), wide[0] if wide else None)
    if start is None or sum(filled[i] >= usual for i in data if i < start) > len(data) / 2:
        return None
    end = next((i for i in data if i > start), len(rows))

    # Names differ from each other more than the groups above them and the units below them do.
    def merit(i: int) -> tuple[int, bool, int]:
        names = {cell for cell in rows[i] if cell and not unit_named(cell)}
        return len(names), has_known_name(rows[i]), i

    return max((i for i in wide if start <= i < end), key=merit)
