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
from twin.structure.contact import MOST_CONTACT_ROUNDS, OpenGap
from twin.structure.design import Gauge, LeafDesign, standard_gauges
from twin.structure.loading import case_weights
from twin.structure.mesh import lengths_below

# The tension in the positive and in the negative diagonal.
Prestress = tuple[float, float]
SLACK: Prestress = (0.0, 0.0)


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
        forces = np.hstack([parts.forces, parts.diagonal_forces])
        self._cases = forces.shape[1]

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
        # Columns: each load case, each diagonal, then a unit force on each of the quoin's springs.
        unit_forces = parts.quoin.movement[:, held].T.toarray()
        moved_m = factors.solve(np.hstack([forces[held], unit_forces]))
        self._movement_m = [springs.movement[:, held] @ moved_m for springs in self._supports]
        self._strain_ue = 1e6 * (parts.gauge_strain[:, held] @ moved_m)
        self._strain_ue[:, : parts.free_strain.shape[1]] -= 1e6 * parts.free_strain

    def strain_ue(
        self,
        gap_cm: float,
        loads: Floats,
        depth_mm: float = math.inf,
        prestress_kn: Prestress = SLACK,
    ) -> Floats:
        """(rows, gauges) for loads (rows, 4). A gap of infinite depth never closes."""
        weights = self._weights(gap_cm, loads, depth_mm, prestress_kn)
        return weights @ self._strain_ue[:, : weights.shape[1]].T

    def reactions(
        self,
        gap_cm: float,
        loads: Floats,
        depth_mm: float = math.inf,
        prestress_kn: Prestress = SLACK,
    ) -> Reactions:
        """What the wall, the other leaf and the pintle carry under one row of loads."""
        weights = self._weights(gap_cm, loads[None], depth_mm, prestress_kn)[0]
        pushes_n = [
            -springs.stiffness_n_m * (movement_m[:, : len(weights)] @ weights)
            for springs, movement_m in zip(self._supports, self._movement_m, strict=True)
        ]
        cancelled_n = weights[self._cases :]
        pushes_n[0][: len(cancelled_n)] += cancelled_n
        return Reactions(*map(_bearing, self._supports, pushes_n))

    def open_gap(self, gap_cm: float, loads: Floats, prestress_kn: Prestress = SLACK) -> OpenGap:
        """The leaf with a gap that has not closed, from which any depth follows cheaply."""
        cases, lost_n_m = self._case_weights(loads, prestress_kn), self._lost_n_m(gap_cm)
        springs = slice(self._cases, self._cases + len(lost_n_m))

        def of_sound_leaf(response: Floats) -> Floats:
            """Under each row of loads, then under a unit force into the wall at each spring."""
            return np.hstack([response[:, : self._cases] @ cases.T, response[:, springs][:, ::2]])

        quoin_m = self._movement_m[0][: len(lost_n_m)]
        system = np.eye(len(lost_n_m)) - quoin_m[:, springs] * lost_n_m
        moved_m = np.linalg.solve(system, of_sound_leaf(quoin_m))
        strain_ue = (
            of_sound_leaf(self._strain_ue) + self._strain_ue[:, springs] * lost_n_m @ moved_m
        )
        rows = len(loads)
        return OpenGap(
            strain_ue=strain_ue[:, :rows].T,
            movement_m=moved_m[::2, :rows].T,
            stiffness_n_m=lost_n_m[::2],
            flexibility_m_n=moved_m[::2, rows:],
            strain_ue_n=strain_ue[:, rows:].T,
        )

    def _case_weights(self, loads: Floats, prestress_kn: Prestress) -> Floats:
        tension_n = np.tile(1000 * np.array(prestress_kn), (len(loads), 1))
        return np.hstack([case_weights(self.design, loads), tension_n])

    def _lost_n_m(self, gap_cm: float) -> Floats:
        if not 0 <= gap_cm <= 100 * self.design.height_m:
            raise ValueError(f"a gap of {gap_cm} cm does not fit on this leaf")
        lost_m = lengths_below(self._heights_m, gap_cm / 100)
        return self.design.wall_stiffness_pa * lost_m[lost_m > 0].repeat(2)

    def _weights(
        self, gap_cm: float, loads: Floats, depth_mm: float, prestress_kn: Prestress
    ) -> Floats:
        """The weight of each load case, then the cancelling force at each spring in the gap."""
        cases, lost_n_m = self._case_weights(loads, prestress_kn), self._lost_n_m(gap_cm)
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
    for _ in range(MOST_CONTACT_ROUNDS):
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
