"""What a gate's settings must satisfy beyond their types."""

from datetime import date

from msgspec.structs import replace

from schemas.errors import InputError
from schemas.messages import LOAD_NAMES
from schemas.settings.gate import USUAL_COST_RATIO, Column, GateSettings
from schemas.settings.wear import GammaSettings
from services.files.units import kind_of, unit_named, units_of
from services.files.zones import zone
from services.settings.convert import suggestion
from services.settings.document import Document, Keys, fold
from services.settings.paths import absolute

_OLDEST_BLOCKS = date(1850, 1, 1)
_FIXED_NAMES = ("time", *LOAD_NAMES)


def checked_gate(document: Document, name: str, gate: GateSettings) -> GateSettings:
    keys = ("gates", name)
    try:
        zone(gate.timezone)
    except InputError as error:
        raise document.error((*keys, "timezone"), str(error)) from None
    if gate.installed is not None and gate.installed < _OLDEST_BLOCKS:
        cause = f"{gate.installed} is too long ago. Give the day when the quoin blocks were new."
        raise document.error((*keys, "installed"), cause)
    if gate.encoding is not None:
        _check_encoding(document, (*keys, "encoding"), gate.encoding)
    _check_wear(document, keys, gate)
    return replace(
        gate,
        cost_ratio=gate.costs.unplanned / gate.costs.planned if gate.costs else gate.cost_ratio,
        surrogate=gate.surrogate and absolute(document, (*keys, "surrogate"), gate.surrogate),
        files=[absolute(document, (*keys, "files"), one, pattern=True) for one in gate.files],
        columns=_columns(document, (*keys, "columns"), gate.columns),
    )


def _check_wear(document: Document, keys: Keys, gate: GateSettings) -> None:
    if gate.costs is not None and gate.cost_ratio != USUAL_COST_RATIO:
        cause = "the gate's `costs` give the ratio already. Keep one of the two."
        raise document.error((*keys, "cost_ratio"), cause)
    limits_cm = gate.ratings.limits_cm
    if limits_cm is not None and gate.failure_gap_cm not in (None, limits_cm[-1]):
        cause = f"by `limits_cm` failure begins at {limits_cm[-1]:g} cm. Make the two agree."
        raise document.error((*keys, "failure_gap_cm"), cause)
    if gate.gamma != GammaSettings():
        from twin.prognosis.gamma import prior_belief

        try:
            prior_belief(gate.gamma, 1.0)
        except InputError as error:
            raise document.error((*keys, "gamma"), str(error)) from None


def _check_encoding(document: Document, keys: Keys, encoding: str) -> None:
    try:
        "a".encode(encoding)
    except (LookupError, ValueError):
        cause = f'"{encoding}" is not an encoding of text. Name one such as "cp1250" or "utf-8".'
        raise document.error(keys, cause) from None


def _columns(
    document: Document, keys: Keys, typed: dict[str, str | Column]
) -> dict[str, str | Column]:
    columns: dict[str, str | Column] = {}
    taken: dict[str, str] = {}
    for key, entry in typed.items():
        name = fold(key) if fold(key) in _FIXED_NAMES else key
        if name in columns:
            raise document.error((*keys, key), f"{name} is given twice. Keep one of the two.")
        column = Column(column=entry) if isinstance(entry, str) else entry
        other = taken.setdefault(column.column, name)
        # One thermometer may stand for both temperatures.
        if column.column and other != name and {other, name} != {"air_c", "water_c"}:
            cause = f'column "{column.column}" is already {other}. Give each its own column.'
            raise document.error((*keys, key), cause)
        if column.unit is not None:
            entry = replace(column, unit=_unit(document, (*keys, name), column.unit))
        columns[name] = entry
    return columns


def _unit(document: Document, keys: Keys, typed: str) -> str:
    name, unit = keys[-1], unit_named(typed)
    if name == "time":
        raise document.error(keys, 'times take no unit. Write only the column: time = "TIMESTAMP".')
    if unit is not None and unit.kind == kind_of(name):
        return unit.name
    known = units_of(kind_of(name))
    if unit is None:
        cause = f'"{typed}" is not a known unit. {suggestion(typed, known)}'
    elif name in LOAD_NAMES:
        cause = f'"{typed}" is a unit of {unit.kind}, and {name} is a {kind_of(name)}. '
    else:
        loads = [load for load in LOAD_NAMES if kind_of(load) == unit.kind]
        cause = (
            f'"{typed}" is a unit of {unit.kind}, but {name} is taken for a gauge, since it is '
            f"neither {' nor '.join(loads)}. {suggestion(name, loads)}"
        )
    raise document.error(keys, f"{cause}The units of {kind_of(name)} are {', '.join(known)}.")
