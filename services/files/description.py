"""What is understood of logger files, column by column, without a surrogate."""

from collections import Counter
from collections.abc import Sequence
from datetime import datetime
from pathlib import Path
from typing import Literal

import numpy as np
import pyarrow as pa
from msgspec import Struct

from schemas.settings import GateSettings
from services.files.block import Block, Remarks, Warn
from services.files.bounds import check_width
from services.files.clock import Clock, Habits
from services.files.converter import logged_times_ms
from services.files.readings import open_tables
from services.files.sorting import share_backwards
from services.files.table import Table
from services.files.units import declared_unit
from services.files.wallclock import Pace
from twin.arrays import Flags, Floats, Ints
from twin.times import SECOND_MS, from_ms

_VALUES_KEPT = 20_000


class ColumnDescription(Struct, kw_only=True):
    """Counts are of distinct rows, and numbers are in the file's own unit."""

    name: str
    unit: str
    kind: Literal["time", "number", "text", "empty"]
    missing: int
    zeros: int = 0
    minimum: float | None = None
    # Of evenly spaced rows, if the files are long.
    median: float | None = None
    maximum: float | None = None
    # The load or gauge that the gate's settings make of it.
    used_as: str | None = None


class FileDescription(Struct, kw_only=True):
    path: str
    format: str
    encoding: str | None
    rows: int


class Description(Struct, kw_only=True):
    rows: int
    repeated_rows: int
    start: datetime | None
    end: datetime | None
    # The usual time from one row to the next.
    interval_s: float | None
    time_column: str | None
    # That in which times without a zone were read; None if there are none.
    timezone: str | None
    files: list[FileDescription]
    columns: list[ColumnDescription]


class _Tally:
    def __init__(self, name: str, unit: str) -> None:
        self.name, self.unit = name, unit
        self.is_time = False
        self.numbers = self.words = self.zeros = 0
        self._low, self._high = np.inf, -np.inf
        self._kept: Floats = np.empty(0)
        self._stride = 1

    def add(self, block: Block, column: int, new: Flags) -> None:
        if self.is_time or (
            not block.holds_numbers(column) and pa.types.is_temporal(block.columns[column].type)
        ):
            filled = block.columns[column].is_valid().to_numpy(zero_copy_only=False)
            self.words += int(filled[new].sum())
            return
        values, words = block.parse(column)
        values = values.copy()
        # A logger's record number passes through 7999 like any other.
        if self.name.upper() not in ("RECORD", "RECNBR"):
            block.blank_codes(values)
        values = values[new & np.isfinite(values)]
        self._kept = np.r_[self._kept, values[-self.numbers % self._stride :: self._stride]]
        if len(self._kept) > _VALUES_KEPT:
            self._kept, self._stride = self._kept[::2], 2 * self._stride
        self.numbers += len(values)
        self.words += int(new[list(words)].sum())
        self.zeros += int(np.count_nonzero(values == 0))
        self._low, self._high = values.min(initial=self._low), values.max(initial=self._high)

    def described(self, rows: int) -> ColumnDescription:
        column = ColumnDescription(name=self.name, unit=self.unit, kind="empty", missing=rows)
        if self.is_time or self.words > self.numbers:
            column.kind = "time" if self.is_time else "text"
            column.missing -= self.words + self.numbers
        elif self.numbers:
            column.kind, column.missing, column.zeros = "number", rows - self.numbers, self.zeros
            column.minimum, column.maximum = float(self._low), float(self._high)
            column.median = float(np.median(self._kept))
        return column


class _Survey:
    def __init__(self, settings: GateSettings) -> None:
        self._settings = settings
        self.tallies: dict[tuple[str, int], _Tally] = {}
        # Sorted stretches of the distinct times: all that grows with the files.
        self.seen_ms: list[Ints] = []
        self.time_column: str | None = None
        self.timezone: str | None = None

    def add_table(self, table: Table) -> FileDescription:
        clock = Clock(self._settings, Habits(), table.unheard_blocks)
        pace, remarks, rows = Pace(), Remarks(table.path, table.warn), 0
        self._tallies_of(table.header.names, table.header.units)
        for block in table.blocks():
            time_ms, in_utc = clock.read(block)
            dated = np.flatnonzero(np.isfinite(time_ms))
            dated = dated[:: -1 if share_backwards(time_ms[dated]) > 0.5 else 1]
            utc_ms = logged_times_ms(
                time_ms[dated].astype(np.int64), in_utc[dated], self._settings, pace, remarks
            )
            if not in_utc[dated].all():
                self.timezone = self._settings.timezone
            new = np.zeros(len(block), dtype=bool)
            new[dated[self._first_seen(utc_ms)]] = True
            time_column = clock.column(block)
            self.time_column = self.time_column or block.header.names[time_column.columns[0]]
            units = [declared_unit(block.header, i) for i in range(len(block.columns))]
            for column, tally in enumerate(self._tallies_of(block.header.names, units)):
                tally.is_time |= column in time_column.columns
                tally.add(block, column, new)
            rows += len(dated)
            check_width(f"{block.header_place}, with the headers before it,", len(self.tallies))
        remarks.close()
        encoding = None if table.top is None else table.top.layout.encoding
        return FileDescription(
            path=str(table.path), format=table.format, encoding=encoding, rows=rows
        )

    def _tallies_of(self, names: Sequence[str], units: Sequence[str]) -> list[_Tally]:
        tallies, before = [], Counter[str]()
        for name, unit in zip(names, units, strict=True):
            key = name, before[name]
            before[name] += 1
            tallies.append(self.tallies.setdefault(key, _Tally(name, unit)))
            tallies[-1].unit = tallies[-1].unit or unit
        return tallies

    def _first_seen(self, time_ms: Ints) -> Ints:
        distinct_ms, rows = np.unique(time_ms, return_index=True)
        for seen_ms in self.seen_ms:
            if len(rows) and seen_ms[0] <= distinct_ms[-1] and distinct_ms[0] <= seen_ms[-1]:
                fresh = ~np.isin(distinct_ms, seen_ms, assume_unique=True)
                distinct_ms, rows = distinct_ms[fresh], rows[fresh]
        if len(rows):
            self.seen_ms.append(distinct_ms)
        return rows


def describe_files(
    paths: Sequence[Path], settings: GateSettings | None = None, *, warn: Warn
) -> Description:
    settings = settings or GateSettings()
    survey = _Survey(settings)
    files = [survey.add_table(table) for table in open_tables(paths, settings, warn)]
    time_ms = np.sort(np.concatenate([np.empty(0, dtype=np.int64), *survey.seen_ms]))
    rows = len(time_ms)
    columns = [tally.described(rows) for tally in survey.tallies.values()]
    return Description(
        rows=rows,
        repeated_rows=sum(file.rows for file in files) - rows,
        start=from_ms(time_ms[0]) if rows else None,
        end=from_ms(time_ms[-1]) if rows else None,
        interval_s=float(np.median(np.diff(time_ms))) / SECOND_MS if rows > 1 else None,
        time_column=survey.time_column,
        timezone=survey.timezone,
        files=files,
        # A separator at the end of each line makes a column of nothing.
        columns=[column for column in columns if column.name or column.kind != "empty"],
    )
