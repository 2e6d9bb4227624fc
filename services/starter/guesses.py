"""Which column may be which load or gauge, going by names, units and values."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from schemas.messages import LOAD_NAMES
from services.files.names import plain
from services.files.units import Kind, kind_of, split_unit, unit_named

_UPSTREAM = {"upstream", "upper", "headwater", "forebay", "us", "hw"}
_DOWNSTREAM = {"downstream", "lower", "tailwater", "tail", "tailbay", "ds", "tw"}
_LEVEL = {"chamber", "pool", "level", "lvl", "stage", "elevation", "elev", "depth", "height", "hgt"}
_TEMPERATURE = {"t", "tc", "tf", "temp", "temperature", "tair", "twater", "airtemp", "watertemp"}
_AIR = {"air", "ambient", "tair", "airtemp"}
_WATER = {"water", "river", "twater", "watertemp"}
_STRAIN = {"strain", "gauge", "gage", "sg", "ue"}
_COUNTERS = {"record", "recnbr", "rec", "row", "index", "id"}
# What a logger makes of a value besides sampling or averaging it.
_STATISTICS = {"max", "min", "std", "tot", "tmx", "tmn"}


@dataclass(frozen=True)
class Candidate:
    """A column of numbers."""

    name: str
    # As the file declares it.
    unit: str
    # Between its smallest and largest values. None if it has none.
    middle: float | None = None

    @property
    def words(self) -> set[str]:
        return set(_words(self.name))

    @property
    def kind(self) -> Kind | None:
        if self.unit:
            return unit.kind if (unit := unit_named(self.unit)) else None
        if self.words & _TEMPERATURE:
            return "temperature"
        if self.words & _STRAIN:
            return "strain"
        if self.words & (_LEVEL | _UPSTREAM | _DOWNSTREAM):
            return "level"
        return "temperature" if self.words & _AIR else None

    def unit_of(self, kind: Kind) -> str | None:
        """The declared unit, or else one that ends the name, as in Chamber_ft."""
        spelt = self.unit or plain(_without_processing(self.name)).rpartition("_")[2]
        unit = unit_named(spelt)
        return unit.name if unit is not None and unit.kind == kind else None


@dataclass(frozen=True)
class Choice:
    """`column` None is an open question. `reason` None means that nothing was guessed."""

    column: Candidate | None = None
    reason: str | None = None


@dataclass(frozen=True)
class Proposal:
    loads: dict[str, Choice]
    gauges: dict[str, Choice]
    # Columns that may answer an open question.
    spare: dict[Kind, list[Candidate]]


def propose(columns: Sequence[Candidate], gauges: Sequence[str]) -> Proposal:
    chosen = _by_name(columns, [*LOAD_NAMES, *gauges])

    def free(kind: Kind | None) -> list[Candidate]:
        taken = [choice.column for choice in chosen.values()]
        plain_values = [one for one in columns if not one.words & (_STATISTICS | _COUNTERS)]
        return [one for one in plain_values if one.kind == kind and one not in taken]

    if "upstream_m" not in chosen and "downstream_m" not in chosen:
        chosen |= _levels(free("level"))
    for load, words in [
        ("upstream_m", _UPSTREAM),
        ("downstream_m", _DOWNSTREAM),
        ("air_c", _AIR),
        ("water_c", _WATER),
    ]:
        named = [one for one in free(kind_of(load)) if one.words & words]
        if load not in chosen and len(named) == 1 and not _is_whole_lock(columns, load):
            chosen[load] = Choice(named[0], "by its name")

    strains = free("strain") or [one for one in free(None) if not one.unit]
    if len(strains) == len(gauges) and not chosen.keys() & set(gauges):
        in_order = [Choice(one, "by its place") for one in strains]
        chosen |= dict(zip(gauges, in_order, strict=True))
        strains = []
    return Proposal(
        {load: chosen.get(load, Choice()) for load in LOAD_NAMES},
        {gauge: chosen.get(gauge, Choice()) for gauge in gauges},
        {"level": free("level"), "temperature": free("temperature"), "strain": strains},
    )


def _by_name(columns: Sequence[Candidate], names: Sequence[str]) -> dict[str, Choice]:
    same = {plain(split_unit(one.name)[0]): one for one in columns}
    same |= {plain(one.name): one for one in columns}
    processed = {plain(_without_processing(one.name)): one for one in columns}
    return {
        name: Choice(same[key]) if key in same else Choice(processed[key], "by its name")
        for name in names
        if (key := plain(name)) in same or key in processed
    }


def _levels(levels: list[Candidate]) -> dict[str, Choice]:
    """The chamber is upstream of a lower gate and downstream of an upper one."""
    named = [one for one in levels if one.words & ({"chamber", "pool"} | _UPSTREAM | _DOWNSTREAM)]
    pair = named if len(named) == 2 else levels
    if len(pair) != 2:
        return {}
    for upper, lower in (pair, pair[::-1]):
        sides = bool(upper.words & _UPSTREAM), bool(lower.words & _DOWNSTREAM)
        if any(sides) and not (upper.words & _DOWNSTREAM or lower.words & _UPSTREAM):
            reasons = ["by its name" if side else "it is the other level" for side in sides]
            return {
                "upstream_m": Choice(upper, reasons[0]),
                "downstream_m": Choice(lower, reasons[1]),
            }
    first, second = pair
    if not named or first.middle is None or second.middle is None or first.unit != second.unit:
        return {}
    upper, lower = pair if first.middle > second.middle else pair[::-1]
    return {
        "upstream_m": Choice(upper, "it is the higher level"),
        "downstream_m": Choice(lower, "it is the lower level"),
    }


def _is_whole_lock(columns: Sequence[Candidate], load: str) -> bool:
    """With both pools and the chamber in the file, nothing shows which gate is meant."""
    levels = [one for one in columns if one.kind == "level"]
    chamber = any("chamber" in one.words for one in levels)
    return kind_of(load) == "level" and chamber and len(levels) > 2


def _without_processing(name: str) -> str:
    return re.sub(r"_(avg|smp)(?=$|\()", "", name, flags=re.IGNORECASE)


def _words(name: str) -> list[str]:
    """Of AirTC_Avg(1): air, tc, avg."""
    apart = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", split_unit(name)[0])
    return re.findall(r"[^\W\d_]+", apart.lower())
