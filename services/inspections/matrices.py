"""Reads a square matrix over ratings: a table with or without labels, or a command's JSON."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import msgspec
import numpy as np

from schemas.errors import InputError
from schemas.limits import MAX_MATRIX_BYTES, MAX_MATRIX_LINES, MAX_MATRIX_RATINGS
from schemas.messages import RATINGS
from services.files.bounds import check_count
from services.files.cells import AmbiguousNumberError, decimal_mark, is_number, parse_number, tidy
from services.files.layout import split_line
from services.files.table import read_texts
from services.inspections.labels import key_of
from services.inspections.records import SEPARATORS, lines_of, place_of
from services.nesting import check_nesting
from twin.arrays import Floats

_ROW_SUM_TOLERANCE = 0.005
_ONE_MATRIX = "Give one matrix, with a row for each rating."
_TOTAL = re.compile(r"(row |grand )?(totals?|sums?)|all|σ")
_CORPS_KEYS = [key_of(rating) for rating in RATINGS]
# The labels of the rows and of the columns, if any, and the cells.
_Parts = tuple[list[str], list[str], list[list[str]]]


@dataclass(frozen=True)
class Matrix:
    source: str
    values: Floats
    ratings: list[str]
    # Of each row, for messages.
    places: list[str]
    # How many intervals began in each rating, where a matrix of probabilities says so.
    starts: Floats | None = None
    # Whether the file itself names the rows.
    labelled: bool = False

    def fault(self, row: int, cause: str) -> InputError:
        return InputError(f"{self.places[row]}: row {self.ratings[row]} {cause}")

    def in_order_of(self, ratings: Sequence[str]) -> "Matrix":
        """As it stands, unless its own labels name these very ratings."""
        own, wanted = list(map(key_of, self.ratings)), list(map(key_of, ratings))
        if not self.labelled or sorted(own) != sorted(wanted):
            return self
        rows = [own.index(key) for key in wanted]
        values, places = self.values[np.ix_(rows, rows)], [self.places[row] for row in rows]
        return replace(self, values=values, ratings=list(ratings), places=places)

    @property
    def holds_counts(self) -> bool:
        """Rows that all sum to about 1, or about 100, are meant as probabilities."""
        sums = self.values.sum(axis=1)
        usual = np.median(sums[sums > 0]) if sums.any() else 0.0
        per_cent = 2 * (np.abs(sums - 100) <= 1).sum() > len(sums) and sums[-1] in (0, 100)
        return bool(usual > 1.5 and not per_cent and (self.values % 1 == 0).mean() > 0.9)

    def probabilities(self) -> Floats:
        sums = self.values.sum(axis=1)
        whole = 100.0 if np.median(sums) > 10 else 1.0
        for row in np.flatnonzero(np.abs(sums / whole - 1) > _ROW_SUM_TOLERANCE + 1e-9).tolist():
            by_column = np.allclose(self.values.sum(axis=0), whole, rtol=_ROW_SUM_TOLERANCE)
            remedy = (
                "The columns do: swap rows and columns." if by_column else "Correct its entries."
            )
            raise self.fault(
                row, f"sums to {sums[row]:.4g}. Each row must sum to {whole:g}. {remedy}"
            )
        return self.values / sums[:, None]


class _Result(msgspec.Struct):
    transition: list[list[float]]
    ratings: list[str] = []
    observed: list[list[float]] | None = None


@dataclass(frozen=True)
class _Row:
    place: str
    cells: list[str]


def read_matrix(path: Path) -> Matrix:
    sheets = read_texts(path, MAX_MATRIX_BYTES, _ONE_MATRIX)
    text = sheets.get("", "").lstrip()
    if text.startswith("{") or re.match(r"\[\s*\[", text):
        matrix = _from_json(path, text)
    else:
        lines = sum(len(lines_of(text)) for text in sheets.values())
        check_count(path, lines, MAX_MATRIX_LINES, "lines", _ONE_MATRIX)
        tables = {sheet: _split(path, sheet, lines_of(text)) for sheet, text in sheets.items()}
        filled = [sheet for sheet, rows in tables.items() if sum(map(_is_numeric, rows)) > 1]
        if len(filled) != 1:
            cause = f"numbers on the sheets {', '.join(filled)}" if filled else "no rows of numbers"
            raise InputError(f"{path} has {cause}. {_ONE_MATRIX}")
        matrix = _from_rows(path, tables[filled[0]])
    for row, column in np.argwhere(matrix.values < 0):
        raise matrix.fault(row, f"holds {matrix.values[row, column]:g}. No entry can be negative.")
    return matrix


def _usual_ratings(size: int) -> list[str]:
    return list(RATINGS) if size == len(RATINGS) else [str(row + 1) for row in range(size)]


def _from_json(path: Path, text: str) -> Matrix:
    check_nesting(str(path), text.encode())
    try:
        found = msgspec.json.decode(text, type=_Result | list[list[float]])
    except msgspec.DecodeError as error:
        raise InputError(
            f"{path} is not the JSON of `ratings fit` or `ratings correct` ({error}). Save it "
            "again with --json."
        ) from None
    result = found if isinstance(found, _Result) else _Result(found)
    size = len(result.transition)
    check_count(path, size, MAX_MATRIX_RATINGS, "ratings", _ONE_MATRIX)
    if size < 2:
        raise InputError(f"{path} has {size} row(s). Give a row for each of two or more ratings.")
    for index, row in enumerate(result.transition, start=1):
        _check_width(f"{path}, row {index}", len(row), size)
    if any(
        abs(value) > 1e30 for row in result.transition + (result.observed or []) for value in row
    ):
        raise InputError(f"{path} holds a number that is no count or probability. Correct it.")
    ratings = result.ratings if len(result.ratings) == size else _usual_ratings(size)
    observed = result.observed or []
    starts = np.array([sum(row) for row in observed]) if len(observed) == size else None
    return Matrix(str(path), np.array(result.transition), ratings, [str(path)] * size, starts)


def _check_width(place: str, numbers: int, rows: int) -> None:
    if numbers != rows:
        raise InputError(
            f"{place} has {numbers} numbers, and the matrix has {rows} rows. Give a row for each "
            "rating, and in it a number for each rating."
        )


def _has_value(cell: str) -> bool:
    return is_number(cell.removesuffix("%")) and any(map(str.isdigit, cell))


def _is_numeric(row: _Row) -> bool:
    values = sum(map(_has_value, row.cells))
    return values > 0 and 2 * values >= sum(bool(cell.strip("-")) for cell in row.cells)


def _split(path: Path, sheet: str, lines: list[str]) -> list[_Row]:
    """With the separator that leaves the fewest cells in pieces or in one lump."""

    def under(separator: str) -> list[_Row]:
        return [
            _Row(
                place_of(path, sheet, number),
                list(map(tidy, split_line(line.rstrip("\n"), separator))),
            )
            for number, line in enumerate(lines, start=1)
            if not line.lstrip().startswith("# ")
        ]

    def merit(rows: list[_Row]) -> int:
        whole = (row for row in rows if all(is_number(c.removesuffix("%")) for c in row.cells[1:]))
        return sum(_is_numeric(row) and sum(map(bool, row.cells)) > 1 for row in whole)

    tables = [under(separator) for separator in SEPARATORS]
    rows = max(tables, key=lambda rows: (merit(rows), sum(map(_is_numeric, rows))))
    return [row for row in rows if any(cell.strip("-:") for cell in row.cells)]


def _counts_along(cells: list[str]) -> bool:
    """Whether these are labels such as 1, 2, 3 or 9, 8, 7."""
    if len(cells) < 3 or not all(cell.isdecimal() and len(cell) < 10 for cell in cells):
        return False
    return set(np.diff([int(cell) for cell in cells]).tolist()) in ({1}, {-1})


def _from_rows(path: Path, rows: list[_Row]) -> Matrix:
    numeric = [index for index, row in enumerate(rows) if _is_numeric(row)]
    # A title may hold a number too, but is not as wide as the matrix.
    widest = max(len(rows[index].cells) for index in numeric)
    numeric = [index for index in numeric if 2 * len(rows[index].cells) > widest]
    above, body = rows[: numeric[0]], rows[numeric[0] : numeric[-1] + 1]
    top = [cell for cell in body[0].cells if _has_value(cell)]
    if len(body) > 2 and _counts_along(top):
        above, body = [body[0]], body[1:]
    body = [row for row in body if not _TOTAL.fullmatch(key_of(next(filter(None, row.cells))))]
    size = len(body)
    check_count(path, size, MAX_MATRIX_RATINGS, "ratings", _ONE_MATRIX)
    if size < 2:
        raise InputError(f"{path} has {size} row(s). Give a row for each of two or more ratings.")
    header = above[-1].cells if above else []
    labels, header, table = _by_name(header, body) or _by_place(header, body)
    values = _numbers(table, [row.place for row in body])
    return _in_order(path, values, labels, header, [row.place for row in body])


def _by_name(header: list[str], body: list[_Row]) -> _Parts | None:
    """Under a header that names each of the Corps' ratings, whatever other columns there are."""
    keys = [key_of(name) for name in header]
    named = [column for column, key in enumerate(keys) if key in _CORPS_KEYS]
    aligned = all(len(row.cells) == len(header) for row in body)
    if sorted(keys[i] for i in named) != sorted(_CORPS_KEYS) or not aligned or len(body) != 6:
        return None
    others = [[row.cells[i] for row in body] for i in range(len(header)) if i not in named]
    rated = (cells for cells in others if sum(key_of(cell) in _CORPS_KEYS for cell in cells) > 3)
    table = [[row.cells[i] for i in named] for row in body]
    return next(rated, []), [header[i] for i in named], table


def _by_place(header: list[str], body: list[_Row]) -> _Parts:
    size, header = len(body), [cell for cell in header if cell]
    has_total = bool(header) and _TOTAL.fullmatch(key_of(header[-1])) is not None
    margin = min(next(i for i, cell in enumerate(row.cells) if cell) for row in body)
    table = [_trimmed(row.cells[margin:]) for row in body]
    table = [cells[: len(cells) - has_total] for cells in table]
    firsts = [cells[0] if cells else "" for cells in table]
    words = 2 * sum(not is_number(cell.removesuffix("%")) for cell in firsts) > size
    labelled = words or (_counts_along(firsts) and max(map(len, table)) > size)
    table = [cells[labelled:] for cells in table]
    for row, cells in zip(body, table, strict=True):
        # Empty cells at the end of a row stand for zeros, if the row has them.
        cells += [""] * (min(size, len(row.cells) - margin - labelled) - len(cells))
        _check_width(row.place, len(cells), size)
    return firsts if labelled else [], header[: len(header) - has_total][-size:], table


def _numbers(table: list[list[str]], places: list[str]) -> Floats:
    cells = [cell.removesuffix("%") for row in table for cell in row]
    decimal = decimal_mark(cells)
    if decimal is None and any(cell.isdecimal() and float(cell) > 100 for cell in cells):
        # Among counts, 2,513 and 2.513 are thousands.
        decimal = "." if any("," in cell for cell in cells) else ","
    for index, row in enumerate(table[:-1]):
        if not row[index]:
            raise InputError(f"{places[index]}: number {index + 1} is empty. Write it, even if 0.")
    rows = zip(table, places, strict=True)
    return np.array([[_entry(cell, decimal, place) for cell in row] for row, place in rows])


def _trimmed(cells: list[str]) -> list[str]:
    return cells[: max((i + 1 for i, cell in enumerate(cells) if cell), default=0)]


def _entry(cell: str, decimal: str | None, place: str) -> float:
    if not cell.strip("-"):
        return 0.0
    try:
        value = parse_number(cell.removesuffix("%"), decimal)
    except AmbiguousNumberError:
        raise InputError(
            f'{place}: the comma in "{cell}" may mark decimals or thousands. Write the matrix '
            "with decimal points and no thousands separators."
        ) from None
    if value is None or not abs(value) < 1e30:
        raise InputError(f'{place}: "{cell[:40]}" is no number. Write a number, or 0.')
    return value / 100 if cell.endswith("%") else value


def _in_order(
    path: Path, values: Floats, labels: list[str], header: list[str], places: list[str]
) -> Matrix:
    """Columns follow the rows, and the Corps' ratings stand best first however they were listed."""
    size = len(values)
    keys, across = [key_of(label) for label in labels], [key_of(name) for name in header]
    one_stray = size == len(_CORPS_KEYS) == len({*keys} & {*_CORPS_KEYS}) + 1
    for row, key in enumerate(keys):
        if key in keys[:row]:
            raise InputError(f"{places[row]}: a second row is named {labels[row]}. Rename one.")
        if one_stray and key not in _CORPS_KEYS and key not in across and key != "e":
            raise InputError(
                f'{places[row]}: "{labels[row]}" is an unknown rating. Name the rows '
                f"{', '.join(RATINGS)}."
            )
    if not keys and sorted(across) == sorted(_CORPS_KEYS):
        if across != _CORPS_KEYS:
            raise InputError(
                f"{places[0]}: the columns run {', '.join(header)}, and nothing says how the rows "
                "do. Begin each row with its rating."
            )
        keys, labels = across, header
    if keys and sorted(across) == sorted(keys):
        values = values[:, [across.index(key) for key in keys]]
    matrix = Matrix(str(path), values, labels or _usual_ratings(size), places, None, bool(labels))
    return matrix.in_order_of(RATINGS)
