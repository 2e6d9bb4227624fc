"""The leaf as plates and bars on one rectangular grid."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from twin.arrays import Floats, Ints
from twin.structure.design import Gauge, LeafDesign, X, Y, Z

# Element sizes at refinement 1. The mesh is finest where the gap ends and the gauges are.
_FINE_M = 0.16
_MEDIUM_M = 0.31
_COARSE_M = 0.8
_SPAN_M = 1.4
_FINE_BELOW_M = 5.0
_MEDIUM_BELOW_M = 9.0

Point = tuple[float, float, float]


@dataclass(frozen=True)
class Member:
    """A plate or a bar, given by two opposite corners."""

    name: str
    start_m: Point
    end_m: Point
    section: float  # thickness of a plate in m, area of a bar in m²

    @property
    def axes(self) -> list[int]:
        return [axis for axis in (X, Y, Z) if self.start_m[axis] != self.end_m[axis]]


def members(design: LeafDesign) -> list[Member]:
    width, depth, height = design.width_m, design.girder_depth_m, design.height_m
    blocks, plate = design.contact_offset_m, design.thrust_plate_width_m
    found = [Member("skin", (0, 0, 0), (width, 0, height), design.skin_thickness_m)]
    for z in design.girder_heights_m:
        found += [
            Member("web", (0, 0, z), (width, depth, z), design.web_thickness_m),
            Member("flange", (0, 0, z), (width, 0, z), design.upstream_flange_m2),
            Member("flange", (0, depth, z), (width, depth, z), design.downstream_flange_m2),
        ]
    for x, inner in ((0, plate), (width, width - plate)):
        low, high = sorted((x, inner))
        thickness = design.thrust_plate_thickness_m
        found += [
            Member("thrust plate", (low, blocks, 0), (high, blocks, height), thickness),
            Member("end plate", (x, 0, 0), (x, depth, height), design.end_plate_thickness_m),
            Member("post", (x, blocks, 0), (x, blocks, height), design.post_m2),
        ]
    for x in np.linspace(plate, width - plate, design.inner_diaphragms + 2).tolist():
        found.append(
            Member("diaphragm", (x, 0, 0), (x, depth, height), design.diaphragm_thickness_m)
        )
    return found


@dataclass(frozen=True)
class Grid:
    """Every crossing of the lines is a node, with three displacements. Most touch no steel."""

    lines_m: tuple[Floats, Floats, Floats]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(lines) for lines in self.lines_m)

    @property
    def dof_count(self) -> int:
        return 3 * int(np.prod(self.shape))

    def nodes(self, start_m: Sequence[float], end_m: Sequence[float]) -> Ints:
        """The nodes of a line or rectangle, with one array axis for each direction it spans."""
        spans = [
            np.flatnonzero((lines > low - 1e-6) & (lines < high + 1e-6))
            for lines, low, high in zip(self.lines_m, start_m, end_m, strict=True)
        ]
        return np.ravel_multi_index(np.ix_(*spans), self.shape).squeeze()

    def position_m(self, nodes: Ints, axis: int) -> Floats:
        return self.lines_m[axis][np.unravel_index(nodes, self.shape)[axis]]


def grid(design: LeafDesign, gauges: Sequence[Gauge], refinement: float) -> Grid:
    """Lines pass through every member's edges and every gauge, and are subdivided between."""
    points = [point for member in members(design) for point in (member.start_m, member.end_m)]
    points += [gauge.centre_m for gauge in gauges]
    stops = [list(coordinates) for coordinates in zip(*points, strict=True)]
    stops[Y] += [design.contact_offset_m + side * design.pintle_width_m / 2 for side in (-1, 1)]
    near_quoin_m = 2 * design.thrust_plate_width_m
    stops[X].append(near_quoin_m)

    def size_m(axis: int, low: float) -> float:
        if axis == Z:
            above_gaps_m = _MEDIUM_M if low < _MEDIUM_BELOW_M else _COARSE_M
            return _FINE_M if low < _FINE_BELOW_M else above_gaps_m
        near_miter = low > design.width_m - design.thrust_plate_width_m - 1e-6
        return _MEDIUM_M if axis == Y or low < near_quoin_m or near_miter else _SPAN_M

    def lines(axis: int) -> Floats:
        ends = np.unique(np.round(stops[axis], 9))
        pieces = [
            np.linspace(low, high, 1 + int(np.ceil(refinement * (high - low) / size_m(axis, low))))
            for low, high in pairwise(ends)
        ]
        return np.concatenate([ends[:1], *(piece[1:] for piece in pieces)])

    return Grid((lines(X), lines(Y), lines(Z)))


def shares(knots: Floats, at: ArrayLike) -> Floats:
    """(..., knots): the weights that interpolate linearly between the knots."""
    at = np.asarray(at, dtype=float)
    return np.stack([np.interp(at, knots, unit) for unit in np.eye(len(knots))], axis=-1)


def lengths_below(knots: Floats, level: ArrayLike) -> Floats:
    """(..., knots): each knot's share of the length from the first knot up to the level."""
    spans = np.diff(knots)
    part = np.clip((np.asarray(level, dtype=float)[..., None] - knots[:-1]) / spans, 0, 1)
    to_upper = spans * part**2 / 2
    return onto_knots(spans * part - to_upper, to_upper)


def onto_knots(to_lower: Floats, to_upper: Floats) -> Floats:
    """Adds up what each span, on the last axis, hands to the knots at its two ends."""
    total = np.zeros((*to_lower.shape[:-1], to_lower.shape[-1] + 1))
    total[..., :-1] = to_lower
    total[..., 1:] += to_upper
    return total
