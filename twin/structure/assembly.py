"""The sparse equations of a leaf: its steel, its supports, its load cases and its gauges."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from twin.arrays import Floats, Ints
from twin.structure import elements, loading, mesh
from twin.structure.design import Gauge, LeafDesign, X, Y, Z
from twin.structure.mesh import Grid, Member, Point, lengths_below, shares

_CORRODING = ("skin", "web", "diaphragm")


@dataclass(frozen=True)
class Springs:
    """Supports. Each one pushes back along its direction, by its stiffness times its movement."""

    movement: sparse.csr_array  # (springs, dofs)
    stiffness_n_m: Floats  # (springs,)
    position_m: Floats  # (springs, 3)
    direction: Floats  # (springs, 3)

    def matrix(self) -> sparse.csr_array:
        return self.movement.T @ sparse.diags_array(self.stiffness_n_m) @ self.movement


@dataclass(frozen=True)
class Assembly:
    steel: sparse.csr_array  # (dofs, dofs)
    forces: Floats  # (dofs, cases)
    # (dofs, 2): for a newton of tension in the positive diagonal, and in the negative one.
    diagonal_forces: Floats
    # Two springs at each height, from the sill up: into the wall, then along it.
    quoin: Springs
    miter: Springs
    pintle: Springs
    gauge_strain: sparse.csr_array  # (gauges, dofs)
    free_strain: Floats  # (gauges, cases)
    heights_m: Floats


def assemble(design: LeafDesign, gauges: Sequence[Gauge], refinement: float = 1.0) -> Assembly:
    grid = mesh.grid(design, gauges, refinement)
    girders = np.array(design.girder_heights_m)
    forces = np.zeros((grid.dof_count, loading.KINDS, len(girders)))
    entries = []
    for member in mesh.members(design):
        nodes, dofs, stiffness, swelling = _elements(design, grid, member)
        rows, columns = np.broadcast_arrays(dofs[:, :, None], dofs[:, None, :])
        entries.append((stiffness.ravel(), rows.ravel(), columns.ravel()))
        free_strain = design.expansion_per_c * shares(girders, grid.position_m(nodes, Z))
        kind = loading.SKIN_WARMING if member.name == "skin" else loading.FRAME_WARMING
        np.add.at(forces[:, kind], dofs, swelling @ free_strain)
    values, rows, columns = (np.concatenate(part) for part in zip(*entries, strict=True))
    steel = sparse.csr_array((values, (rows, columns)), shape=(grid.dof_count,) * 2)

    widths_m = lengths_below(grid.lines_m[X], design.width_m)
    for girder, z in enumerate(girders):
        edge = grid.nodes((0, 0, z), (design.width_m, 0, z))
        forces[3 * edge + Y, loading.PRESSURE, girder] = widths_m

    cos, sin = np.cos(design.miter_angle_rad), np.sin(design.miter_angle_rad)
    into_wall, along_wall, across_lock = (-cos, sin, 0), (sin, cos, 0), (cos, sin, 0)
    return Assembly(
        steel=steel,
        forces=forces.reshape(grid.dof_count, -1),
        diagonal_forces=_diagonal_forces(design, grid),
        quoin=_blocks(design, grid, 0.0, [into_wall, along_wall], design.wall_stiffness_pa),
        # The other leaf is this one's mirror image, so the miter slides along the lock's axis.
        miter=_blocks(design, grid, design.width_m, [across_lock], design.miter_stiffness_pa),
        pintle=_pintle(design, grid),
        gauge_strain=sparse.vstack([_gauge_row(grid, steel, gauge) for gauge in gauges]).tocsr(),
        free_strain=np.array([_free_strain(design, gauge) for gauge in gauges]),
        heights_m=grid.lines_m[Z],
    )


def _elements(design: LeafDesign, grid: Grid, member: Member) -> tuple[Ints, Ints, Floats, Floats]:
    """Nodes, degrees of freedom, stiffness and swelling forces of each element of a member."""
    patch, axes = grid.nodes(member.start_m, member.end_m), member.axes
    modulus_pa = design.elastic_modulus_pa
    if len(axes) == 1:
        nodes = np.column_stack([patch[:-1], patch[1:]])
        lengths_m = np.diff(grid.position_m(patch, axes[0]))
        stiffness, swelling = elements.bars(lengths_m, member.section, modulus_pa)
    else:
        corners = [patch[:-1, :-1], patch[1:, :-1], patch[1:, 1:], patch[:-1, 1:]]
        nodes = np.column_stack([corner.ravel() for corner in corners])
        sides_m = np.hstack([np.diff(grid.position_m(nodes[:, [0, 2]], axis)) for axis in axes])
        stiffness, swelling = elements.rectangles(
            sides_m, member.section, modulus_pa, design.poisson_ratio
        )
        if member.name in _CORRODING:
            left = _share_left(design, member, grid.position_m(nodes, Z).mean(axis=1))
            stiffness, swelling = stiffness * left[:, None, None], swelling * left[:, None, None]
    return nodes, (3 * nodes[:, :, None] + axes).reshape(len(nodes), -1), stiffness, swelling


def _share_left(design: LeafDesign, plate: Member, heights_m: Floats) -> Floats:
    """The share of a plate's thickness that corrosion has left at each height."""
    zones = [heights_m < design.submerged_below_m, heights_m < design.splash_below_m]
    loss_m = np.select(zones, [design.submerged_loss_m, design.splash_loss_m])
    if not (loss_m < plate.section).all():
        raise ValueError(f"a loss of {1000 * loss_m.max():g} mm leaves no {plate.name}")
    return 1 - loss_m / plate.section


def _diagonal_forces(design: LeafDesign, grid: Grid) -> Floats:
    """Each diagonal pulls together two opposite corners of the downstream face.

    The positive one runs from the top of the quoin to the foot of the miter, and holds it up.
    """
    forces = np.zeros((grid.dof_count // 3, 3, 2))
    y_m, top_m = design.girder_depth_m, design.height_m
    for diagonal, (quoin_m, miter_m) in enumerate([(top_m, 0.0), (0.0, top_m)]):
        start_m, end_m = (0.0, y_m, quoin_m), (design.width_m, y_m, miter_m)
        span_m = np.subtract(end_m, start_m)
        forces[grid.nodes(start_m, start_m), :, diagonal] = span_m / np.linalg.norm(span_m)
        forces[grid.nodes(end_m, end_m), :, diagonal] = -span_m / np.linalg.norm(span_m)
    return forces.reshape(grid.dof_count, 2)


def _mean_movement(grid: Grid, nodes: Ints, weights: Floats, direction: Floats) -> sparse.csr_array:
    """(1, dofs): a weighted sum of the nodes' displacements along a direction."""
    dofs = (3 * nodes[:, None] + [X, Y, Z]).ravel()
    values = np.outer(weights, direction).ravel()
    return sparse.csr_array((values, (np.zeros_like(dofs), dofs)), shape=(1, grid.dof_count))


def _blocks(
    design: LeafDesign, grid: Grid, x_m: float, directions: list[Point], stiffness_pa: float
) -> Springs:
    y_m = design.contact_offset_m
    nodes = grid.nodes((x_m, y_m, 0), (x_m, y_m, design.height_m)).repeat(len(directions))
    heights_m = grid.lines_m[Z]
    direction = np.tile(directions, (len(heights_m), 1))
    rows = np.arange(len(nodes)).repeat(3)
    dofs = (3 * nodes[:, None] + [X, Y, Z]).ravel()
    return Springs(
        sparse.csr_array((direction.ravel(), (rows, dofs)), shape=(len(nodes), grid.dof_count)),
        stiffness_pa * lengths_below(heights_m, design.height_m).repeat(len(directions)),
        np.column_stack([grid.position_m(nodes, axis) for axis in (X, Y, Z)]),
        direction,
    )


def _pintle(design: LeafDesign, grid: Grid) -> Springs:
    """A ball under the quoin post. Its socket spreads the force, which a single node would not."""
    y_m, reach_m = design.contact_offset_m, design.pintle_width_m / 2
    socket = grid.nodes((0, y_m - reach_m, 0), (0, y_m + reach_m, 0))
    weights = lengths_below(grid.position_m(socket, Y), y_m + reach_m) / design.pintle_width_m
    return Springs(
        sparse.vstack([_mean_movement(grid, socket, weights, unit) for unit in np.eye(3)]).tocsr(),
        np.full(3, design.pintle_stiffness_n_m),
        np.tile([0, y_m, 0], (3, 1)),
        np.eye(3),
    )


def _gauge_row(grid: Grid, steel: sparse.csr_array, gauge: Gauge) -> sparse.csr_array:
    along = np.eye(3)[gauge.axis]
    lines_m = grid.lines_m[gauge.axis]
    ends_m = gauge.centre_m[gauge.axis] + np.array([-0.5, 0.5]) * gauge.length_m
    weights = np.diff(shares(lines_m, ends_m), axis=0)[0] / gauge.length_m
    start_m, end_m = list(gauge.centre_m), list(gauge.centre_m)
    start_m[gauge.axis], end_m[gauge.axis] = lines_m[0], lines_m[-1]
    nodes = grid.nodes(start_m, end_m)[weights != 0]
    inside = lines_m[0] <= ends_m[0] and ends_m[1] <= lines_m[-1]
    if not inside or not steel.diagonal()[3 * nodes + gauge.axis].all():
        raise ValueError(f"gauge {gauge.name} does not lie on the steel of the leaf")
    return _mean_movement(grid, nodes, weights[weights != 0], along)


def _free_strain(design: LeafDesign, gauge: Gauge) -> Floats:
    girders = np.array(design.girder_heights_m)
    strain = np.zeros((loading.KINDS, len(girders)))
    kind = loading.SKIN_WARMING if gauge.centre_m[Y] == 0 else loading.FRAME_WARMING
    strain[kind] = design.expansion_per_c * shares(girders, gauge.centre_m[Z])
    return strain.ravel()
