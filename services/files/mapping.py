"""Which column of a file holds each load and gauge, and in what unit."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from schemas.errors import InputError
from schemas.messages import LOAD_NAMES
from schemas.settings import GateSettings
from schemas.settings.gate import Column
from services.files.block import Block
from services.files.names import find_columns, nearest, plain
from services.files.units import Unit, declared_unit, kind_of, unit_named, units_of
from twin.arrays import Floats

_NO_UNIT = {"", "unitless", "arb", "none", "na", "n_a", "smp", "avg"}
_NAMES_LISTED = 6
# In the search for misspelt names, of which a fraction of a second is allowed.
_MOST_PAIRS_COMPARED = 20_000


@dataclass(frozen=True)
class Source:
    quantity: str
    column: int
    name: str
    unit: Unit
    zero: float

    def __str__(self) -> str:
        zero = f", zero at {self.zero:g}" * (self.zero != 0)
        plain_unit = self.unit.name == units_of(self.unit.kind)[0] and not zero
        return self.quantity if plain_unit else f"{self.quantity}, from {self.unit.name}{zero}"


@dataclass(frozen=True)
class Mapping:
    # The four loads, then the gauges.
    quantities: tuple[str, ...]
    sources: tuple[Source, ...]

    def values(self, block: Block) -> Floats:
        """(rows, quantities) in the twin's units; NaN for what is not recorded."""
        raw = block.numbers([source.column for source in self.sources]).T
        for source, cells in zip(self.sources, raw, strict=True):
            if source.zero or source.unit.origin or source.unit.scale != 1:
                cells[:] = source.unit.convert(cells - source.zero)
        if self.quantities == tuple(source.quantity for source in self.sources):
            return raw.T
        row_of = {quantity: row for row, quantity in enumerate(self.quantities)}
        values = np.full((len(self.quantities), len(block)), np.nan)
        values[[row_of[source.quantity] for source in self.sources]] = raw
        return values.T


def map_columns(
    block: Block, settings: GateSettings, gauges: Sequence[str], time_columns: Sequence[int]
) -> Mapping:
    quantities = (*LOAD_NAMES, *gauges)
    stated = _stated(settings, quantities)
    # Stated columns come first, so that one which bears another quantity's name is not used twice.
    wanted = stated | {name: Column(column=name) for name in quantities if name not in stated}
    taken, sources, absent = set(time_columns), [], []
    for quantity, entry in wanted.items():
        if not entry.column:
            continue
        found = find_columns(block.header, entry.column)
        if len(found) > 1:
            raise InputError(
                f"{block.header_place}: columns {found[0] + 1} and {found[1] + 1} are both named "
                f'"{entry.column}". Rename one of them.'
            )
        if found and (quantity in stated or found[0] not in taken):
            taken.add(found[0])
            name, unit = block.header.names[found[0]], _unit(block, found[0], quantity, entry)
            sources.append(Source(quantity, found[0], name, unit, entry.zero))
        else:
            absent.append(quantity)
    free = [name for at, name in enumerate(block.header.names) if name and at not in taken]
    if gauges and not any(source.quantity in gauges for source in sources):
        absent.sort(key=lambda quantity: kind_of(quantity) == "temperature")
        _refuse_without_gauges(block, absent, wanted, free)
    _report_absent(block, absent, wanted, free)
    return Mapping(quantities, tuple(sources))


def _stated(settings: GateSettings, quantities: tuple[str, ...]) -> dict[str, Column]:
    spelt = {plain(name): name for name in quantities}
    stated = {}
    for key, entry in settings.columns.items():
        if key == "time":
            continue
        name = key if key in quantities else spelt.get(plain(key))
        if name is None:
            near = nearest(key, ["time", *quantities])
            raise InputError(
                f'The gate\'s columns name "{key}", which is neither a load nor a gauge of its '
                f"surrogate ({_listed(quantities[4:])}). "
                + (f'Did you mean "{near}"?' if near else "Correct the key, or the surrogate.")
            )
        stated[name] = Column(column=entry) if isinstance(entry, str) else entry
    return stated


def _unit(block: Block, column: int, quantity: str, entry: Column) -> Unit:
    kind, text = kind_of(quantity), declared_unit(block.header, column)
    declared, stated = unit_named(text), unit_named(entry.unit or "")
    where = f'{block.header_place}: column "{block.header.names[column]}" is in {text}'
    if stated is not None and declared is not None and stated != declared:
        block.remarks.add(
            "units differ from the settings",
            f"{where} by the file, but is read as {stated.name}, as the settings say.",
        )
    if stated is None and plain(text) not in _NO_UNIT and (not declared or declared.kind != kind):
        raise InputError(
            f"{where}, but {quantity} is a {kind}. Convert the column to one of "
            f"{', '.join(units_of(kind))}, or, if the header is wrong, state its `unit` under the "
            "gate's columns."
        )
    return stated or declared or Unit(units_of(kind)[0], kind)


def _refuse_without_gauges(
    block: Block, absent: list[str], wanted: dict[str, Column], free: list[str]
) -> None:
    _report_absent(block, [name for name in absent if kind_of(name) == "level"], wanted, free)
    names = [wanted[name].column for name in absent if kind_of(name) == "strain"]
    raise InputError(
        f"{block.header_place}: no column holds a gauge of the gate's surrogate "
        f"({_listed(names)}); the file has {_listed(free)}. Check the gate's `surrogate`, and map "
        "its gauges under the gate's columns. `gatetwin init` writes a start."
    )


def _report_absent(
    block: Block, absent: list[str], wanted: dict[str, Column], free: list[str]
) -> None:
    """The twin can do without a gauge or a temperature, unless it looks merely misspelt."""
    for count, quantity in enumerate(absent):
        column, kind = wanted[quantity].column, kind_of(quantity)
        others = free if count * len(free) < _MOST_PAIRS_COMPARED else []
        near = nearest(column, others, 0.66 if kind == "strain" else 0.6)
        if near or kind == "level":
            raise InputError(
                f'{block.header_place}: no column "{column}"'
                + f" for {quantity}" * (column != quantity)
                + (f'. Did you mean "{near}"? ' if near else f". Unused are {_listed(free)}. ")
                + f'Under the gate\'s columns, write {quantity} = "{near or "its name"}"'
                + ("." if kind == "level" else f', or {quantity} = "" if it is not recorded.')
            )
    if absent:
        block.remarks.add(
            "headers lack columns",
            f"{block.header_place}: no column {_listed([wanted[name].column for name in absent])}, "
            "so the twin does without. Under the gate's columns, give the column's name, or "
            f'write {absent[0]} = "" if it is not recorded.',
        )


def _listed(names: Sequence[str]) -> str:
    more = f" and {len(names) - _NAMES_LISTED} more" * (len(names) > _NAMES_LISTED)
    return ", ".join(names[:_NAMES_LISTED]) + more if names else "none"
