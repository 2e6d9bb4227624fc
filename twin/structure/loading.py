"""Water levels and temperatures as a sum of unit load cases.

Each girder has three: a line load, a warming of the skin around it, and a warming of the frame
around it. The skin is wet up to the upstream level; the frame behind it stands in the downstream
water. Whatever is dry has the temperature of the air.
"""

import numpy as np

from twin.arrays import Floats
from twin.structure.design import LeafDesign
from twin.structure.mesh import lengths_below, onto_knots

PRESSURE, SKIN_WARMING, FRAME_WARMING = range(3)
KINDS = 3
WATER_WEIGHT_N_M3 = 9_810.0
# The temperature at which the leaf fits its recess.
NEUTRAL_C = 15.0


def case_weights(design: LeafDesign, loads: Floats) -> Floats:
    """(rows, kinds × girders) from (rows, 4): N/m for the line loads, °C for the warmings."""
    girders = np.array(design.girder_heights_m)
    upstream_m, downstream_m, air_c, water_c = loads.T
    tributary_m = lengths_below(girders, design.height_m)

    def warming(level_m: Floats) -> Floats:
        wet = lengths_below(girders, level_m) / tributary_m
        return (air_c - NEUTRAL_C)[:, None] + wet * (water_c - air_c)[:, None]

    pressure = _line_loads(girders, upstream_m) - _line_loads(girders, downstream_m)
    return np.hstack([pressure, warming(upstream_m), warming(downstream_m)])


def _line_loads(girders: Floats, level_m: Floats) -> Floats:
    """The skin spans from girder to girder, and hands each its share of the water's pressure."""
    spans = np.diff(girders)
    depth = level_m[:, None] - girders[:-1]
    wet = np.clip(depth, 0, spans)
    force = depth * wet - wet**2 / 2
    to_upper = (depth * wet**2 / 2 - wet**3 / 3) / spans
    return WATER_WEIGHT_N_M3 * onto_knots(force - to_upper, to_upper)
