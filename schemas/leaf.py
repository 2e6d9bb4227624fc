"""A gate's leaf, as the page draws it."""

from typing import Literal

from msgspec import Struct

from schemas.messages import GateId
from schemas.settings.leaf import GaugePlace


class LeafGauge(Struct, frozen=True, kw_only=True):
    name: str
    # None if nobody has said where it is.
    place: GaugePlace | None


class LeafDrawing(Struct, frozen=True, kw_only=True):
    """Only what is known: the size is None for a surrogate without `[gates.ID.leaf]`."""

    gate: GateId
    width_m: float | None = None
    height_m: float | None = None
    # Above the sill.
    girders_m: list[float] = []
    # All those of the surrogate, in its order.
    gauges: list[LeafGauge]
    # Names that the settings give a place, but that the surrogate does not have.
    unknown_gauges: list[str] = []
    version: Literal[1] = 1
