"""The times of inspections in years, whether a table gives ages, calendar years or dates."""

import re
from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np

from schemas.errors import InputError
from services.files.block import Warn
from services.files.cells import is_number
from services.files.counts import count_to_ms, kind_of_count
from services.files.names import plain
from services.files.stamps import ORDERS, day_meanings, split_stamp
from services.inspections.records import Records
from twin.arrays import Floats, Ints
from twin.times import DAY_MS, HOUR_MS, YEAR_MS, from_ms, to_ms

UNIT_YEARS = {
    "years": 1.0,
    "months": 1 / 12,
    "weeks": 7 * DAY_MS / YEAR_MS,
    "days": DAY_MS / YEAR_MS,
    "hours": HOUR_MS / YEAR_MS,
}
_LAST_YEAR = 2200
_LONGEST_GAP_YEARS, _MOST_USUAL_INTERVALS = 40.0, 5.0
# Two readings of the dates that differ by about the same everywhere give the same intervals.
_SAME_INTERVALS_MS = 3 * DAY_MS
_YEAR = re.compile(r"(?:[fc]y ?)?([12]\d{3}(?:\.\d+)?)", re.IGNORECASE)
_YEAR_AND_MONTH = re.compile(r"([12]\d{3})[-/]?(\d\d?)")
_MONTH_AND_YEAR = re.compile(r"(\d\d?|[^\W\d]{3,9})[-/ .]+([12]\d{3})")


@dataclass(frozen=True)
class TimeOptions:
    """What the user says of things that a table may leave open."""

    unit: str | None = None
    date_order: str | None = None


def read_years(records: Records, name: str, options: TimeOptions, warn: Warn) -> Floats:
    """Dates become calendar years with a fraction. No cell is blank."""
    cells = set(records.cells[name])
    if not all(map(is_number, cells)):
        return _dates(records, name, options.date_order, warn)
    if options.unit is None and all(re.fullmatch(r"(19|20)\d\d[01]\d(\d\d)?", c) for c in cells):
        return _dates(records, name, options.date_order, warn)
    numbers, column = records.numbers(name), f"{records.path}, column {records.names[name]}"
    unit = options.unit or _unit_in(records.names[name], numbers)
    if unit is not None:
        if options.unit is None and unit != "years":
            warn(f"{column} is read as {unit}, by its name. If that is wrong, give --time-unit.")
        return numbers * UNIT_YEARS[unit]
    if np.median(np.abs(numbers)) <= _LAST_YEAR:
        return numbers
    kind = kind_of_count(numbers)
    time_ms = np.full(len(numbers), np.nan) if kind is None else count_to_ms(numbers, kind)
    if np.isnan(time_ms).any():
        raise records.fault(
            int((np.isnan(time_ms) * (np.abs(numbers) + 1)).argmax()),
            name,
            "is neither a year nor a date. Say what it counts with --time-unit, or write dates "
            "as 2024-01-31.",
        )
    warn(
        f"{column}: the numbers are read as dates, the first of them "
        f"{from_ms(int(time_ms.min())):%Y-%m-%d}. If that is wrong, give --time-unit."
    )
    return _calendar_years(time_ms)


def _unit_in(name: str, numbers: Floats) -> str | None:
    words = {word.removesuffix("s") + "s" for word in plain(name).split("_")}
    named = [unit for unit in UNIT_YEARS if unit in words]
    # A column "year_month" or "inspection_day" may well hold calendar years.
    calendar = numbers.min() >= 1800 and numbers.max() <= _LAST_YEAR
    return named[0] if len(named) == 1 and not calendar else None


def _calendar_years(time_ms: Floats) -> Floats:
    return 1970 + time_ms / YEAR_MS


def _meanings(cell: str) -> dict[str, int]:
    """The time under each order of day, month and year in which it can be read."""
    if match := _YEAR.fullmatch(cell):
        year = float(match[1]) + 0.5 * ("." not in cell)
        return dict.fromkeys(ORDERS, round((year - 1970) * YEAR_MS))
    if match := _YEAR_AND_MONTH.fullmatch(cell):
        cell = f"{match[1]}-{match[2]}-15"
    elif match := _MONTH_AND_YEAR.fullmatch(cell):
        cell = f"{match[2]}-{match[1]}-15"
    stamp = split_stamp(cell)
    if stamp is None:
        return {}
    return {order: ms + (stamp.clock_ms or 0) for order, ms in day_meanings(stamp.day).items()}


def _dates(records: Records, name: str, stated: str | None, warn: Warn) -> Floats:
    cells = records.cells[name]
    meanings = {cell: _meanings(cell) for cell in dict.fromkeys(cells)}
    if 2 * sum(map(is_number, meanings)) > len(meanings) > 2 * sum(map(bool, meanings.values())):
        records.numbers(name)
    orders: tuple[str, ...] = ORDERS if stated is None else (stated,)
    for cell, meant in meanings.items():
        if not (fitting := tuple(order for order in orders if order in meant)):
            source = "--date-order" if stated else "the dates above it"
            cause = f'is no date in the order "{orders[0]}" of {source}. Write all in one order.'
            unknown = "is neither a year nor a date. Write it as 2024, 2024.5 or 2024-01-31."
            raise records.fault(cells.index(cell), name, cause if meant else unknown)
        orders = fitting
    readings = {
        order: np.array([meanings[cell][order] for cell in cells], float) for order in orders
    }
    # An inspection has taken place.
    past = [order for order in orders if readings[order].max() <= to_ms(datetime.now(UTC))]
    first, *others = past or orders
    for other in others:
        shift_ms = readings[other] - readings[first]
        row = int(np.abs(shift_ms).argmax())
        choices = " or ".join(
            f"{order} for {from_ms(meanings[cells[row]][order]):%d %B %Y}"
            for order in (first, other)
        )
        doubt = records.fault(row, name, f"can be read in two ways. Give --date-order {choices}.")
        if np.ptp(shift_ms) > _SAME_INTERVALS_MS:
            raise doubt
        if shift_ms.any():
            warn(f"{doubt} Both give the same intervals, and {first} is taken.")
    bare = [cell for cell in meanings if (year := _YEAR.fullmatch(cell)) and year[1].isdigit()]
    if bare and not all(map(_YEAR.fullmatch, meanings)):
        warn(str(records.fault(cells.index(bare[0]), name, "has no day, and counts as mid-year.")))
    return _calendar_years(readings[first])


def check_span(records: Records, name: str, years: Floats, longest_years: float = 300.0) -> None:
    """A mistyped year would make one interval outweigh all the others."""
    distance = np.abs(years - np.median(years))
    if distance.max() > longest_years:
        raise records.fault(
            int(distance.argmax()),
            name,
            f"lies {distance.max():,.0f} years from the other times. Correct it, or give "
            "--time-unit if the column does not count years.",
        )


def check_gaps(records: Records, name: str, asset: Ints, years: Floats) -> None:
    """Refuses an interval across decades in which no asset was seen. Rows are by asset and time."""
    lengths = np.diff(years) * (np.diff(asset) == 0)
    if not lengths.any():
        return
    usual, seen = float(np.median(lengths[lengths > 0])), np.unique(years)
    longest = max(_LONGEST_GAP_YEARS, _MOST_USUAL_INTERVALS * usual)
    for start in seen[:-1][np.diff(seen) > longest].tolist():
        early = years <= start
        for first in np.flatnonzero((lengths > 0) & early[:-1] & ~early[1:]).tolist():
            # The side with fewer rows is the likelier to be wrong.
            row, other = (first, first + 1) if early.mean() <= 0.5 else (first + 1, first)
            two_digits = all(re.fullmatch(r"'?\d\d?", cell) for cell in records.cells[name])
            remedy = (
                "If these are years on both sides of 2000, write them with four digits."
                if two_digits
                else "Correct it, or remove the rows in which it stands for an unknown time."
            )
            raise records.fault(
                row,
                name,
                f'lies {lengths[first]:,.0f} years from "{records.cells[name][other]}", the '
                f"asset's neighbouring inspection, where the usual interval is {usual:.2g}. "
                f"{remedy} If the gap is real, give the times in years with --time-unit years.",
            )


def time_options(unit: str | None, date_order: str | None) -> TimeOptions:
    unit = unit and unit.lower().removesuffix("s") + "s"
    date_order = date_order and date_order.lower()
    for option, value, known in (
        ("time-unit", unit, UNIT_YEARS),
        ("date-order", date_order, ORDERS),
    ):
        if value is not None and value not in known:
            raise InputError(f"--{option} {value} is unknown. Choose from {', '.join(known)}.")
    return TimeOptions(unit, date_order)
