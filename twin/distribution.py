"""The belief about a gap, as it is handed from diagnosis to prognosis."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from schemas.messages import Spread
from twin.arrays import Floats


@dataclass(frozen=True)
class GapDistribution:
    """A histogram: the probability is uniform within each cell and sums to one."""

    edges_cm: Floats  # (cells + 1,), ascending
    probability: Floats  # (cells,)

    @property
    def centres_cm(self) -> Floats:
        return (self.edges_cm[:-1] + self.edges_cm[1:]) / 2

    def below(self, gap_cm: ArrayLike) -> Floats:
        """The probability that the gap is shorter than each given length."""
        return np.interp(np.asarray(gap_cm, dtype=float), self.edges_cm, self._cumulative())

    def spread(self) -> Spread:
        cumulative = self._cumulative()
        levels = np.array([0.05, 0.5, 0.95])
        cells = np.searchsorted(cumulative, levels) - 1
        within = (levels - cumulative[cells]) / self.probability[cells]
        p05, p50, p95 = (self.edges_cm[cells] + within * np.diff(self.edges_cm)[cells]).tolist()
        return Spread(float(self.probability @ self.centres_cm), p05, p50, p95)

    def _cumulative(self) -> Floats:
        return np.concatenate([[0.0], np.cumsum(self.probability)])
