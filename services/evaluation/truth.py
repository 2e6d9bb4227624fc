"""Reads a table of true gaps."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from schemas.errors import InputError
from schemas.limits import MAX_TABLE_ROWS
from schemas.settings import GateSettings
from services.files.block import Block, Remarks, Warn
from services.files.bounds import check_count
from services.files.clock import Clock, Habits
from services.files.converter import logged_times_ms
from services.files.names import find_columns, nearest
from services.files.table import open_table
from services.files.units import declared_unit, unit_named
from services.files.wallclock import Pace
from services.text import from_cell
from twin.arrays import Floats, Ints
from twin.times import from_ms

UNNAMED_GATE = "gate"
_LONGEST_GAP_CM = 3_000
_SHAPE = "A table of true gaps has the columns gate, time and gap_cm."


class TrueGaps(NamedTuple):
    time_ms: Ints  # rising
    gap_cm: Floats


class _Row(NamedTuple):
    gate: str
    time_ms: int
    in_utc: bool
    gap_cm: float
    place: str


def read_truth(
    path: Path, gates: Mapping[str, GateSettings], only: str | None, *, warn: Warn
) -> dict[str, TrueGaps]:
    """By gate. Times without a zone are in that of the gate's settings, or else in UTC."""
    table = open_table(path, warn=warn)
    orders = {own.date_order for name, own in gates.items() if only in (None, name)} - {None}
    settings = GateSettings(date_order=orders.pop() if len(orders) == 1 else None)
    if only is not None and only in gates:
        settings = replace(settings, timezone=gates[only].timezone)
    clock = Clock(settings, Habits(), table.unheard_blocks)
    rows = defaultdict(list)
    count = 0
    for block in table.blocks():
        count += len(block)
        check_count(path, count, MAX_TABLE_ROWS, "rows", "Keep fewer times, or fewer gates.")
        for row in _rows(block, clock, only or UNNAMED_GATE):
            rows[row.gate].append(row)
    if not rows:
        raise InputError(f"{path} has no row with both a time and a gap. {_SHAPE}")
    if only is not None and only not in rows:
        near = nearest(only, rows)
        raise InputError(
            f"{path} has no row of gate {only}. "
            + (f"Did you mean {near}?" if near else f"Choose from: {', '.join(list(rows)[:12])}.")
        )
    remarks = Remarks(path, warn)
    truth = {
        gate: _in_order(own, gates.get(gate, settings), remarks)
        for gate, own in rows.items()
        if only in (None, gate)
    }
    remarks.close()
    return truth


def _rows(block: Block, clock: Clock, unnamed: str) -> Iterator[_Row]:
    gap_cm = _gaps_cm(block)
    time_ms, in_utc = clock.read(block)
    column = _column(block, "gate")
    gates = [unnamed] * len(block) if column is None else block.texts(column)
    for row in np.flatnonzero(np.isfinite(time_ms)).tolist():
        place, gate = block.place(row), from_cell(gates[row].strip())
        if np.isnan(gap_cm[row]):
            block.remarks.add("rows have no gap", f"{place} was skipped: it has no gap.")
        elif not gate:
            raise InputError(f"{place}: the gate's name is missing. Give it in every row.")
        elif not 0 <= gap_cm[row] <= _LONGEST_GAP_CM:
            raise InputError(
                f"{place}: {gap_cm[row]:g} cm cannot be a true gap. Give the length in "
                f"centimetres, from 0 to {_LONGEST_GAP_CM:,}."
            )
        else:
            yield _Row(gate, int(time_ms[row]), bool(in_utc[row]), float(gap_cm[row]), place)


def _column(block: Block, name: str) -> int | None:
    found = find_columns(block.header, name)
    if len(found) > 1:
        raise InputError(f"{block.header_place}: more than one column is named {name}. Keep one.")
    return found[0] if found else None


def _gaps_cm(block: Block) -> Floats:
    """From `gap_cm`, or from `gap` with a unit of length, as in "Gap (in)"."""
    named = _column(block, "gap_cm")
    column = _column(block, "gap") if named is None else named
    if column is None:
        near = nearest("gap_cm", block.header.names)
        hint = f'Is "{near}" meant as gap_cm? ' if near else ""
        raise InputError(f"{block.header_place}: no column gap_cm. {hint}{_SHAPE}")
    unit = unit_named(declared_unit(block.header, column) or ("" if named is None else "cm"))
    if unit is None or unit.kind != "level" or (named is not None and unit.name != "cm"):
        raise InputError(
            f'{block.header_place}: the unit of column "{block.header.names[column]}" is in doubt. '
            'Name it gap_cm, or give its unit as in "gap (in)".'
        )
    # Rounded, so that 150 inches reach a failure gap of 381 cm.
    return np.round(100 * unit.convert(block.numbers([column])[:, 0]), 9)


def _in_order(rows: list[_Row], settings: GateSettings, remarks: Remarks) -> TrueGaps:
    _, wall_ms, in_utc, gap_cm, places = map(np.array, zip(*rows, strict=True))
    time_ms = logged_times_ms(wall_ms, in_utc, settings, Pace(), remarks)
    times_ms, firsts, again = np.unique(time_ms, return_index=True, return_inverse=True)
    if len(differing := np.flatnonzero(gap_cm != gap_cm[firsts][again])):
        row = differing[0]
        raise InputError(
            f"{places[row]}: gate {rows[0].gate} has two gaps at "
            f"{from_ms(time_ms[row]):%Y-%m-%d %H:%M} UTC, {gap_cm[firsts[again[row]]]:g} and "
            f"{gap_cm[row]:g} cm. Keep one, or tell gates apart in a column named gate."
        )
    return TrueGaps(times_ms, gap_cm[firsts])
