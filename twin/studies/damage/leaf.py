"""The reference leaf with all its kinds of damage, and a table that stands in for it.

Six leaves with different losses of thickness give a quadratic in the two losses. Without a gap the
strain is linear in the prestress. What a gap adds is tabulated over its length and its depth, for
each of the six leaves and for a change in each diagonal.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.sparse import csr_array
from scipy.stats import qmc

from twin.arrays import Floats
from twin.structure.design import LeafDesign, standard_gauges
from twin.structure.leaf import SLACK, Leaf
from twin.structure.reference import AIR_OVER_WATER_C, POOL_M, TAILWATER_M, WATER_C
from twin.studies.damage.data import Loading, between_nodes
from twin.studies.damage.prior import GAP, Parameter, values_at
from twin.studies.damage.sampler import Map, Progress

PRESTRESSES = ("positive_prestress_kn", "negative_prestress_kn")
# The gap's range is the chapter's, 0 to 180 in. At the greatest depth no gap closes.
PARAMETERS = (
    Parameter(GAP, 0.0, 457.2),
    Parameter("depth_mm", 0.1, 12.7, "log"),
    *(Parameter(name, 0.0, 2000.0) for name in PRESTRESSES),
    Parameter("splash_loss_mm", 0.0, 4.0),
    Parameter("submerged_loss_mm", 0.0, 4.0),
)

_GAPS_CM = np.linspace(PARAMETERS[0].low, PARAMETERS[0].high, 91)
_DEPTHS_MM = np.append(np.geomspace(PARAMETERS[1].low, 2.5, 26), [3.2, 4.5, PARAMETERS[1].high])
_MIDDLE_KN, _STEP_KN = 1000.0, 500.0
_LOSSES_MM = np.array([[2, 2], [0.3, 2], [3.7, 2], [2, 0.3], [2, 3.7], [0.3, 0.3]])
_CHECKED_LOSSES_MM = np.array([[0.9, 3.2], [3.1, 0.6]])
_CHECKS_A_LEAF = 48


class LeafModel:
    def __init__(self, refinement: float = 1.0) -> None:
        self.design, self.refinement = LeafDesign(), refinement
        self.gauges = tuple(gauge.name for gauge in standard_gauges(self.design))
        self.parameters: tuple[Parameter, ...] = PARAMETERS
        self.depth: Parameter | None = PARAMETERS[1]
        self.loads = _usual_loads()

    def solve(self, values: Floats, loading: Loading) -> Floats:
        """(points, lockages, gauges) from the finite elements, for points of the same losses."""
        leaf = corroded(self.design, values[0, 4:], self.refinement)
        rows_ue = [
            leaf.strain_ue(gap_cm, loading.rows, depth_mm, (positive_kn, negative_kn))
            for gap_cm, depth_mm, positive_kn, negative_kn in values[:, :4].tolist()
        ]
        return loading.as_read(np.array(rows_ue))

    def under(self, loading: Loading, map_: Map, progress: Progress) -> "LeafTable":
        checks = [
            _check_points(losses_mm, seed) for seed, losses_mm in enumerate(_CHECKED_LOSSES_MM)
        ]
        parts = []
        for part in map_(partial(_tabulate, self, loading), _LOSSES_MM):
            parts.append(part)
            progress(len(parts) / (len(_LOSSES_MM) + 1))
        sound_ue, added_ue = zip(*parts, strict=True)
        table = LeafTable(
            sound_ue=np.array(sound_ue),
            added_ue=np.stack([*(of_leaf[0] for of_leaf in added_ue), *added_ue[0][1:]], axis=2),
            error_covariance=np.zeros((len(self.gauges),) * 2),
        )
        solved_ue = np.concatenate(list(map_(partial(self.solve, loading=loading), checks)))
        errors_ue = (table.strain_ue(np.vstack(checks)) - solved_ue).reshape(-1, len(self.gauges))
        progress(1.0)
        return replace(table, error_covariance=errors_ue.T @ errors_ue / len(errors_ue))


@dataclass
class LeafTable:
    # (leaves, 3, lockages, gauges): with slack diagonals, then for a kilonewton in each.
    sound_ue: Floats
    # (gaps, depths, leaves + 2, lockages, gauges): the last two for a kilonewton in each diagonal.
    added_ue: np.ndarray
    error_covariance: Floats

    def strain_ue(self, values: Floats) -> Floats:
        count, shape = len(values), self.sound_ue.shape[2:]
        by_leaf = _quadratic(values[:, 4:]) @ np.linalg.inv(_quadratic(_LOSSES_MM))
        by_diagonal = np.column_stack([np.ones(count), values[:, 2:4]])
        sound = (by_leaf[:, :, None] * by_diagonal[:, None, :]).reshape(count, -1)

        terms = np.hstack([by_leaf, values[:, 2:4] - _MIDDLE_KN])
        gap, longer = between_nodes(_GAPS_CM, values[:, 0])
        depth, deeper = between_nodes(_DEPTHS_MM, values[:, 1])
        corners = (gap * len(_DEPTHS_MM) + depth)[:, None] + [0, 1, 0, 1]
        corners[:, 2:] += len(_DEPTHS_MM)
        shares = np.einsum("ip,jp->pij", [1 - longer, longer], [1 - deeper, deeper])
        weights = (shares.reshape(count, 4, 1) * terms[:, None]).astype(np.float32)
        rows = corners[:, :, None] * terms.shape[1] + np.arange(terms.shape[1])
        table_ue = self.added_ue.reshape(-1, np.prod(shape))
        added = csr_array(
            (weights.ravel(), rows.ravel(), np.arange(count + 1) * weights[0].size),
            shape=(count, len(table_ue)),
        )
        strain_ue = sound @ self.sound_ue.reshape(sound.shape[1], -1) + added @ table_ue
        return strain_ue.reshape(count, *shape)


def corroded(design: LeafDesign, losses_mm: Floats, refinement: float = 1.0) -> Leaf:
    splash_m, submerged_m = (losses_mm / 1000).tolist()
    return Leaf(
        replace(design, splash_loss_m=splash_m, submerged_loss_m=submerged_m), refinement=refinement
    )


def _quadratic(losses_mm: Floats) -> Floats:
    # Strain follows one over what is left of a plate, beside flanges that do not corrode.
    splash, submerged = (losses_mm / (24 - losses_mm)).T
    return np.column_stack(
        [np.ones_like(splash), splash, submerged, splash**2, submerged**2, splash * submerged]
    )


def _tabulate(model: LeafModel, loading: Loading, losses_mm: Floats) -> tuple[Floats, Floats]:
    """One leaf's part of the table. Only the middle leaf varies the prestress under a gap."""
    leaf, rows = corroded(model.design, losses_mm, model.refinement), loading.rows

    def sound_ue(prestress_kn: tuple[float, float]) -> Floats:
        return leaf.strain_ue(0, rows, prestress_kn=prestress_kn)

    def added_ue(positive_kn: float, negative_kn: float) -> Floats:
        prestress_kn = _MIDDLE_KN + positive_kn, _MIDDLE_KN + negative_kn
        gaps = (leaf.open_gap(gap_cm, rows, prestress_kn) for gap_cm in _GAPS_CM.tolist())
        return np.array([gap.closed_strain_ue(_DEPTHS_MM) for gap in gaps]) - sound_ue(prestress_kn)

    slack_ue = sound_ue(SLACK)
    sound = [slack_ue, sound_ue((1, 0)) - slack_ue, sound_ue((0, 1)) - slack_ue]
    added = [added_ue(0, 0)]
    if (losses_mm == _LOSSES_MM[0]).all():
        added += [(added[0] - added_ue(*step)) / _STEP_KN for step in -_STEP_KN * np.eye(2)]
    return loading.as_read(np.array(sound)), loading.as_read(np.array(added)).astype(np.float32)


def _check_points(losses_mm: Floats, seed: int) -> Floats:
    shares = qmc.Halton(len(PARAMETERS), seed=seed).random(_CHECKS_A_LEAF)
    values = values_at(PARAMETERS, shares)
    values[:, 4:] = losses_mm
    return values


def _usual_loads() -> Floats:
    """Full head at the reference site, then every pair of levels up to its highest pool."""
    shares = qmc.Halton(4, scramble=False).random(201)[1:]
    ranges = np.array([POOL_M, TAILWATER_M, AIR_OVER_WATER_C, WATER_C])
    full = qmc.scale(shares, *ranges.T)
    full[:, 2] += full[:, 3]
    levels_m = np.linspace(0, POOL_M[1], 16)
    rest = [[up, down, 15, 15] for up in levels_m for down in levels_m if 0 <= up - down < 11]
    return np.vstack([full, rest])
