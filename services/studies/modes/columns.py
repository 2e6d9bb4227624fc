"""A file of samples as columns of numbers, before any is taken for a channel or for the time.

Unlike a logger file it may have no header and no times. A row's place is then its only time, so
a row that cannot be read stays as a gap.
"""

import csv
import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from schemas.errors import InputError
from schemas.limits import MAX_VIBRATION_BYTES
from services.files.block import Remarks, Warn
from services.files.bounds import check_count
from services.files.cells import decimal_mark, is_date, is_number, parse_number
from services.files.layout import split_line
from services.files.names import plain
from services.files.table import is_parquet, read_texts
from twin.arrays import Floats
from twin.studies.modes.bands import FEWEST_SAMPLES

_SHORTER = "Keep fewer channels, or a shorter stretch."
_NPY_MARK = b"\x93NUMPY"
_LINES_LOOKED_AT, _LINES_AT_A_TIME, _HEADER_LINES = 200, 4096, 5
_MOST_UNREADABLE = 0.1
_CLOCK = re.compile(r"(\d{1,3}):(\d\d(?:[.,]\d+)?)(?::(\d\d(?:[.,]\d+)?))?")
# A spreadsheet's #N/A or #DIV/0!, which begins no comment.
_ERROR_CELL = re.compile(r"#N|#[A-Z/0]+!")
_HOUR_S, _DAY_S = 3_600, 86_400
_SENSOR_NAME = re.compile(r"(sensor|channel|ch|axis|gauge|node|device)(_?(id|n[or]|num|number))?")


@dataclass(frozen=True)
class Columns:
    # Empty where the file gives none.
    names: list[str]
    # (rows, columns), with NaN for whatever is missing.
    values: Floats
    # Columns of dates or times of day, which `values` has in seconds, and columns of words.
    clocks: set[int] = field(default_factory=set)
    words: set[int] = field(default_factory=set)


def read_columns(path: Path, warn: Warn) -> Columns:
    if not is_parquet(path):
        with path.open("rb") as file:
            head = file.read(128)
        if head.startswith(_NPY_MARK):
            return _read_array(path, warn)
        if head.startswith((b"MATLAB", b"\x89HDF", b"RIFF", b"TDSm")) or b".npy" in head[30:90]:
            raise InputError(
                f"{path} is a binary format that gatetwin does not read. Save the samples as CSV "
                "or as one .npy array, with a column for each channel."
            )
    sheets = read_texts(path, MAX_VIBRATION_BYTES, _SHORTER)
    sheet = max(sheets, key=lambda name: len(sheets[name]))
    if len(sheets) > 1:
        warn(f'{path} has {len(sheets)} sheets, and only the fullest is read: "{sheet}".')
    return _read_text(path, re.split(r"\r\n?|\n", sheets.pop(sheet).rstrip("\r\n\0\x1a")), warn)


def _read_array(path: Path, warn: Warn) -> Columns:
    check_count(path, path.stat().st_size, MAX_VIBRATION_BYTES, "bytes", _SHORTER)
    remedy = "Save one array of real numbers, with a column for each channel, with numpy.save."
    try:
        # Mapped, so that a size that the header only claims takes no memory.
        array = np.load(path, mmap_mode="r", allow_pickle=False).squeeze()
    except Exception:
        # The header is a Python literal, whose parser raises half a dozen kinds of error.
        raise InputError(f"{path} is cut short, damaged or holds objects. {remedy}") from None
    if array.dtype.kind not in "fiu" or array.ndim not in (1, 2) or not array.size:
        raise InputError(f"{path} holds {array.dtype} in the shape {array.shape}. {remedy}")
    values = np.array(array, dtype=float).reshape(len(array), -1)
    if values.shape[1] > len(values):
        warn(f"{path} has more columns than rows, so each row is taken as a channel.")
        values = values.T
    return Columns([""] * values.shape[1], values)


def _read_text(path: Path, lines: list[str], warn: Warn) -> Columns:
    filled = [line for line in lines[len(lines) // 8 :: 1 + len(lines) // 2000] if line.strip()]
    sample = filled[:: 1 + len(filled) // _LINES_LOOKED_AT]
    separator = _separator(sample)
    rows = [split_line(line, separator) for line in sample]
    rows = [row for row in rows if any(_kind(cell) == "number" for cell in row)]
    if not rows:
        raise InputError(
            f"{path}: found no rows of numbers. Give a row for each sample and a column for each "
            "channel, with only the number in each cell."
        )
    width = Counter(map(len, rows)).most_common(1)[0][0]
    rows = [row for row in rows if len(row) == width]
    decimal = decimal_mark(cell for row in rows for cell in row[:20])
    # Where nothing else parts the cells, and no point is seen, a comma is no thousands mark.
    decimal = decimal or ("." if separator == "," else None)
    if width >= FEWEST_SAMPLES > len(lines):
        warn(f"{path} has more columns than rows, so each row is taken as a channel.")
        return _read_text(path, _turned(lines, separator, width), warn)
    if decimal is None and _points_mark_thousands(rows):
        decimal = ","

    kinds = [
        Counter(filter(None, map(_kind, cells))).most_common(1) or [("number", 0)]
        for cells in zip(*rows, strict=True)
    ]
    table = _Table(path, separator, decimal, [kind[0][0] for kind in kinds], Remarks(path, warn))
    first = table.first_row(lines)
    if width == 1:
        _keep_empty_lines(lines, first, table.remarks)
    names = table.names(lines[:first], rows[0])
    _refuse_stacked(table, names, lines[first : first + FEWEST_SAMPLES])
    values = table.values(lines, first)
    clocks, words = (set(table.columns_of(kind)) for kind in ("clock", "word"))
    for column in clocks:
        known = np.isfinite(values[:, column])
        # A spreadsheet shows fractions of a second as 59:59.9, which starts again each hour.
        hourly = values[known, column].max(initial=0) < _HOUR_S and rows[0][column].count(":") == 1
        period_s = _HOUR_S if hourly and not is_date(rows[0][column]) else _DAY_S
        values[known, column] = np.unwrap(values[known, column], period=period_s)
    return Columns(names, values, clocks, words)


def _refuse_stacked(table: "_Table", names: list[str], lines: list[str]) -> None:
    """Where the sensors take turns in one column, it would pass for one fast channel."""
    rows = [row for line in lines if len(row := split_line(line, table.separator)) == len(names)]
    for at, cells in enumerate(zip(*rows, strict=True)):
        turn = len(set(cells))
        labels = table.kinds[at] == "word" or _SENSOR_NAME.fullmatch(plain(names[at]))
        if labels and 1 < turn <= len(cells) // 2 and cells[turn:] == cells[:-turn]:
            raise InputError(
                f"{table.path}: {names[at] or f'column {at + 1}'} names {turn} sensors in turn. "
                "Give each sensor a column of its own, and each time one row."
            )


def _points_mark_thousands(rows: list[list[str]]) -> bool:
    """Where 870 stands above 1.204 and no number shows a decimal mark, both are whole counts."""
    return any(
        any("." in cell for cell in cells if _kind(cell) == "number")
        and any(re.fullmatch(r"-?[1-9]\d\d", cell) for cell in cells)
        and not any(re.fullmatch(r"-?\d{3}\.\d{3}", cell) for cell in cells)
        for cells in zip(*rows, strict=True)
    )


def _keep_empty_lines(lines: list[str], first: int, remarks: Remarks) -> None:
    """In one column an empty line is a missing sample, unless the file is double-spaced."""
    empty = [at for at in range(first, len(lines)) if not lines[at].strip()]
    for at in empty if len(empty) < _MOST_UNREADABLE * len(lines) else ():
        lines[at] = "nan"
        remarks.add("lines are empty", f"{remarks.path}, line {at + 1} is empty: kept as a gap.")


def _turned(lines: list[str], separator: str, width: int) -> list[str]:
    rows = [row for line in lines if len(row := split_line(line, separator)) == width]
    return ["\t".join(cells) for cells in zip(*rows, strict=True)]


def _kind(cell: str) -> str:
    """Empty for a missing value, which shows nothing."""
    if (number := parse_number(cell, ".")) is not None:
        return "" if np.isnan(number) else "number"
    return "clock" if is_date(cell) or _CLOCK.search(cell) else "word"


def _separator(lines: list[str]) -> str:
    for separator in ";\t|":
        if 2 * sum(separator in line for line in lines) > len(lines):
            return separator
    rows = [split_line(line, ",") for line in lines if "," in line]
    cells = [cell for row in rows for cell in row[:20]]
    if 2 * len(rows) <= len(lines):
        return " "
    # Decimal commas in one column, as in -0,031, or in several with blanks between them.
    parted = sum(bool(re.fullmatch(r"\d+(e[-+]?\d+)?\s+[-+]?\d+", cell, re.I)) for cell in cells)
    halves = all(re.fullmatch(r"\s*[-+]?\d+,\d+(e[-+]?\d+)?\s*", one, re.I) for one in lines[9:-9])
    if 2 * parted > len(rows) or (halves and any(re.search(r"-0,|,0\d", one) for one in lines)):
        return " "
    return ","


@dataclass(frozen=True)
class _Table:
    path: Path
    separator: str
    decimal: str | None
    kinds: list[str]
    remarks: Remarks

    def columns_of(self, kind: str) -> list[int]:
        return [column for column, own in enumerate(self.kinds) if own == kind]

    def first_row(self, lines: list[str]) -> int:
        """Above it stand titles, settings and the header, which may hold numbers too."""
        run: list[int] = []
        for at, line in enumerate(lines):
            cells = split_line(line, self.separator)
            fits = len(cells) == len(self.kinds) and not line.lstrip().startswith("#")
            seen = list(map(_kind, cells))
            if fits and all(one in ("", own) for one, own in zip(seen, self.kinds, strict=True)):
                run += [at] * ("number" in seen)
            elif any(cells) and not (run and fits and "number" in seen and len(cells) > 2):
                run = []
            if len(run) == _HEADER_LINES:
                break
        if not run:
            return 0
        top, second = (split_line(lines[at], self.separator) for at in (run[0], run[:2][-1]))
        return run[0] + (_numbers_the_columns(top) and not _numbers_the_columns(second))

    def names(self, above: list[str], row: list[str]) -> list[str]:
        width, headers = len(self.kinds), []
        for line in [line.lstrip("#% ") for line in above if line.strip()][-_HEADER_LINES:]:
            cells = split_line(line, self.separator)
            if width == 1:
                cells = [line.strip('" \t')]
            elif len(cells) == width - 1 and (width > 2 or not row[-1] or " " not in cells[0]):
                # A separator ends each row, or the rows are numbered as R does it.
                cells = ["", *cells] if row[-1] else [*cells, ""]
            if len(cells) in (width, width + 1):
                headers.append([" ".join(cell.split()) for cell in cells[:width]])
        if width == 1 or not headers:
            return headers[-1] if headers else [""] * width

        # Names differ from each other more than units do, and stand above them.
        def merit(cells: list[str]) -> tuple[int, bool]:
            labels = {cell for cell in cells if not is_number(cell)}
            return len(labels), max(map(len, labels), default=0) > 1

        return max(headers[-3:], key=merit)

    def values(self, lines: list[str], first: int) -> Floats:
        parts, faults = [], list[str]()
        for start in range(first, len(lines), _LINES_AT_A_TIME):
            part = lines[start : start + _LINES_AT_A_TIME]
            try:
                parts.append(self._at_once(part))
            except (ValueError, csv.Error):
                rows = (self._row(line, at, faults) for at, line in enumerate(part, start + 1))
                parts.append(np.reshape([row for row in rows if row], (-1, len(self.kinds))))
        values = np.vstack([*parts, np.empty((0, len(self.kinds)))])
        if len(faults) > _MOST_UNREADABLE * len(values) + _HEADER_LINES:
            raise InputError(
                f"{faults[0]}, and {len(faults) - 1:,} more lines cannot be read. Give every row "
                "the same columns, with only a number in each cell."
            )
        for fault in faults:
            self.remarks.add("lines cannot be read", f"{fault}, so it counts as a gap.")
        self.remarks.close()
        return values

    def _at_once(self, lines: list[str]) -> Floats:
        if self.decimal == "," and self.separator != ",":
            if any("." in line for line in lines) and any(map(self._has_point, lines)):
                raise ValueError("thousands marks")
            lines = [line.replace(",", ".") for line in lines]
        if not any(map(str.strip, lines)):
            raise ValueError("blank")
        converters: dict[int | str, Callable[[str], float]] = {}
        converters.update(dict.fromkeys(self.columns_of("clock"), _seconds))
        converters.update(dict.fromkeys(self.columns_of("word"), lambda cell: np.nan))
        values = np.loadtxt(
            lines,
            delimiter=self.separator.strip(" ") or None,
            comments=None,
            quotechar='"',
            converters=converters,
            ndmin=2,
        )
        if values.shape[1] != len(self.kinds):
            raise ValueError("another width")
        return values

    def _has_point(self, line: str) -> bool:
        """In a number, as opposed to a date."""
        cells = zip(split_line(line, self.separator), self.kinds, strict=False)
        return any("." in cell for cell, kind in cells if kind == "number")

    def _row(self, line: str, number: int, faults: list[str]) -> list[float]:
        """Empty for a line that stands for no sample."""
        cells, width = split_line(line, self.separator), len(self.kinds)
        place = f"{self.path}, line {number}"
        remark = line.lstrip().startswith(("#", "```")) and not _ERROR_CELL.search(line)
        if remark or not line.strip():
            return []
        values = [self._value(*pair, place) for pair in zip(cells, self.kinds, strict=False)]
        misfit = width > 1 and (None in values or len(cells) != width)
        if misfit and set(map(_kind, cells)) & {"word", "number"} == {"word"}:
            self.remarks.add("lines hold no samples", f"{place} holds no samples: left out.")
            return []
        if len(cells) < width or any(cells[width:]):
            if any(cells):
                faults.append(f"{place} has {len(cells)} cells where most rows have {width}")
            return [np.nan] * width
        if None in values:
            faults.append(f'{place}: "{cells[values.index(None)][:40]}" is not a number')
        return [np.nan if value is None else value for value in values]

    def _value(self, cell: str, kind: str, place: str) -> float | None:
        if kind != "number":
            return _seconds(cell) if kind == "clock" else np.nan
        try:
            return parse_number(cell, self.decimal)
        except ValueError:
            raise InputError(
                f'{place}: the comma in "{cell}" may mark decimals or thousands, and no other '
                "number shows which. Save the file with decimal points."
            ) from None


def _numbers_the_columns(cells: list[str]) -> bool:
    """As pandas does where they have no names: 0,1,2 or, above an index, ,0,1,2."""
    cells = cells[1:] if not cells[0] else cells
    return any(cells == [str(first + at) for at in range(len(cells))] for first in (0, 1))


def _seconds(cell: str) -> float:
    """Of the day, from 12:30:00.25 or 2024-05-01 12:30, or of the hour, from 30:00.25."""
    if (match := _CLOCK.search(cell)) is None:
        return np.nan
    parts = [float(part.replace(",", ".")) for part in match.groups() if part]
    if len(parts) == 2 and is_date(cell):
        parts.append(0.0)
    return sum(part * 60**power for power, part in enumerate(reversed(parts)))
