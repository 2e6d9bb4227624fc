"""Units of levels, temperatures and strains, as people spell them."""

import re
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

from schemas.limits import MAX_NAME_CHARACTERS, MAX_VALUE_CHARACTERS
from services.files.block import Header
from services.files.cells import tidy
from twin.arrays import Floats

Kind = Literal["level", "temperature", "strain"]


@dataclass(frozen=True)
class Unit:
    name: str
    kind: Kind
    scale: float = 1.0
    origin: float = 0.0

    def convert(self, values: Floats) -> Floats:
        """To metres, degrees Celsius or microstrain."""
        return (values - self.origin) * self.scale


# The twin's own unit comes first in each kind.
_SPELLINGS = {
    Unit("m", "level"): "m meter meters metre metres mh2o",
    Unit("cm", "level", 0.01): "cm centimeter centimeters centimetre centimetres",
    Unit("mm", "level", 0.001): "mm millimeter millimeters millimetre millimetres",
    Unit("ft", "level", 0.3048): "ft foot feet fth2o",
    Unit("in", "level", 0.0254): "in inch inches",
    Unit("degC", "temperature"): "c celsius centigrade",
    Unit("degF", "temperature", 5 / 9, 32.0): "f fahrenheit",
    Unit("K", "temperature", 1.0, 273.15): "k kelvin",
    Unit("microstrain", "strain"): "microstrain microstrains ue uε ustrain ustr ueps um/m uin/in",
    Unit("millistrain", "strain", 1e3): "millistrain mstrain mε mm/m",
    Unit("strain", "strain", 1e6): "strain ε m/m mm/mm in/in",
}
_UNITS = {word: unit for unit, words in _SPELLINGS.items() for word in words.split()}
# Old code pages turn the degree sign into other characters, and "º" is tidied to "o".
_DEGREES = re.compile(r"^(?:degrees?|deg|[^a-z0-9]{1,2}|o)(?=[cfk])")
_DATUM = re.compile(r"[ ,]+\(?(ngvd|navd|igld|msl|amsl|asl|above)\b.*|[ ,]+(ngvd|navd|igld)\d+")
_BRACKETED = re.compile(r"(.*\S)\s*[(\[]([^()\[\]]+)[)\]]")


def unit_named(text: str) -> Unit | None:
    return _unit_named(text) if len(text) <= MAX_VALUE_CHARACTERS else None


@lru_cache(maxsize=4_096)
def _unit_named(text: str) -> Unit | None:
    word = _DATUM.sub("", tidy(text).lower().strip("()[]")).replace("μ", "u")
    word = re.sub(r"[\s_.-]", "", word)
    return _UNITS.get(word) or _UNITS.get(_DEGREES.sub("", word))


def units_of(kind: Kind) -> list[str]:
    return [unit.name for unit in _SPELLINGS if unit.kind == kind]


def kind_of(quantity: str) -> Kind:
    """Of a load or a gauge, by its name in the twin."""
    if quantity in ("upstream_m", "downstream_m"):
        return "level"
    return "temperature" if quantity in ("air_c", "water_c") else "strain"


def split_unit(name: str) -> tuple[str, str]:
    """The two parts of a name such as "Chamber (ft)"; the second is empty if it has no unit."""
    bracketed = len(name) <= MAX_NAME_CHARACTERS and name.endswith((")", "]"))
    match = _BRACKETED.fullmatch(name) if bracketed else None
    return (match[1], match[2]) if match and unit_named(match[2]) else (name, "")


def declared_unit(header: Header, column: int) -> str:
    """What the file itself says, in its row of units or beside the name."""
    return header.units[column] or split_unit(header.names[column])[1]
