"""Reads a table of measured damage as what it says of each asset's growth."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from schemas.errors import InputError
from services.files.block import Warn
from services.files.cells import MISSING_CODES, is_date, parse_number
from services.inspections.experts import Evidence
from services.inspections.histories import Columns, in_sequence
from services.inspections.labels import is_unrated, key_of
from services.inspections.records import Records, and_more, is_blank, read_records
from services.inspections.times import TimeOptions, read_years
from twin.arrays import Floats, Ints
from twin.ratings.measured import Measured

_OLDEST_YEARS = 500
# Damage that falls by more than errors explain, and to less than this share, was repaired.
_REPAIRED_SHARE, _ERRORS_IN_A_FALL = 0.5, 4.0


@dataclass(frozen=True)
class Asset:
    name: str
    # Of its last measurement.
    place: str
    time: str
    damage: float
    measured: Measured
    evidence: dict[str, dict[str, float]]


def read_assets(
    path: Path,
    columns: Columns,
    *,
    built: str | None,
    initial: float,
    error: float | None,
    evidence: Evidence,
    times: TimeOptions,
    warn: Warn,
) -> list[Asset]:
    """`built` is a column, or one year or date for all assets."""
    stated = built is not None and (parse_number(built, ".") is not None or is_date(built))
    names = [columns.asset, columns.time, columns.value, *evidence.likelihoods]
    table = read_records(path, names if built is None or stated else [*names, built], warn)
    table, asset, years = in_sequence(table, columns, times, warn)
    kept = _measured_rows(table, columns, warn)
    # A visit without a measurement may still have found something.
    earliest = np.searchsorted(asset, asset[kept], "left")
    past_latest = np.searchsorted(asset, asset[kept], "right")
    records, asset, years = table.only(kept.tolist()), asset[kept], years[kept]
    damage = records.numbers(columns.value)
    if error is None:
        error = _rounding_error(damage)
    for row in np.flatnonzero(damage < initial - max(np.ptp(damage) / 10, 4 * error)).tolist():
        cause = f"lies below {initial:g}, the damage when new. Correct it, or give --initial."
        raise records.fault(row, columns.value, cause)
    new = _built_years(records, columns, built, stated, times, warn)

    assets = []
    for rows in np.split(np.arange(len(asset)), np.flatnonzero(np.diff(asset)) + 1):
        start = _one_start(records, columns, rows.tolist(), new, years)
        for repair in _repairs(
            records, columns, rows.tolist(), years, damage - initial, error, warn
        ):
            rows, start = rows[rows >= repair], np.nan
            earliest[repair] = kept[repair]
        # Of several measurements at one visit, the worst decides.
        first, last = (
            float(damage[rows][years[rows] == years[end]].max()) for end in rows[[0, -1]]
        )
        measured = Measured(
            unseen_years=float(np.nan_to_num(years[rows[0]] - start)),
            unseen_growth=max(first - initial, 0.0),
            years=float(years[rows[-1]] - years[rows[0]]),
            growth=max(last - first, 0.0),
            error=error,
        )
        name, time = (records.cells[column][rows[-1]] for column in (columns.asset, columns.time))
        findings = evidence.of(table, range(earliest[rows[0]], past_latest[rows[0]]))
        assets.append(Asset(name, records.places[rows[-1]], time, last, measured, findings))
    return assets


def _measured_rows(table: Records, columns: Columns, warn: Warn) -> Ints:
    given = np.flatnonzero([not is_unrated(key_of(cell)) for cell in table.cells[columns.value]])
    kept = given[~np.isin(table.only(given.tolist()).numbers(columns.value), MISSING_CODES)]
    if not len(kept):
        raise table.fault(
            0, columns.value, "is no measurement, nor is any other. Check --measurement."
        )
    if len(others := np.setdiff1d(np.arange(len(table)), kept)):
        warn(
            f"{table.places[others[0]]} has no measurement, and is left out{and_more(len(others))}."
        )
    return kept


def _rounding_error(values: Floats) -> float:
    """That of the last decimal which the measurements use."""
    steps = (10.0**-digits for digits in range(9))
    exact = (step for step in steps if np.allclose(values / step, (values / step).round(), 0, 1e-6))
    return next(exact, 1e-9) / np.sqrt(12).item()


def _built_years(
    records: Records,
    columns: Columns,
    built: str | None,
    stated: bool,
    times: TimeOptions,
    warn: Warn,
) -> Floats:
    """For each row, and NaN where it is not given."""
    years = np.full(len(records), np.nan)
    if built is None:
        return years
    if stated:
        # A number counts what the column of times does.
        name = records.names[columns.time]
        option = Records(records.path, [f"--built {built}"], {built: [built]}, {built: name})
        return np.full(len(records), read_years(option, built, times, lambda message: None)[0])
    rows = [row for row, cell in enumerate(records.cells[built]) if not is_blank(cell)]
    if rows:
        years[rows] = read_years(records.only(rows), built, times, warn)
    return years


def _one_start(
    records: Records, columns: Columns, rows: list[int], new: Floats, years: Floats
) -> float:
    given = [row for row in rows if not np.isnan(new[row])]
    if not given:
        return np.nan
    start, name = float(new[given[0]]), records.cells[columns.asset][rows[0]]
    for row in given:
        if new[row] != start:
            raise InputError(
                f"{records.places[row]}: asset {name} was built in {new[row]:g} here, and in "
                f"{start:g} in an earlier row. Give a rebuilt asset a name of its own."
            )
    if not 0 <= years[rows[0]] - start <= _OLDEST_YEARS:
        raise records.fault(
            rows[0],
            columns.time,
            f"makes asset {name} {years[rows[0]] - start:,.1f} years old. Correct when it was "
            "built, or give --built 0 if the times are ages.",
        )
    return start


def _repairs(
    records: Records,
    columns: Columns,
    rows: list[int],
    years: Floats,
    grown: Floats,
    error: float,
    warn: Warn,
) -> Iterator[int]:
    """The first row after each repair."""
    visits = np.split(np.array(rows), np.flatnonzero(np.diff(years[rows])) + 1)
    worst = [float(grown[visit].max()) for visit in visits]
    # Scatter among small early values is no repair.
    notable = max(_ERRORS_IN_A_FALL * error, float(grown.max()) / 10)
    for visit, before, now in zip(visits[1:], worst, worst[1:], strict=False):
        if before - now <= notable:
            continue
        repaired = now < _REPAIRED_SHARE * before
        meaning = (
            "a repair, and earlier rows are left out" if repaired else "an error of measurement"
        )
        cause = f"is {before - now:.3g} less than before. That is taken as {meaning}."
        warn(str(records.fault(visit[0], columns.value, cause)))
        if repaired:
            yield int(visit[0])
