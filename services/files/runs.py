"""Reads a table of finite-element runs.

A logger's missing value can be left out; a run's cannot, and a column that is no gauge would
teach the surrogate nonsense. So whatever is in doubt here is refused or named.
"""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from schemas.errors import InputError
from schemas.limits import MAX_GAUGES, MAX_RUN_CELLS, MAX_RUNS
from schemas.messages import LOAD_NAMES
from services.files.block import Block, Header, Warn
from services.files.bounds import check_count
from services.files.cells import is_date
from services.files.names import find_columns, is_time_name, nearest, plain
from services.files.table import open_table
from services.files.units import declared_unit, split_unit, unit_named
from twin.arrays import Floats
from twin.surrogate.runs import Runs

# Each input's unit, and the range beyond which it is plainly in another.
_INPUTS = {
    "gap_cm": ("cm", -np.inf, 3_000, "centimetres"),
    **dict.fromkeys(LOAD_NAMES[:2], ("m", -20, 55, "metres above the sill")),
    **dict.fromkeys(LOAD_NAMES[2:], ("degC", -70, 70, "degrees Celsius")),
}
_SHORTEST_LONGEST_GAP_CM = 20
_INDEX_NAME = re.compile(
    r"|unnamed_\d+(_\d+)?|index(_level_\d+)?|level_\d+|idx|id|n[or]|num|number|column_?1"
    r"|(run|row|case|load_?case|sample|job|step|record|sim|simulation)(_?(id|n[or]|num|number))?"
)
_OTHER_UNIT = re.compile(r".*_(m|cm|mm|ft|[km]n|kips?|lbf|[kmg]pa|ksi|psi|kg|pct|percent)")
_ROWS_THAT_SHOW_A_COUNT = 8
_FEWER_RUNS = "A few hundred runs give a good surrogate: keep an evenly spread part."


@dataclass(frozen=True)
class _Column:
    name: str
    unit: str
    values: Floats
    # The cells that gave no value, by row.
    texts: dict[int, str]


def read_runs(path: Path | str, *, warn: Warn) -> Runs:
    return read_runs_with_inputs(path, (), warn=warn)[0]


def read_runs_with_inputs(
    path: Path | str, further: Sequence[str], *, warn: Warn
) -> tuple[Runs, Floats]:
    """The runs, and (runs, further) from the columns that are named as inputs, in any unit."""
    table = open_table(Path(path), warn=warn)
    header = table.header
    where = f"{path}, line {header.line}" if header.line else str(path)
    inputs = _find_inputs(header, where)
    named = _find_further(header, further, list(inputs.values()), where)
    blocks, runs = [], 0
    for block in table.blocks():
        blocks.append(block)
        runs += len(block)
        check_count(path, runs, MAX_RUNS, "runs", _FEWER_RUNS)
        check_count(path, runs * len(block.columns), MAX_RUN_CELLS, "cells", _FEWER_RUNS)
    if not blocks:
        raise InputError(f"{path} has a header but no complete run. Add a row for each run.")
    places = [block.place(row) for block in blocks for row in range(len(block))]
    columns = _columns(header, blocks, path)

    given = np.column_stack([_input(name, columns[at], places) for name, at in inputs.items()])
    values = np.reshape([_complete(columns[at], places) for at in named], (len(named), runs)).T
    taken = {*inputs.values(), *named}
    others = [(at, column) for at, column in enumerate(columns) if at not in taken]
    gauges = [column for at, column in others if _is_gauge(at, column, places, where, warn)]
    if not gauges:
        raise InputError(f"{where}: the table has no gauges. Add a column of microstrain for each.")
    check_count(where, len(gauges), MAX_GAUGES, "gauges", "Keep those that are on the gate.")
    names, strains = zip(*(_gauge(column, places, where, warn) for column in gauges), strict=True)
    name, count = Counter(names).most_common(1)[0]
    if count > 1:
        raise InputError(
            f"{where}: {count} columns are named {name}. Give each gauge its own name."
        )
    if 0 < given[:, 0].max() < _SHORTEST_LONGEST_GAP_CM:
        warn(f"{path}: the longest gap is {given[:, 0].max():g} cm. Check that it is not metres.")
    return Runs(given[:, 0], given[:, 1:], np.column_stack(strains), names), values


def _find_inputs(header: Header, where: str) -> dict[str, int]:
    found = {name: find_columns(header, name) for name in _INPUTS}
    free = [own for own in header.names if plain(own) not in _INPUTS]
    for name in _INPUTS:
        if len(found[name]) > 1 or sum(plain(own) == name for own in header.names) > 1:
            raise InputError(f"{where}: more than one column is named {name}. Keep one.")
    if missing := [name for name in _INPUTS if not found[name]]:
        hints = [
            f'Is "{near}" meant as {name}? ' for name in missing if (near := nearest(name, free))
        ]
        raise InputError(
            f"{where}: no column {', '.join(missing)}. {''.join(hints)}A table of runs needs "
            f"{', '.join(_INPUTS)} under these names, and a column for each gauge."
        )
    return {name: at[0] for name, at in found.items()}


def _find_further(header: Header, names: Sequence[str], usual: list[int], where: str) -> list[int]:
    places: list[int] = []
    for name in names:
        found = find_columns(header, name)
        if not found:
            near = nearest(name, list(header.names))
            remedy = f'Is "{near}" meant?' if near else "Name it as the header does."
            raise InputError(f'{where}: there is no column "{name}". {remedy}')
        if len(found) > 1:
            raise InputError(f"{where}: more than one column is named {name}. Keep one.")
        if found[0] in usual + places:
            raise InputError(f"{where}: {name} is an input already. Name only further ones, once.")
        places.append(found[0])
    return places


def _columns(header: Header, blocks: list[Block], path: Path | str) -> list[_Column]:
    blocks_orders = [(block, _order(header, block.header, path)) for block in blocks]
    columns = []
    for at, name in enumerate(header.names):
        parts, texts, first = [], {}, 0
        for block, order in blocks_orders:
            values = block.parse(order[at])[0].copy()
            block.blank_codes(values)
            if len(rows := np.flatnonzero(~np.isfinite(values))):
                cells = block.texts(order[at])
                texts.update({first + int(row): cells[row].strip() for row in rows})
            parts.append(values)
            first += len(block)
        columns.append(_Column(name, declared_unit(header, at), np.concatenate(parts), texts))
    return columns


def _order(first: Header, later: Header, path: Path | str) -> list[int]:
    """Where the columns of the first header stand under a later one, as in joined tables."""
    wanted, present = (list(zip(one.names, one.units, strict=True)) for one in (first, later))
    if wanted == present:
        return list(range(len(wanted)))
    if sorted(wanted) != sorted(present):
        raise InputError(
            f"{path}, line {later.line}: this header has other columns or units than that on line "
            f"{first.line}. Give all runs the same columns."
        )
    place_of = {column: at for at, column in reversed(list(enumerate(present)))}
    return [place_of[column] for column in wanted]


def _complete(column: _Column, places: list[str]) -> Floats:
    if not column.texts:
        return column.values
    row, text = next(iter(column.texts.items()))
    cause = f'"{text[:40]}" is not a usable number' if text else "the cell is empty"
    more = len(column.texts) - 1
    raise InputError(
        f"{places[row]}, column {column.name}: {cause}"
        + f" ({more:,} more in this column)" * (more > 0)
        + ". Every run needs a plain number in every column. Fill it in, or remove the row."
    )


def _input(name: str, column: _Column, places: list[str]) -> Floats:
    own, lowest, highest, words = _INPUTS[name]
    values = _complete(column, places)
    if (unit := unit_named(column.unit)) and unit.name != own:
        raise InputError(
            f"{places[0]}, column {column.name}: the header gives the unit {column.unit}. "
            f"Convert the column to {words}, and say so in the header."
        )
    if len(rows := np.flatnonzero((values < lowest) | (values > highest))):
        raise InputError(
            f"{places[rows[0]]}, column {column.name}: {values[rows[0]]:g} cannot be {words}. "
            "Convert the column to that unit."
        )
    return values


def _is_gauge(at: int, column: _Column, places: list[str], where: str, warn: Warn) -> bool:
    label = f'"{column.name}"' if column.name else at + 1
    numbers = column.values[np.isfinite(column.values)]
    words = [text for text in column.texts.values() if text]
    named_as_index = _INDEX_NAME.fullmatch(plain(column.name)) is not None
    if not len(numbers) and not words:
        cause = "it is empty" if column.name else None
    elif is_time_name(column.name):
        cause = "it holds times"
    elif not len(numbers) and (named_as_index or not any(map(_is_number_with_unit, words))):
        cause = "it holds no numbers"
    elif _counts(numbers) or (named_as_index and len(numbers) and not (numbers % 1).any()):
        # A word among the numbers marks a row that is no run, such as "Mean".
        _complete(column, places)
        cause = "it numbers the rows"
    elif not column.name:
        raise InputError(f"{where}: column {label} has values but no name. Name it or remove it.")
    else:
        return True
    if cause is not None:
        warn(f"{where}: column {label} is left out, since {cause}.")
    return False


def _is_number_with_unit(text: str) -> bool:
    return re.match(r"[-+−]?[.,]?\d", text) is not None and not is_date(text)


def _counts(numbers: Floats) -> bool:
    """Whether these are consecutive whole numbers, in any order."""
    if len(numbers) < _ROWS_THAT_SHOW_A_COUNT or numbers.min() not in (0, 1):
        return False
    return bool((np.diff(np.sort(numbers)) == 1).all())


def _gauge(column: _Column, places: list[str], where: str, warn: Warn) -> tuple[str, Floats]:
    values = _complete(column, places)
    unit = unit_named(column.unit)
    if unit is not None and unit.kind == "strain":
        return split_unit(column.name)[0], unit.convert(values)
    if column.unit.strip("-– ") and column.unit != split_unit(column.name)[1]:
        raise InputError(
            f'{where}: column "{column.name}" is in {column.unit}, which is no unit of strain. '
            "Convert it to microstrain, or remove it if it is no gauge."
        )
    if unit is not None or _OTHER_UNIT.fullmatch(plain(column.name)):
        warn(
            f'{where}: "{column.name}" is taken as a gauge in microstrain. Remove it if it is none.'
        )
    return column.name, values
