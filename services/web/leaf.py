"""What is known of a leaf's shape, for the page to draw."""

from functools import cache

from schemas.leaf import LeafDrawing, LeafGauge
from schemas.settings.leaf import GaugePlace, LeafSettings
from twin.gate import Twin
from twin.structure.design import LeafDesign, X, Z, standard_gauges


def leaf_of(twin: Twin) -> LeafDrawing:
    """A surrogate holds no geometry, so only the built-in one is drawn without settings."""
    leaf, names = twin.settings.leaf, twin.surrogate.gauges
    if leaf is None and twin.settings.surrogate is None:
        leaf = _reference_leaf()
    places = leaf.gauges if leaf else {}
    return LeafDrawing(
        gate=twin.gate,
        width_m=leaf.width_m if leaf else None,
        height_m=leaf.height_m if leaf else None,
        girders_m=sorted(leaf.girders_m) if leaf else [],
        gauges=[LeafGauge(name=name, place=places.get(name)) for name in names],
        unknown_gauges=[name for name in places if name not in names],
    )


@cache
def _reference_leaf() -> LeafSettings:
    design = LeafDesign()
    return LeafSettings(
        width_m=design.width_m,
        height_m=design.height_m,
        girders_m=list(design.girder_heights_m),
        gauges={
            gauge.name: GaugePlace(
                from_quoin_m=round(gauge.centre_m[X], 3), above_sill_m=round(gauge.centre_m[Z], 3)
            )
            for gauge in standard_gauges(design)
        },
    )
