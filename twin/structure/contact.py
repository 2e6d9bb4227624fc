"""A gap at many depths at once.

Where the open gap would move into the wall by more than its depth d, the wall pushes back:

    p = s max(u - F p - d, 0)

with s the wall's stiffness, u the open gap's movement, and F the flexibility of the leaf there.
"""

from dataclasses import dataclass

import numpy as np

from twin.arrays import Floats

MOST_CONTACT_ROUNDS = 100


@dataclass(frozen=True)
class OpenGap:
    """The springs are those that the gap has taken away, and act into the wall."""

    strain_ue: Floats  # (rows, gauges)
    movement_m: Floats  # (rows, springs)
    stiffness_n_m: Floats  # (springs,)
    flexibility_m_n: Floats  # (springs, springs)
    strain_ue_n: Floats  # (springs, gauges)

    def closed_strain_ue(self, depths_mm: Floats) -> Floats:
        """(depths, rows, gauges)."""
        overlap_m = self.movement_m - depths_mm[:, None, None] / 1000
        flat_m = overlap_m.reshape(len(depths_mm) * len(self.movement_m), len(self.stiffness_n_m))
        return self.strain_ue - self._pushes_n(flat_m).reshape(overlap_m.shape) @ self.strain_ue_n

    def _pushes_n(self, overlap_m: Floats) -> Floats:
        """Guesses which springs bear, and corrects the guess until it holds."""
        own_m_n = np.diag(1 / self.stiffness_n_m)
        pushes_n, bearing = np.zeros_like(overlap_m), overlap_m > 0
        unsettled = np.flatnonzero(bearing.any(axis=1))
        for _ in range(MOST_CONTACT_ROUNDS):
            if not len(unsettled):
                return pushes_n
            guess, open_m = bearing[unsettled], overlap_m[unsettled]
            systems = own_m_n + guess[:, :, None] * self.flexibility_m_n
            pushes_n[unsettled] = np.linalg.solve(systems, (open_m * guess)[..., None])[..., 0]
            left_m = open_m - pushes_n[unsettled] @ self.flexibility_m_n.T
            # A spring that just touches pushes the same either way, and must not flip for ever.
            bearing[unsettled] = np.where(np.abs(left_m) < 1e-12, guess, left_m > 0)
            unsettled = unsettled[(bearing[unsettled] != guess).any(axis=1)]
        raise ArithmeticError("the contact in the gap did not settle")
