"""The bridge as plane-stress finite elements: its modes and stresses at any damage.

A damage D divides a stiffness by 1 + D. Scour acts on the vertical spring of the middle support,
and corrosion on the two lowest elements at each midspan. Damage touches few degrees of freedom,
so the equations are projected once on the lowest sound modes and on the deflections under a force
at each of those. That is exact for stresses, and leaves matrices of some 60 rows instead of 2,814.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import eigsh, splu

from twin.arrays import Floats, Ints
from twin.structure.elements import CORNERS

Damage = Literal["scour", "corrosion"]

LENGTH_M, HEIGHT_M, WIDTH_M = 25.0, 0.6, 0.1
COLUMNS, ROWS = 200, 6
MODULUS_PA, POISSON, DENSITY_KG_M3 = 30e9, 0.2, 2_000.0
SUPPORTS_M, MIDSPANS_M = (0.0, 12.0, 25.0), (6.0, 18.5)
SPRINGS_N_M = (1e8, 1e7)  # along the bridge, and upwards

_SIDES_M = np.array([LENGTH_M / COLUMNS, HEIGHT_M / ROWS])
# (columns + 1, rows + 1, 2): both degrees of freedom of each node.
_DOFS = np.arange((COLUMNS + 1) * (ROWS + 1) * 2).reshape(COLUMNS + 1, ROWS + 1, 2)
_SOUND_MODES = 30


@dataclass(frozen=True)
class Equations:
    """The whole model. `parts` are the shares of `stiffness` that each damage wears away."""

    stiffness: sparse.csc_array
    mass: sparse.csc_array
    parts: list[sparse.csc_array]
    load: Floats  # (dofs,): 1 N/m downwards on the deck
    deck: Ints  # the vertical degree of freedom of each node of the top edge
    stress: Floats  # (places, dofs): in the top fibre of each midspan that may govern


@dataclass(frozen=True)
class Bridge:
    """The projected model, whose mass matrix is the identity."""

    stiffness: Floats
    parts: Floats  # (places, size, size)
    load: Floats
    deck: Floats  # (nodes, size)
    stress: Floats

    @classmethod
    def under(cls, damage: Damage) -> "Bridge":
        full = equations(damage)
        touched = np.flatnonzero(sum(part.diagonal() for part in full.parts))
        forces = np.zeros((len(full.load), len(touched)))
        forces[touched, np.arange(len(touched))] = 1
        deflections = splu(full.stiffness).solve(np.column_stack([forces, full.load]))
        start = np.linspace(1, 2, len(full.load))  # or ARPACK would draw its own
        modes = eigsh(full.stiffness, _SOUND_MODES, full.mass, sigma=0, v0=start)[1]
        basis = np.linalg.qr(np.hstack([modes, deflections]))[0]
        basis = basis @ np.linalg.inv(linalg.cholesky(basis.T @ (full.mass @ basis)))
        return cls(
            stiffness=basis.T @ (full.stiffness @ basis),
            parts=np.array([basis.T @ (part @ basis) for part in full.parts]),
            load=basis.T @ full.load,
            deck=basis[full.deck],
            stress=full.stress @ basis,
        )

    def modes(self, damage: Floats, count: int) -> tuple[Floats, Floats]:
        """Frequencies in Hz (..., count), and mass-normalised shapes (..., count, deck nodes).

        `damage` is (..., places).
        """
        eigenvalues, vectors = np.linalg.eigh(self._weakened(damage))
        shapes = (self.deck @ vectors[..., :count]).swapaxes(-1, -2)
        return np.sqrt(eigenvalues[..., :count]) / (2 * np.pi), shapes

    def stresses_pa(self, damage: Floats) -> Floats:
        """(..., places), under a uniform load of 1 N/m."""
        moved = np.linalg.solve(self._weakened(damage), self.load[:, None])
        return (self.stress @ moved)[..., 0]

    def _weakened(self, damage: Floats) -> Floats:
        return self.stiffness - np.tensordot(damage / (1 + damage), self.parts, 1)


def node_at(x_m: float) -> int:
    return round(x_m / LENGTH_M * COLUMNS)


def equations(damage: Damage) -> Equations:
    (element, mass), every = _element(), (range(COLUMNS), range(ROWS))
    supports = _DOFS[[node_at(x_m) for x_m in SUPPORTS_M], 0]
    springs = _on_diagonal(supports.ravel(), np.tile(SPRINGS_N_M, len(supports)))
    midspans = [node_at(x_m) for x_m in MIDSPANS_M]
    if damage == "scour":
        parts, midspans = [_on_diagonal(supports[1, 1:], np.array(SPRINGS_N_M[1:]))], midspans[1:]
    else:
        parts = [_assembled(element, [column], range(2)) for column in midspans]

    deck, load = _DOFS[:, -1, 1], np.zeros(_DOFS.size)
    load[deck] = -_SIDES_M[0]
    load[deck[[0, -1]]] /= 2
    return Equations(
        stiffness=_assembled(element, *every) + springs,
        mass=_assembled(mass, *every),
        parts=parts,
        load=load,
        deck=deck,
        stress=np.array([_top_stress(column) for column in midspans]),
    )


def _element() -> tuple[Floats, Floats]:
    """Stiffness and consistent mass (8, 8) of the plain four-node rectangle, in closed form.

    The gate's rectangle has two more modes, and would be softer in bending than the paper's.
    """
    # Means over the element: of two corners' shape functions along each axis, then of their slopes.
    overlap = (3 + CORNERS[:, None] * CORNERS) / 12
    across = np.where(np.eye(2, dtype=bool), overlap[..., ::-1, None], 1 / 4)
    slopes = np.einsum("ia,jb,ijab->iajb", CORNERS / _SIDES_M, CORNERS / _SIDES_M, across)
    shear = slopes.swapaxes(1, 3).reshape(8, 8) + np.kron(np.einsum("iaja->ij", slopes), np.eye(2))
    stiffness = POISSON * slopes.reshape(8, 8) + (1 - POISSON) / 2 * shear
    volume_m3 = WIDTH_M * _SIDES_M.prod()
    return (
        stiffness * MODULUS_PA / (1 - POISSON**2) * volume_m3,
        np.kron(overlap.prod(axis=2), np.eye(2)) * DENSITY_KG_M3 * volume_m3,
    )


def _assembled(element: Floats, columns: Sequence[int], rows: Sequence[int]) -> sparse.csc_array:
    right, up = (CORNERS > 0).T
    across, above = np.array(columns)[:, None, None], np.array(rows)[None, :, None]
    dofs = _DOFS[across + right, above + up].reshape(-1, 8)
    places = np.broadcast_arrays(dofs[:, :, None], dofs[:, None, :])
    values = np.tile(element.ravel(), len(dofs))
    return sparse.csc_array((values, [one.ravel() for one in places]), shape=(_DOFS.size,) * 2)


def _on_diagonal(dofs: Ints, values: Floats) -> sparse.csc_array:
    return sparse.csc_array((values, (dofs, dofs)), shape=(_DOFS.size,) * 2)


def _top_stress(column: int) -> Floats:
    """The stress along the bridge at a node of the top edge: the mean of its two elements'."""
    row = np.zeros(_DOFS.size)
    row[_DOFS[[column - 1, column + 1], -1, 0]] = np.array([-0.5, 0.5]) / _SIDES_M[0]
    row[_DOFS[column, -2:, 1]] = POISSON * np.array([-1, 1]) / _SIDES_M[1]
    return row * MODULUS_PA / (1 - POISSON**2)
