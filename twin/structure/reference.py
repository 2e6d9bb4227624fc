"""The built-in reference leaf, and tables of its runs."""

from functools import cache

import numpy as np

from twin.arrays import Floats
from twin.structure.design import LeafDesign
from twin.structure.leaf import Leaf
from twin.surrogate.runs import Runs

LONGEST_GAP_CM = 460.0
POOL_M = (12.9, 14.8)
TAILWATER_M = (3.2, 6.0)
WATER_C = (0.0, 34.0)
# Air and water follow the same seasons, so runs with ice-cold water under hot air are wasted.
AIR_OVER_WATER_C = (-25.0, 18.0)
_NO_HEAD_M = (-0.4, 0.6)

# A lockage is judged by its two ends, so most runs go there.
_FULL_HEAD_SHARE = 0.44
_NO_HEAD_SHARES = {"lower": 0.22, "upper": 0.14}
_PART_HEAD_SHARES = {"lower": 0.10, "upper": 0.10}


@cache
def reference_leaf() -> Leaf:
    return Leaf(LeafDesign())


def reference_runs(count: int, seed: int) -> Runs:
    """A space-filling table of runs, for lower and upper gates alike, in random order."""
    from scipy.stats import qmc  # slow to import, and simulated gates do without it

    rng = np.random.default_rng(seed)
    regimes = [
        ("lower", "full", _FULL_HEAD_SHARE),
        *((side, "none", share) for side, share in _NO_HEAD_SHARES.items()),
        *((side, "part", share) for side, share in _PART_HEAD_SHARES.items()),
    ]
    ends = np.round(count * np.cumsum([0, *(share for _, _, share in regimes)])).astype(int)
    inputs = rng.permutation(
        np.vstack(
            [
                _inputs(qmc.Halton(6, seed=rng).random(runs), side, head)
                for (side, head, _), runs in zip(regimes, np.diff(ends), strict=True)
            ]
        )
    )
    # Both ends of the range are run, so that new blocks are not an extrapolation.
    gap_cm, loads = inputs[:, 0].clip(0, LONGEST_GAP_CM), inputs[:, 1:]
    leaf = reference_leaf()
    strain_ue = np.vstack([leaf.strain_ue(gap_cm[run], loads[[run]]) for run in range(count)])
    return Runs(gap_cm=gap_cm, loads=loads, strain_ue=strain_ue, gauges=leaf.gauges)


def _inputs(unit: Floats, side: str, head: str) -> Floats:
    """Gap and loads from points of the unit cube. The chamber is upstream of a lower gate."""

    def across(column: int, limits: tuple[float, float]) -> Floats:
        return np.interp(unit[:, column], (0, 1), limits)

    gap_cm = across(0, (-0.005 * LONGEST_GAP_CM, 1.005 * LONGEST_GAP_CM))
    pool_m, tailwater_m = across(2, POOL_M), across(3, TAILWATER_M)
    water_c = across(4, WATER_C)
    air_c = water_c + across(1, AIR_OVER_WATER_C)
    full_m = pool_m - tailwater_m
    head_m = {"full": full_m, "none": across(5, _NO_HEAD_M), "part": unit[:, 5] * full_m}[head]
    downstream_m = tailwater_m if side == "lower" else pool_m - head_m
    return np.column_stack([gap_cm, downstream_m + head_m, downstream_m, air_c, water_c])
