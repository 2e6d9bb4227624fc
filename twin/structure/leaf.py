"""A leaf's response to its loads, for any gap.

The leaf is solved once, bearing on the wall over its whole height. A gap takes away the wall's
springs below its end. That is the same as keeping them and adding forces q that cancel them:

    q = s u,    u = u0 + F q

where s is the stiffness lost at each spring, u0 the spring's movement without a gap, and F the
flexibility of the sound leaf at its quoin. So a run costs one small dense solve, and it is exact.
A gap of finite depth d bears again once it has closed, and there q = s min(u, d).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse.linalg import splu

from twin.arrays import Flags, Floats
from twin.structure.assembly import Springs, assemble
from twin.structure.design import Gauge, LeafDesign, standard_gauges
from twin.structure.loading import case_weights
from twin.structure.mesh import lengths_below

_MOST_CONTACT_ROUNDS = 100


@dataclass(frozen=True)
class Bearing:
    """The forces that one support puts on the leaf, in the leaf's axes."""

    position_m: Floats  # (forces, 3)
    force_n: Floats  # (forces, 3)


@dataclass(frozen=True)
class Reactions:
    quoin: Bearing
    miter: Bearing
    pintle: Bearing


class Leaf:
    """Loads are rows of upstream and downstream level (m) and air and water temperature (°C)."""

    def __init__(
        self, design: LeafDesign, gauges: Sequence[Gauge] | None = None, refinement: float = 1.0
    ) -> None:
        gauges = standard_gauges(design) if gauges is None else gauges
        self.design = design
        self.gauges = tuple(gauge.name for gauge in gauges)
        parts = assemble(design, gauges, refinement)
        self._heights_m = parts.heights_m
        self._supports = (parts.quoin, parts.miter, parts.pintle)
        self._cases = parts.forces.shape[1]

        # A plate has no stiffness across its plane. Nothing loads it that way either, since
        # the water's pressure is carried to the girders, so those displacements are left out.
        held = np.flatnonzero(parts.steel.diagonal())
        stiffness = sum((springs.matrix() for springs in self._supports), parts.steel)
        factors = splu(
            stiffness[held][:, held].tocsc(),
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0,
            options={"SymmetricMode": True},
        )
        # Columns: each load case, then a unit force on each of the quoin's springs.
        unit_forces = parts.quoin.movement[:, held].T.toarray()
        moved_m = factors.solve(np.hstack([parts.forces[held], unit_forces]))
        self._movement_m = [springs.movement[:, held] @ moved_m for springs in self._supports]
        self._strain_ue = 1e6 * (parts.gauge_strain[:, held] @ moved_m)
        self._strain_ue[:, : self._cases] -= 1e6 * parts.free_strain

    def strain_ue(self, gap_cm: float, loads: Floats, depth_mm: float = math.inf) -> Floats:
        """(rows, gauges) for loads (rows, 4). A gap of infinite depth never closes."""
        weights = self._weights(gap_cm, loads, depth_mm)
        return weights @ self._strain_ue[:, : weights.shape[1]].T

    def reactions(self, gap_cm: float, loads: Floats, depth_mm: float = math.inf) -> Reactions:
        """What the wall, the other leaf and the pintle carry under one row of loads."""
        weights = self._weights(gap_cm, loads[None], depth_mm)[0]
        pushes_n = [
            -springs.stiffness_n_m * (movement_m[:, : len(weights)] @ weights)
            for springs, movement_m in zip(self._supports, self._movement_m, strict=True)
        ]
        cancelled_n = weights[self._cases :]
        pushes_n[0][: len(cancelled_n)] += cancelled_n
        return Reactions(*map(_bearing, self._supports, pushes_n))

    def _weights(self, gap_cm: float, loads: Floats, depth_mm: float) -> Floats:
        """The weight of each load case, then the cancelling force at each spring in the gap."""
        if not 0 <= gap_cm <= 100 * self.design.height_m:
            raise ValueError(f"a gap of {gap_cm} cm does not fit on this leaf")
        cases = case_weights(self.design, loads)
        lost_m = lengths_below(self._heights_m, gap_cm / 100)
        lost_n_m = self.design.wall_stiffness_pa * lost_m[lost_m > 0].repeat(2)
        if not len(lost_n_m):
            return cases
        quoin_m = self._movement_m[0][: len(lost_n_m)]
        sound_m = cases @ quoin_m[:, : self._cases].T
        flexibility = quoin_m[:, self._cases : self._cases + len(lost_n_m)]
        depths_m = np.tile([depth_mm / 1000, math.inf], len(lost_n_m) // 2)
        return np.hstack([cases, _cancelling_forces(sound_m, flexibility, lost_n_m, depths_m)])


def _bearing(springs: Springs, pushes_n: Floats) -> Bearing:
    return Bearing(springs.position_m, springs.direction * pushes_n[:, None])


def _cancelling_forces(
    sound_m: Floats, flexibility: Floats, lost_n_m: Floats, depths_m: Floats
) -> Floats:
    """Solves q = s min(u0 + F q, d) for each row of u0, by guessing which springs bear."""

    def solve(rows_m: Floats, bearing: Flags) -> Floats:
        system = np.eye(len(lost_n_m)) - (lost_n_m * ~bearing)[:, None] * flexibility
        known_n = lost_n_m * np.where(bearing, depths_m, rows_m)
        return np.asarray(np.linalg.solve(system, known_n.T).T, dtype=np.float64)

    guess = np.zeros(sound_m.shape, dtype=bool)
    forces_n = solve(sound_m, guess[0]) if len(sound_m) else sound_m
    for _ in range(_MOST_CONTACT_ROUNDS):
        overlap_m = sound_m + forces_n @ flexibility.T - depths_m
        # A spring that just touches gives the same force either way, and must not flip for ever.
        bearing = np.where(np.abs(overlap_m) < 1e-12, guess, overlap_m > 0)
        wrong = np.flatnonzero((bearing != guess).any(axis=1))
        if not len(wrong):
            return forces_n
        guess = bearing
        # Few patterns of contact occur, so the rows that share one are solved together.
        sharing: dict[bytes, list[int]] = {}
        for row in wrong.tolist():
            sharing.setdefault(guess[row].tobytes(), []).append(row)
        for rows in sharing.values():
            forces_n[rows] = solve(sound_m[rows], guess[rows[0]])
    raise ArithmeticError("the contact in the gap did not settle")
