"""Plane-stress rectangles and bars, many at a time.

The rectangle is the bilinear one with Wilson's two incompatible modes condensed out. Without
them it locks in shear, and a girder web a few elements deep would be much too stiff in bending.
"""

import numpy as np

from twin.arrays import Floats

# Corners in natural coordinates, in the order of a rectangle's nodes.
CORNERS = np.array([[-1.0, -1.0], [1.0, -1.0], [1.0, 1.0], [-1.0, 1.0]])
_GAUSS_POINTS = CORNERS / np.sqrt(3)


def rectangles(
    sides_m: Floats, thickness_m: float, modulus_pa: float, poisson: float
) -> tuple[Floats, Floats]:
    """Stiffness (n, 8, 8), and nodal forces (n, 8, 4) per unit of free strain at each corner.

    `sides_m` is (n, 2). The degrees of freedom are both displacements of each corner in turn.
    """
    elasticity = np.array([[1, poisson, 0], [poisson, 1, 0], [0, 0, (1 - poisson) / 2]])
    elasticity *= modulus_pa / (1 - poisson**2)
    along = 1 + _GAUSS_POINTS[:, None, :] * CORNERS  # (points, corners, 2)
    shapes = along.prod(axis=2) / 4
    corner_slopes = CORNERS * along[:, :, ::-1] / 4
    mode_slopes = -2 * _GAUSS_POINTS[:, :, None] * np.eye(2)
    slopes = np.concatenate([corner_slopes, mode_slopes], axis=1) * 2 / sides_m[:, None, None, :]

    strain = np.zeros((len(sides_m), len(_GAUSS_POINTS), 3, 12))
    strain[:, :, 0, 0::2] = strain[:, :, 2, 1::2] = slopes[..., 0]
    strain[:, :, 1, 1::2] = strain[:, :, 2, 0::2] = slopes[..., 1]
    volumes = sides_m.prod(axis=1) * thickness_m / len(_GAUSS_POINTS)
    work = strain.swapaxes(2, 3) @ elasticity * volumes[:, None, None, None]
    stiffness = (work @ strain).sum(axis=1)
    swelling = (work @ np.array([1.0, 1.0, 0.0])).swapaxes(1, 2) @ shapes

    carried = np.linalg.solve(stiffness[:, 8:, 8:], stiffness[:, 8:, :8]).swapaxes(1, 2)
    return (
        stiffness[:, :8, :8] - carried @ stiffness[:, 8:, :8],
        swelling[:, :8] - carried @ swelling[:, 8:],
    )


def bars(lengths_m: Floats, area_m2: float, modulus_pa: float) -> tuple[Floats, Floats]:
    """Stiffness (n, 2, 2), and nodal forces (n, 2, 2) per unit of free strain at each end."""
    stretch = np.array([-1.0, 1.0])
    rigidity = modulus_pa * area_m2
    stiffness = np.outer(stretch, stretch) * (rigidity / lengths_m)[:, None, None]
    swelling = np.broadcast_to(np.outer(stretch, [0.5, 0.5]) * rigidity, stiffness.shape)
    return stiffness, swelling
