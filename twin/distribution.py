"""The belief about a gap, as it is handed from diagnosis to prognosis."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from schemas.messages import Spread
from twin.arrays import Floats

_SCORES = np.linspace(-5.0, 5.0, 81)
_NORMAL_SHARES = np.diff(ndtr(_SCORES)) / (ndtr(5.0) - ndtr(-5.0))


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
        return np.interp(np.asarray(gap_cm, dtype=float), self.edges_cm, self._cumulative)

    def quantiles(self, levels: ArrayLike) -> Floats:
        """For levels between zero and one."""
        shares = np.asarray(levels, dtype=float)
        cells = np.searchsorted(self._cumulative, shares) - 1
        within = (shares - self._cumulative[cells]) / self.probability[cells]
        return self.edges_cm[cells] + within * (self.edges_cm[cells + 1] - self.edges_cm[cells])

    def spread(self) -> Spread:
        return self._spread

    @cached_property
    def _spread(self) -> Spread:
        mean_cm = float(self.probability @ self.centres_cm)
        return Spread(mean_cm, *self.quantiles([0.05, 0.5, 0.95]).tolist())

    @classmethod
    def around(cls, gap_cm: float, error_cm: float) -> "GapDistribution":
        """A normal belief. What would lie below zero lies at zero."""
        edges_cm = np.maximum(gap_cm + error_cm * _SCORES, 0.0)
        return cls(edges_cm + 1e-6 * np.arange(len(edges_cm)), _NORMAL_SHARES)

    @cached_property
    def _cumulative(self) -> Floats:
        return np.concatenate([[0.0], np.cumsum(self.probability)])
