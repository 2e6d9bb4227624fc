"""The interface of every method of prognosis."""

from abc import ABC, abstractmethod

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from scipy.special import ndtr

from twin.arrays import Floats
from twin.distribution import GapDistribution

_SCORES, _WEIGHTS = hermegauss(7)
_LEVELS, _SHARES = ndtr(_SCORES), _WEIGHTS / _WEIGHTS.sum()
SHORTEST_DISTANCE_CM = 1e-3
# No model speaks for a gate long past failure: gaps end at this multiple of the failure gap.
LONGEST_GAP_SHARE = 1.2


class Prognosis(ABC):
    """A method, with all that it has learned of one gate so far."""

    @abstractmethod
    def growth_below(self, gap: GapDistribution, distances_cm: Floats, years: Floats) -> Floats:
        """(distances, years): the probability that the gap grows less than this by then.

        Distances and years are above zero.
        """

    def survival(self, gap: GapDistribution, failure_gap_cm: float, years: Floats) -> Floats:
        """The probability of not having failed by then. `years` begins with zero."""
        standing = min(float(gap.below(failure_gap_cm)), 1.0)
        if standing < 1e-9:
            return np.zeros(len(years))
        left_cm = np.maximum(
            failure_gap_cm - gap.quantiles(standing * _LEVELS), SHORTEST_DISTANCE_CM
        )
        return standing * np.r_[1.0, _SHARES @ self.growth_below(gap, left_cm, years[1:])]
