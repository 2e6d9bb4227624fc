"""Finds the column, or the columns, that say when a row was logged."""

import re
from dataclasses import dataclass

import pyarrow as pa

from schemas.errors import InputError
from services.files.block import Block, texts_of
from services.files.cells import is_date
from services.files.names import find_columns, is_time_name, nearest, plain
from services.files.stamps import day_of, is_clock, read_zone, split_stamp

_ROWS_LOOKED_AT = 20
_PARTS = ("year", "month", "day", "hour", "minute", "second")
_ZONE_IN_A_NAME = re.compile(r"(?<![a-z])(?:utc|gmt)(?: ?[+-]\d{1,2}(?::?\d\d)?)?(?![a-z\d])")


class NoTimeColumnError(InputError):
    """A table whose rows are not dated."""


@dataclass(frozen=True)
class TimeColumn:
    # One; a date and a time of day; or the year, the month and so on.
    columns: tuple[int, ...]
    name: str
    # Ahead of UTC, where the header says so, as "Date Time, GMT-05:00" does.
    offset_ms: int | None

    def cells(self, block: Block) -> pa.Array:
        if len(self.columns) == 1:
            return block.columns[self.columns[0]]
        parts = [block.texts(column) for column in self.columns]
        if len(parts) == 2:
            # A date without its time of day is not taken for midnight.
            texts = [f"{_bare(day)} {clock or '?'}" for day, clock in zip(*parts, strict=True)]
        else:
            padded = [[*row, "0", "0", "0"][:6] for row in zip(*parts, strict=True)]
            texts = ["{}-{}-{} {}:{:0>2}:{:0>2}".format(*row) for row in padded]
        return pa.array(texts, pa.string())


def find_time_column(block: Block, stated: str | None) -> TimeColumn:
    header = block.header
    first = _stated(block, stated) if stated else _likeliest(block)
    columns = (first,) if first is not None else _parts(block)
    if not columns:
        near = nearest("time", header.names) or nearest("timestamp", header.names)
        raise NoTimeColumnError(
            f"{block.header_place}: no column holds dates. "
            + (f'Is "{near}" meant as the time? ' if near else "")
            + "Name the column `time`, or give its name as `time` under the gate's columns."
        )
    if first is not None:
        columns = _with_partner(block, first)
    label = " ".join(f"{header.names[i]} {header.units[i]}" for i in columns).lower()
    match = _ZONE_IN_A_NAME.search(label)
    offset_ms = read_zone(match[0]) if match else None
    name = " and ".join(header.names[i] or f"{i + 1}" for i in columns)
    return TimeColumn(columns, name, offset_ms if isinstance(offset_ms, int) else None)


def _stated(block: Block, name: str) -> int:
    if found := find_columns(block.header, name):
        return found[0]
    near = nearest(name, block.header.names)
    raise InputError(
        f'{block.header_place}: no column "{name}", which the settings give as the time. '
        + (f'Did you mean "{near}"?' if near else "Correct `time` under the gate's columns.")
    )


def _likeliest(block: Block) -> int | None:
    names = block.header.names
    named = [i for i, name in enumerate(names) if is_time_name(re.split(r"[(\[,]", name)[0])]
    dated = [i for i in named if _holds_dates(block, i)]
    # Of a date and a full time stamp, the stamp says more.
    dated.sort(key=lambda i: not _has_clock(block, i))
    if dated:
        return dated[0]
    unnamed = (i for i in range(len(names)) if any(map(is_date, _sample(block, i))))
    return next(unnamed, named[0] if named and not _parts(block) else None)


def _with_partner(block: Block, column: int) -> tuple[int, ...]:
    others = sorted(range(len(block.columns)), key=lambda i: abs(i - column - 0.25))
    if _holds_clocks(block, column):
        day = next((i for i in others if _holds_dates(block, i)), None)
        return (column,) if day is None else (day, column)
    if _holds_dates(block, column) and not _has_clock(block, column):
        clock = next((i for i in others if _holds_clocks(block, i)), None)
        return (column,) if clock is None else (column, clock)
    return (column,)


def _parts(block: Block) -> tuple[int, ...]:
    names = [plain(name) for name in block.header.names]
    found = tuple(names.index(part) for part in _PARTS if part in names)
    in_turn = all(part in names for part in _PARTS[: len(found)])
    return found if len(found) >= 3 and in_turn else ()


def _sample(block: Block, column: int) -> list[str]:
    cells = block.columns[column].drop_null()[:_ROWS_LOOKED_AT]
    if pa.types.is_timestamp(cells.type):
        cells = cells.cast(pa.timestamp("s"), safe=False)
    return texts_of(cells)


def _holds_dates(block: Block, column: int) -> bool:
    return any(map(day_of, _sample(block, column)))


def _holds_clocks(block: Block, column: int) -> bool:
    return any(map(is_clock, _sample(block, column)))


def _has_clock(block: Block, column: int) -> bool:
    """Midnight does not count: spreadsheets add it to a date."""
    return any(stamp and stamp.clock_ms for stamp in map(split_stamp, _sample(block, column)))


def _bare(cell: str) -> str:
    stamp = split_stamp(cell)
    return stamp.day if stamp is not None and not stamp.clock_ms else cell
