"""The `[gates.ID.leaf]` table. It serves the page's drawing, and changes no estimate."""

from typing import Annotated

from msgspec import Meta, Struct

_Size = Annotated[float, Meta(ge=1, le=100)]
_Distance = Annotated[float, Meta(ge=0, le=100)]


class GaugePlace(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    from_quoin_m: _Distance
    above_sill_m: _Distance


class LeafSettings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    width_m: _Size
    height_m: _Size
    # Above the sill.
    girders_m: list[_Distance] = []
    gauges: dict[str, GaugePlace] = {}

    def __post_init__(self) -> None:
        if (highest_m := max(self.girders_m, default=0)) > self.height_m:
            raise ValueError(
                f"the girder at {highest_m:g} m lies above `height_m` ({self.height_m:g}). "
                "Give both in metres above the sill"
            )
        for name, place in self.gauges.items():
            if place.from_quoin_m > self.width_m or place.above_sill_m > self.height_m:
                raise ValueError(
                    f"gauge {name} lies outside the leaf, which is {self.width_m:g} m wide and "
                    f"{self.height_m:g} m high. Give its place in metres from quoin and sill"
                )
