"""A gate's own surrogate as a model of its damage. It knows a pinned gap and nothing else."""

import numpy as np

from twin.studies.damage.data import AlongGap, Loading
from twin.studies.damage.prior import GAP, Parameter
from twin.studies.damage.sampler import Map, Progress
from twin.surrogate.kernel import MARGIN
from twin.surrogate.model import Surrogate

_GAPS = 500
_GAPS_FOR_THE_ERROR = 12


def gap_parameter(shortest_cm: float, longest_cm: float) -> Parameter:
    """Sampled runs stop just short of the sound gate that their author meant."""
    from_none = shortest_cm <= MARGIN * (longest_cm - shortest_cm)
    return Parameter(GAP, 0.0 if from_none else shortest_cm, longest_cm)


class SurrogateModel:
    def __init__(self, surrogate: Surrogate) -> None:
        self._surrogate = surrogate
        self.gauges = surrogate.gauges
        self.parameters: tuple[Parameter, ...] = (gap_parameter(*surrogate.gap_range_cm),)
        self.depth: Parameter | None = None
        self.loads = surrogate.fit.loads

    def under(self, loading: Loading, map_: Map, progress: Progress) -> AlongGap:
        surrogate, gap = self._surrogate, self.parameters[0]
        gaps_cm = np.linspace(gap.low, gap.high, _GAPS)
        rows_ue = np.stack([surrogate.strain_along_gap(row, gaps_cm) for row in loading.rows], 1)
        tried_cm = gap.at((np.arange(_GAPS_FOR_THE_ERROR) + 0.5) / _GAPS_FOR_THE_ERROR)
        covariance = np.diag(surrogate.truncation_variance) * len(loading.rows)
        for row in loading.rows:
            root = np.hstack([surrogate.error_root(gap_cm, row) for gap_cm in tried_cm.tolist()])
            covariance += root @ root.T / len(tried_cm)
        progress(1.0)
        return AlongGap(gaps_cm, loading.as_read(rows_ue), covariance / len(loading.loaded))
