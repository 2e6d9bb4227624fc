"""Reads a block's times as the logger's clock showed them."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from datetime import date

import numpy as np
import pyarrow as pa
from msgspec import Struct

from schemas.errors import InputError
from schemas.settings import GateSettings
from services.files.block import Block, texts_of
from services.files.cells import parse_number
from services.files.counts import Count, count_to_ms, kind_of_count
from services.files.dateorder import possible_orders
from services.files.stamps import FIRST_YEAR, LAST_YEAR, ORDERS, day_meanings, day_of, split_stamp
from services.files.timecolumn import TimeColumn, find_time_column
from services.files.zones import offset_named, zone
from twin.arrays import Flags, Floats
from twin.times import from_ms, to_ms

_EARLIEST_MS, _LATEST_MS = to_ms(date(FIRST_YEAR, 1, 1)), to_ms(date(LAST_YEAR + 1, 1, 1))
_ROWS_LOOKED_AT = 50


class Habits(Struct, kw_only=True):
    """How a file writes its times, as far as it has shown."""

    orders: tuple[str, ...] = ORDERS
    count: Count | None = None
    understood: bool = False


class Clock:
    def __init__(
        self, settings: GateSettings, habits: Habits, whole_file: Callable[[], Iterable[Block]]
    ) -> None:
        self.habits = habits
        self._settings = settings
        self._whole_file = whole_file
        self._surveyed = False
        stated = settings.columns.get("time")
        self._stated = stated if stated is None or isinstance(stated, str) else stated.column
        self._found: tuple[object, TimeColumn] | None = None

    def column(self, block: Block) -> TimeColumn:
        if self._found is None or self._found[0] != block.header:
            self._found = block.header, find_time_column(block, self._stated)
        return self._found[1]

    def read(self, block: Block) -> tuple[Floats, Flags]:
        """Times in ms, NaN where there is none, and which of them are in UTC already."""
        column = self.column(block)
        cells = column.cells(block)
        time_ms, in_utc = _read_at_once(cells) or self._read_by_cell(block, cells)
        time_ms = np.where((time_ms >= _EARLIEST_MS) & (time_ms < _LATEST_MS), time_ms, np.nan)
        if column.offset_ms is not None:
            time_ms, in_utc = time_ms - column.offset_ms * ~in_utc, np.ones_like(in_utc)
        self._report(block, column, cells, np.flatnonzero(np.isnan(time_ms)).tolist())
        return time_ms, in_utc

    def _read_by_cell(self, block: Block, cells: pa.Array) -> tuple[Floats, Flags]:
        texts = _texts(cells)
        if self.habits.count is None and not self.habits.understood:
            self._look_for_counts(block, texts)
        if self.habits.count is not None:
            time_ms = count_to_ms(_numbers(texts), self.habits.count, texts)
            in_utc = np.full(len(block), self.habits.count != "days")
        else:
            time_ms, in_utc = np.full(len(block), np.nan), np.zeros(len(block), dtype=bool)
        for row in np.flatnonzero(np.isnan(time_ms)).tolist():
            stamp = split_stamp(texts[row])
            if stamp is None or (day_ms := self._day_ms(stamp.day, block, row)) is None:
                continue
            wall_ms, offset_ms = day_ms + (stamp.clock_ms or 0), stamp.zone
            if isinstance(offset_ms, str):
                offset_ms = self._offset_ms(offset_ms, wall_ms, block, row)
            time_ms[row], in_utc[row] = wall_ms - (offset_ms or 0), offset_ms is not None
        return time_ms, in_utc

    def _look_for_counts(self, block: Block, texts: list[str]) -> None:
        sample = [text for text in texts if text][:_ROWS_LOOKED_AT]
        # 202401311030 is a date, although it could count milliseconds.
        if 2 * sum(day_of(text) is not None for text in sample) > len(sample):
            return
        self.habits.count = kind_of_count(numbers := _numbers(sample))
        if self.habits.count == "days":
            first = from_ms(int(np.nanmin(count_to_ms(numbers, "days"))))
            block.remarks.add(
                "notes on times",
                f"{block.place(0)}: the times are numbers, and are read as a spreadsheet's days "
                f"since 1900, which start them on {first:%Y-%m-%d}. If that is wrong, format the "
                "column as dates and save it again.",
            )

    def _day_ms(self, day: str, block: Block, row: int) -> int | None:
        meanings = day_meanings(day)
        if not meanings or (len(meanings) == len(ORDERS) and len(set(meanings.values())) == 1):
            return meanings.get("ymd")
        stated = self._settings.date_order
        if stated is None and len(self.habits.orders) > 1 and not self._surveyed:
            self.habits.orders, self._surveyed = possible_orders(self._all_days()), True
        orders = self.habits.orders if stated is None else (stated,)
        fits = {order: meanings[order] for order in orders if order in meanings}
        if len(set(fits.values())) == 1:
            return next(iter(fits.values()))
        if fits:
            choices = " or ".join(f'"{o}" for {from_ms(ms):%d %B %Y}' for o, ms in fits.items())
            raise InputError(
                f'{block.place(row)}: the date "{day}" can be read in more than one way, and no '
                "other date shows which number is the day and which the month. Set the gate's "
                f"date_order to {choices}."
            )
        source = "the setting date_order" if stated else "the file's other dates"
        raise InputError(
            f'{block.place(row)}: "{day}" is no date in the order "{orders[0]}" of {source}. '
            "Write all dates in one order, and give it as the gate's date_order."
        )

    def _all_days(self) -> Iterator[str]:
        for block in self._whole_file():
            stamps = map(split_stamp, _texts(find_time_column(block, self._stated).cells(block)))
            yield from dict.fromkeys(stamp.day for stamp in stamps if stamp is not None)

    def _offset_ms(self, name: str, wall_ms: int, block: Block, row: int) -> int:
        # CST alone may be Chicago, Havana or China.
        offset_ms = offset_named(zone(self._settings.timezone), name, wall_ms)
        if offset_ms is None:
            raise InputError(
                f'{block.place(row)}: the time ends in "{name.upper()}", which is no name of the '
                f'time zone "{self._settings.timezone}". Set the gate\'s timezone to the place, '
                'such as "America/Chicago".'
            )
        return offset_ms

    def _report(self, block: Block, column: TimeColumn, cells: pa.Array, rows: list[int]) -> None:
        def fault(row: int) -> str:
            text = _texts(cells[row : row + 1])[0][:40]
            return f'"{text}" in column {column.name} is no date and time'

        if not self.habits.understood and 2 * len(rows) > len(block):
            raise InputError(
                f"{block.place(rows[0])}: {fault(rows[0])}. Write times as 2024-01-31 10:30:00, "
                "or give another column as `time` under the gate's columns."
            )
        self.habits.understood = True
        for row in rows:
            block.remarks.add("rows have no time", f"{block.place(row)} was skipped: {fault(row)}.")


def _read_at_once(cells: pa.Array) -> tuple[Floats, Flags] | None:
    """Parquet's own times, and text in which all times are ISO 8601 of one kind."""
    if pa.types.is_string(cells.type):
        for zone_name in (None, "UTC"):
            with suppress(pa.ArrowInvalid):
                kind = pa.timestamp("us", zone_name)
                # A few first, since Arrow words an error for every cell that does not fit.
                cells[:_ROWS_LOOKED_AT].cast(kind)
                return _read_at_once(cells.cast(kind))
    if not pa.types.is_timestamp(cells.type):
        return None
    ticks_in_a_second = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}[cells.type.unit]
    ticks = cells.cast(pa.int64()).fill_null(0).to_numpy()
    time_ms = ticks * 1000.0 if ticks_in_a_second == 1 else ticks // (ticks_in_a_second // 1000)
    known = cells.is_valid().to_numpy(zero_copy_only=False)
    return np.where(known, time_ms, np.nan), np.full(len(cells), cells.type.tz is not None)


def _texts(cells: pa.Array) -> list[str]:
    with suppress(pa.ArrowException):
        cells = cells.cast(pa.string())
    return texts_of(cells)


def _numbers(texts: list[str]) -> Floats:
    return np.array([parse_number(text, ".") for text in texts], dtype=np.float64)
