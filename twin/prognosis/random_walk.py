"""The filter's own law of growth, carried forward: the same for every gate, and never learned."""

from scipy.special import gammainc

from twin.arrays import Floats
from twin.diagnosis.growth import MEAN_CM_PER_YEAR, VARIANCE_CM2_PER_YEAR
from twin.distribution import GapDistribution
from twin.prognosis.method import Prognosis

_STEP_CM = VARIANCE_CM2_PER_YEAR / MEAN_CM_PER_YEAR


class RandomWalkPrognosis(Prognosis):
    def growth_below(self, gap: GapDistribution, distances_cm: Floats, years: Floats) -> Floats:
        return gammainc(MEAN_CM_PER_YEAR * years / _STEP_CM, distances_cm[:, None] / _STEP_CM)
