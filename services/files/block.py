"""Rows of any table, and the numbers in them."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from msgspec import Struct

from schemas.errors import InputError
from schemas.settings import GateSettings
from services.files.cells import MISSING_CODES, AmbiguousNumberError, parse_number
from services.files.columns import Columns
from twin.arrays import Floats, Ints

Warn = Callable[[str], None]

_REMARKS_OF_A_KIND = 3
_FEWEST_TO_REFUSE = 3
_LEAST_CODE = min(map(abs, MISSING_CODES))


def texts_of(cells: pa.Array) -> list[str]:
    try:
        return ["" if cell is None else str(cell) for cell in cells.to_pylist()]
    except (OverflowError, ValueError, KeyError, pa.ArrowException):
        # Parquet holds times that Python does not.
        return (
            ["#VALUE"]
            if len(cells) == 1
            else [texts_of(cells[i : i + 1])[0] for i in range(len(cells))]
        )


def ignore(message: str) -> None:
    """For a pass over a file whose warnings another pass gives."""


@dataclass(frozen=True)
class Conventions:
    """What the settings say about things that a file may leave open."""

    decimal: str | None = None
    encoding: str | None = None
    missing: tuple[float | str, ...] = ()

    @classmethod
    def of(cls, settings: GateSettings) -> "Conventions":
        return cls(settings.decimal, settings.encoding, tuple(settings.missing))


class Header(Struct, frozen=True):
    """A name and a unit for each column; either may be empty."""

    names: tuple[str, ...]
    units: tuple[str, ...]
    line: int = 0


class Remarks:
    """Warnings about one file, with only the first few of each kind spelt out."""

    def __init__(self, path: Path, warn: Warn) -> None:
        self.path = path
        self._warn = warn
        self._counts: Counter[str] = Counter()

    def add(self, kind: str, message: str) -> None:
        """`kind` completes "12 more ...", as in "lines were skipped"."""
        self._counts[kind] += 1
        if self._counts[kind] <= _REMARKS_OF_A_KIND:
            self._warn(message)

    def close(self) -> None:
        for kind, count in self._counts.items():
            if count > _REMARKS_OF_A_KIND:
                self._warn(f"{self.path}: {count - _REMARKS_OF_A_KIND:,} more {kind}.")
        self._counts.clear()


@dataclass(frozen=True)
class Block:
    """Consecutive rows under one header. Cells stay as the file has them until asked for."""

    header: Header
    columns: Sequence[pa.Array]
    lines: Ints
    conventions: Conventions
    remarks: Remarks
    line_word: str = "line"

    def __len__(self) -> int:
        return len(self.lines)

    def place(self, row: int) -> str:
        return f"{self.remarks.path}, {self.line_word} {self.lines[row]}"

    @property
    def header_place(self) -> str:
        return f"{self.remarks.path}" + f", line {self.header.line}" * (self.header.line > 0)

    def unheard(self) -> "Block":
        return replace(self, remarks=Remarks(self.remarks.path, ignore))

    def texts(self, column: int) -> list[str]:
        return texts_of(self.columns[column])

    def numbers(self, columns: Sequence[int]) -> Floats:
        """(rows, columns), with NaN for whatever is missing, a fault code or unreadable."""
        values = np.empty((len(columns), len(self)))
        for index, column in enumerate(columns):
            values[index], unreadable = self.parse(column)
            if unreadable:
                self._report(column, values[index], unreadable)
        self.blank_codes(values)
        return values.T

    def holds_numbers(self, column: int) -> bool:
        """Whether it is known without a look at the cells, whose text would have to be read."""
        return isinstance(self.columns, Columns) and column in self.columns.numbers

    def parse(self, column: int) -> tuple[Floats, dict[int, str]]:
        """A column's numbers, fault codes and all, and its other cells by row."""
        if self.holds_numbers(column):
            assert isinstance(self.columns, Columns)
            return self.columns.numbers[column].to_numpy(zero_copy_only=False), {}
        if (values := self._parse_at_once(self.columns[column])) is not None:
            return values, {}
        texts = self.texts(column)
        meanings: dict[str, float | None] = {
            word: np.nan for word in self.conventions.missing if isinstance(word, str)
        }
        for row, text in enumerate(texts):
            if text not in meanings:
                meanings[text] = self._parse_cell(text, row, column, meanings)
        unreadable = {row: text for row, text in enumerate(texts) if meanings[text] is None}
        return np.array([meanings[text] for text in texts], dtype=np.float64), unreadable

    def blank_codes(self, values: Floats) -> None:
        large = (values >= _LEAST_CODE) | (values <= -_LEAST_CODE)
        if large.any():
            # Single precision, in which a logger may have held the code.
            found = values[large]
            with np.errstate(over="ignore"):
                coded = np.isin(found.astype(np.float32), np.array(MISSING_CODES, "f4"))
            values[large] = np.where(coded | (np.abs(found) > 1e30), np.nan, found)
        for code in self.conventions.missing:
            number = parse_number(code, ".") if isinstance(code, str) else code
            if number is not None:
                values[np.isclose(values, number, rtol=1e-7, atol=0)] = np.nan

    def _parse_at_once(self, cells: pa.Array) -> Floats | None:
        if pa.types.is_temporal(cells.type):
            return None
        if pa.types.is_string(cells.type) and self.conventions.decimal == ",":
            if pc.any(pc.match_substring(cells, ".")).as_py():
                return None
            cells = pc.replace_substring(cells, ",", ".")
        try:
            return pc.cast(cells, pa.float64(), safe=False).to_numpy(zero_copy_only=False)
        except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
            return None

    def _parse_cell(
        self, text: str, row: int, column: int, known: dict[str, float | None]
    ) -> float | None:
        try:
            return known.get(text.strip()) or parse_number(text, self.conventions.decimal)
        except AmbiguousNumberError:
            raise InputError(
                f'{self.place(row)}, column {self.header.names[column]}: the comma in "{text}" '
                "may mark decimals or thousands, and no other number shows which. Set "
                'decimal = "," or decimal = "." for the gate, or save the file with decimal '
                "points and no thousands separators."
            ) from None

    def _report(self, column: int, values: Floats, unreadable: dict[int, str]) -> None:
        def fault(row: int) -> str:
            name, text = self.header.names[column], unreadable[row][:40]
            return f'{self.place(row)}, column {name}: "{text}" is not a number'

        # Words are a sensor's way to say that it failed; digits are values that would be lost.
        with_digits = [row for row, text in unreadable.items() if any(map(str.isdigit, text))]
        if len(with_digits) >= max(_FEWEST_TO_REFUSE, np.isfinite(values).sum()):
            raise InputError(
                f"{fault(with_digits[0])}, nor is most of the column. Leave only the number in "
                "each cell, without its unit, or list a fault code under the setting `missing`."
            )
        for row in unreadable:
            self.remarks.add("cells are not numbers", f"{fault(row)}, so it counts as missing.")
