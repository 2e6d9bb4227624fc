"""Simulated lockages of a damaged leaf."""

import numpy as np

from twin.arrays import Floats
from twin.diagnosis.response import LEVEL_ERROR_M
from twin.structure.leaf import Leaf
from twin.structure.reference import AIR_OVER_WATER_C, POOL_M, TAILWATER_M, WATER_C
from twin.studies.damage.data import Loading, Strains

# 144 in long as in the chapter, and 0.025 in deep. In the order of the leaf's parameters.
EXAMPLE = (365.76, 0.635, 900.0, 600.0, 1.5, 0.8)
# The data come from a finer mesh than the fit has, so that the fit is not of its own output.
DATA_REFINEMENT = 2.0
NOISE_UE, GAIN_ERROR = 5.0, 0.03
_READINGS_A_PLATEAU = 8


def draw_loading(lockages: int, zeroed: bool, rng: np.random.Generator) -> Loading:
    """Lockages at full head, at the reference site's lower gate."""
    ranges = np.array([POOL_M, TAILWATER_M, AIR_OVER_WATER_C, WATER_C])
    loaded = rng.uniform(ranges[:, 0], ranges[:, 1], size=(lockages, 4))
    loaded[:, 2] += loaded[:, 3]
    return Loading(loaded, None if zeroed else loaded[:, [1, 1, 2, 3]])


def simulate(leaf: Leaf, damage: Floats, loading: Loading, rng: np.random.Generator) -> Strains:
    """The leaf has its losses of thickness already. Gauges that are not zeroed have gain errors."""
    zeroed = loading.idle is None
    gain_error, noise_share = (0.0, 1.0) if zeroed else (GAIN_ERROR, 2 / _READINGS_A_PLATEAU)
    rows = loading.rows.copy()
    count = len(loading.loaded)
    rows[:count, 0] += rng.normal(0, LEVEL_ERROR_M * np.sqrt(noise_share), count)
    gap_cm, depth_mm, positive_kn, negative_kn = damage[:4].tolist()
    true_ue = loading.as_read(leaf.strain_ue(gap_cm, rows, depth_mm, (positive_kn, negative_kn)))
    gains = rng.normal(1, gain_error, len(leaf.gauges))
    return Strains(
        loading=loading,
        gauges=leaf.gauges,
        strain_ue=rng.normal(gains * true_ue, NOISE_UE * np.sqrt(noise_share)),
        noise_share=np.full(true_ue.shape, noise_share),
        noise_ue=NOISE_UE,
        gain_error=gain_error,
        level_error_m=LEVEL_ERROR_M,
    )
