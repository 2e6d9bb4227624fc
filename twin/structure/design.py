"""The dimensions of a horizontally framed leaf, and where its gauges are.

Axes: x runs along the leaf from the quoin to the miter, y downstream from the skin plate, and z
up from the sill.
"""

import math
from dataclasses import dataclass
from itertools import pairwise

X, Y, Z = 0, 1, 2


@dataclass(frozen=True)
class LeafDesign:
    """The defaults are the reference leaf: 62 by 62.5 ft, with 13 girders."""

    width_m: float = 18.90
    girder_heights_m: tuple[float, ...] = (
        0.0, 1.22, 2.44, 3.66, 4.88, 6.10, 7.47, 8.99, 10.67, 12.50, 14.48, 16.69, 19.05,
    )  # fmt: skip
    girder_depth_m: float = 2.1
    miter_slope: float = 1 / 3
    # The blocks and the thrust plates behind them lie this far downstream of the skin. That is
    # beyond the girders' centroid, so the thrust takes back part of their bending.
    contact_offset_m: float = 1.5
    thrust_plate_width_m: float = 1.2
    inner_diaphragms: int = 3

    skin_thickness_m: float = 0.018
    web_thickness_m: float = 0.017
    thrust_plate_thickness_m: float = 0.028
    end_plate_thickness_m: float = 0.025
    diaphragm_thickness_m: float = 0.012
    upstream_flange_m2: float = 0.008
    downstream_flange_m2: float = 0.008
    post_m2: float = 0.03

    # Corrosion thins the skin, the girders' webs and the diaphragms. The submerged zone lies
    # below the usual tailwater, and the splash zone reaches from there to the highest pool.
    submerged_below_m: float = 4.6
    splash_below_m: float = 14.8
    submerged_loss_m: float = 0.0
    splash_loss_m: float = 0.0

    elastic_modulus_pa: float = 200e9
    poisson_ratio: float = 0.3
    expansion_per_c: float = 11.7e-6

    # Force per metre of height and metre of movement: blocks, backing and concrete together.
    wall_stiffness_pa: float = 15e9
    miter_stiffness_pa: float = 30e9
    pintle_stiffness_n_m: float = 4e9
    pintle_width_m: float = 0.6

    @property
    def height_m(self) -> float:
        return self.girder_heights_m[-1]

    @property
    def miter_angle_rad(self) -> float:
        return math.atan(self.miter_slope)


@dataclass(frozen=True)
class Gauge:
    """Reads the mean strain over its length, less free thermal expansion."""

    name: str
    centre_m: tuple[float, float, float]
    axis: int
    length_m: float = 0.6


def standard_gauges(design: LeafDesign) -> tuple[Gauge, ...]:
    """46 gauges, most of them low on the quoin. Girders and bays count from the sill."""
    girders = design.girder_heights_m
    bays = [(low + high) / 2 for low, high in pairwise(girders)]
    blocks, flange, skin = design.contact_offset_m, design.girder_depth_m, 0.0
    thrust_plate = design.thrust_plate_width_m / 2
    past_thrust_plate = design.thrust_plate_width_m + 0.6
    miter, midspan = design.width_m - thrust_plate, design.width_m / 2
    rows = [
        ("quoin_thrust_bay", thrust_plate, blocks, X, bays, range(1, 8)),
        ("quoin_post_bay", 0.0, blocks, Z, bays, range(1, 6)),
        ("quoin_web_girder", past_thrust_plate, blocks, X, girders, range(1, 9)),
        ("quoin_flange_girder", past_thrust_plate, flange, X, girders, range(1, 9)),
        ("quoin_skin_girder", past_thrust_plate, skin, X, girders, range(1, 7)),
        ("midspan_flange_girder", midspan, flange, X, girders, range(2, 9, 2)),
        ("midspan_skin_girder", midspan, skin, X, girders, range(2, 9, 2)),
        ("miter_thrust_bay", miter, blocks, X, bays, range(1, 8, 2)),
    ]
    return tuple(
        Gauge(f"{name}{number}", (x, y, heights[number - 1]), axis)
        for name, x, y, axis, heights, numbers in rows
        for number in numbers
        if number <= len(heights)
    )
