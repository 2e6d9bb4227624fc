"""Reads a table of inspections as each asset's history of ratings."""

import shlex
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from schemas.errors import InputError
from services.files.block import Warn
from services.inspections.labels import is_unrated, key_of
from services.inspections.order import find_order, stated_order
from services.inspections.records import Records, and_more, is_blank, read_records
from services.inspections.times import TimeOptions, check_gaps, check_span, read_years
from twin.arrays import Flags, Floats, Ints
from twin.ratings.panel import Histories
from twin.ratings.unrated import codes_for_no_rating

_MOST_SHARE_IN_DOUBT = 0.25
_YES, _NO = {"1", "y", "yes", "true", "t", "x", "repaired"}, {"0", "n", "no", "false", "f"}


@dataclass(frozen=True)
class Columns:
    asset: str
    time: str
    # The rating, or the measurement.
    value: str

    def __post_init__(self) -> None:
        if len({self.asset.casefold(), self.time.casefold(), self.value.casefold()}) < 3:
            raise InputError(
                f"The columns {self.asset}, {self.time} and {self.value} are not three. Name one "
                "for the asset, one for the time and one for what was found."
            )


@dataclass(frozen=True)
class Inspections:
    path: Path
    histories: Histories
    # Best first, as the table spells them.
    ratings: list[str]
    unrated_rows: int


def read_inspections(
    path: Path,
    columns: Columns,
    *,
    repaired: str | None,
    order: list[str] | None,
    unrated: list[str],
    times: TimeOptions,
    warn: Warn,
) -> Inspections:
    names = [columns.asset, columns.time, columns.value]
    table = read_records(path, [*names, repaired] if repaired else names, warn)
    keys = {cell: key_of(cell) for cell in set(table.cells[columns.value])}
    without = _unrated(set(keys.values()), order or [], unrated)
    rated = np.array([keys[cell] not in without for cell in table.cells[columns.value]])
    if not rated.any():
        raise table.fault(0, columns.value, "is no rating, nor is any below it. Check --rating.")
    # A repair may have a row of its own, without a rating.
    records = table.only(np.flatnonzero(rated | _repairs(table, repaired)).tolist())
    records, asset, years = in_sequence(records, columns, times, warn)
    if times.unit != "years":
        check_gaps(records, columns.time, asset, years)
    if order is None:
        without |= _codes(records, columns.value, asset, _repairs(records, repaired), without, warn)
    unrated_rows = sum(keys[cell] in without for cell in table.cells[columns.value])
    repairs = np.cumsum(_repairs(records, repaired))
    rows = _one_at_a_time(records, columns, asset, years, without, warn)
    repairs = repairs[
        np.searchsorted(_moments(asset, years), _moments(asset, years)[rows], "right") - 1
    ]
    records, asset, years = records.only(rows.tolist()), asset[rows], years[rows]
    repaired_since = np.diff(repairs, prepend=0) > 0

    cells = records.cells[columns.value]
    spelt = {keys[cell]: _label(cell, keys[cell]) for cell, _ in Counter(cells).most_common()[::-1]}
    follows = np.append(False, asset[1:] == asset[:-1]) & ~repaired_since
    _check_changes(records, columns, [keys[cell] for cell in cells], follows)
    if order is None:
        scale = find_order(records, columns.value, follows, spelt)
    else:
        scale = stated_order(records, columns.value, order)
    rating = np.array([scale.index(keys[cell]) for cell in cells])
    histories = Histories(asset, years, rating, repaired_since)
    return Inspections(path, histories, order or [spelt[key] for key in scale], unrated_rows)


def in_sequence(
    records: Records, columns: Columns, times: TimeOptions, warn: Warn
) -> tuple[Records, Ints, Floats]:
    """By asset and then by time, with each row's asset as a number and its time in years."""
    records = records.filled([columns.asset, columns.time], warn)
    years = read_years(records, columns.time, times, warn)
    check_span(records, columns.time, years)
    names, asset = np.unique(records.cells[columns.asset], return_inverse=True)
    spelt: dict[str, str] = {}
    for name in names.tolist():
        if (other := spelt.setdefault(name.casefold().removesuffix(".0"), name)) != name:
            cause = f'counts as another asset than "{other}". If they are one, spell them alike.'
            warn(str(records.fault(records.cells[columns.asset].index(name), columns.asset, cause)))
            break
    rows = np.lexsort((years, asset))
    return records.only(rows.tolist()), asset[rows], years[rows]


def _label(cell: str, key: str) -> str:
    return key if key.replace(".", "").isdigit() else cell


def _unrated(keys: set[str], order: list[str], stated: list[str]) -> set[str]:
    usual = {key for key in keys if is_unrated(key)}
    # Among words for damage, "none" is the best rating.
    if keys & {"minor", "slight", "light", "low", "mild", "moderate", "some"}:
        usual.discard("none")
    return (usual - set(map(key_of, order))) | set(map(key_of, stated))


def _codes(
    records: Records, name: str, asset: Ints, repairs: Flags, without: set[str], warn: Warn
) -> set[str]:
    """The labels that the histories show to stand for no rating."""
    keys = [key_of(cell) for cell in records.cells[name]]
    rows = np.flatnonzero([key not in without for key in keys])
    labels, label = np.unique(np.take(keys, rows), return_inverse=True)
    goes_on = np.diff(asset[rows], prepend=-1) == 0
    follows = goes_on & (np.diff(np.cumsum(repairs)[rows], prepend=0) == 0)
    codes = [str(labels[code]) for code in codes_for_no_rating(label, follows)]
    for code in codes:
        row = keys.index(code)
        cause = (
            f"is taken for no rating, in all its {keys.count(code):,} rows: assets enter it from "
            "any rating, and then return to their old one. Confirm that with --unrated "
            f"{shlex.quote(records.cells[name][row])}, or list it in --order if it is a rating."
        )
        warn(str(records.fault(row, name, cause)))
    return set(codes)


def _repairs(records: Records, name: str | None) -> Flags:
    if name is None:
        return np.zeros(len(records), dtype=bool)
    keys = [key_of(cell) for cell in records.cells[name]]
    for row, key in enumerate(keys):
        if key not in _YES and key not in _NO and not is_blank(key):
            raise records.fault(row, name, "says neither yes nor no. Write yes, no, 1 or 0.")
    return np.array([key in _YES for key in keys])


def _moments(asset: Ints, years: Floats) -> Ints:
    """A rising number that rows of one asset and time share."""
    return np.cumsum(np.append(True, (np.diff(asset) != 0) | (np.diff(years) > 1e-8)))


def _one_at_a_time(
    records: Records, columns: Columns, asset: Ints, years: Floats, without: set[str], warn: Warn
) -> Ints:
    """The rated rows to keep. One that is repeated counts once; two that disagree, not at all."""
    found: dict[int, dict[str, int]] = {}
    for row, moment in enumerate(_moments(asset, years).tolist()):
        if (key := key_of(records.cells[columns.value][row])) not in without:
            found.setdefault(moment, {}).setdefault(key, row)
    in_doubt = [list(rows.values()) for rows in found.values() if len(rows) > 1]
    if in_doubt:
        first, second = in_doubt[0][:2]
        cells = records.cells
        fault = (
            f"{records.places[second]}: asset {cells[columns.asset][first]} is rated both "
            f"{cells[columns.value][first]} and {cells[columns.value][second]} at "
            f"{cells[columns.time][first]}"
        )
        if len(in_doubt) > _MOST_SHARE_IN_DOUBT * len(found):
            raise InputError(
                f"{fault}, and {len(in_doubt):,} of {len(found):,} inspections disagree so. Give "
                "--asset a column that names one part, and --time one that tells its visits apart."
            )
        warn(f"{fault}, so that inspection is left out{and_more(len(in_doubt))}.")
    kept = [row for rows in found.values() if len(rows) == 1 for row in rows.values()]
    return np.array(kept, dtype=np.int64)


def _check_changes(records: Records, columns: Columns, keys: list[str], follows: Flags) -> None:
    ends = np.flatnonzero(follows).tolist()
    if not ends:
        raise InputError(
            f"{records.path} has no transitions: no asset in column {records.names[columns.asset]} "
            "is rated at two times. Check --asset and --time, and give a row for each inspection."
        )
    if all(keys[row] == keys[row - 1] for row in ends):
        raise records.fault(
            ends[0],
            columns.value,
            "repeats the asset's earlier rating, as every row does, so the table has no "
            "transitions. Check --rating, or add inspections over a longer time.",
        )
