"""Lines that are all full rows as columns, in one call to Arrow, during which other threads run."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pyarrow as pa
import pyarrow.csv

_PLAIN_CELL = re.compile(rb' *+"?(?:[-+]?[\d.,]++(?:e[-+]?\d+)?|nan|-?inf)?"?\s*+', re.IGNORECASE)
_FIRST_LINE = re.compile(rb"[^\r\n]*")


@dataclass(frozen=True)
class Shape:
    separator: str
    width: int
    # Stays text, as it tells rows from headers.
    anchor: int
    # The decimal mark under which numbers are converted on the way. None leaves them text.
    decimal: str | None


class Columns(Sequence[pa.Array]):
    """The cells as text. That of a column which came as numbers is read when it is asked for."""

    def __init__(self, text: bytes, shape: Shape, arrays: list[pa.Array]) -> None:
        self.shape, self._text, self._arrays = shape, text, arrays
        self.numbers = {at: one for at, one in enumerate(arrays) if pa.types.is_floating(one.type)}

    def __len__(self) -> int:
        return len(self._arrays)

    def __getitem__(self, column: Any) -> Any:
        wanted = self._arrays[column]
        if isinstance(wanted, list) or pa.types.is_floating(wanted.type):
            self._arrays = _read(self._text, self.shape, set())
        return self._arrays[column]


def read_columns(text: bytes, shape: Shape) -> Columns | None:
    """None if a line has too few or too many cells."""
    if b"\0" in text or not text:
        return None
    numeric = _numeric(text, shape)
    for attempt in (numeric, set[int]()) if numeric else (numeric,):
        try:
            return Columns(text, shape, _read(text, shape, attempt))
        except pa.ArrowInvalid:
            continue
    return None


def _numeric(text: bytes, shape: Shape) -> set[int]:
    """A guess from the first line. A wrong one costs a second reading."""
    if shape.decimal is None or (first := _FIRST_LINE.match(text)) is None:
        return set()
    cells = first[0].split(shape.separator.encode())
    plain = {at for at, cell in enumerate(cells) if _PLAIN_CELL.fullmatch(cell)}
    return plain - {shape.anchor} if len(cells) == shape.width else set()


def _read(text: bytes, shape: Shape, numeric: set[int]) -> list[pa.Array]:
    kinds = {str(at): pa.float64() if at in numeric else pa.string() for at in range(shape.width)}
    table = pyarrow.csv.read_csv(
        pa.BufferReader(text),
        pyarrow.csv.ReadOptions(
            use_threads=False, block_size=len(text) + 1, column_names=list(kinds)
        ),
        pyarrow.csv.ParseOptions(delimiter=shape.separator, ignore_empty_lines=False),
        pyarrow.csv.ConvertOptions(
            check_utf8=False,
            column_types=kinds,
            null_values=[""],
            strings_can_be_null=True,
            decimal_point=shape.decimal or ".",
        ),
    )
    return [
        column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()
        for column in table.columns
    ]
