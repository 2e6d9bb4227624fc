"""What any method of prognosis says of the remaining life and of the gap to come."""

from dataclasses import dataclass

import numpy as np

from schemas.messages import FailureProbability, GapForecast, Spread
from twin.arrays import Floats
from twin.distribution import GapDistribution
from twin.prognosis.method import LONGEST_GAP_SHARE, Prognosis

FORECAST_YEARS = np.array([1.0, 2.0, 3.0, 4.0, 5.0, 7.0, 10.0, 15.0, 20.0, 30.0])
# No life is reported as longer than the last of these.
_STRETCHES = ((0.02, 1.0, 16), (1.0, 5.0, 15), (5.0, 10.0, 8), (10.0, 60.0, 18), (60.0, 300.0, 8))
LIFE_YEARS = np.r_[0.0, *(np.geomspace(*stretch, endpoint=False) for stretch in _STRETCHES), 300.0]
_DISTANCES = np.linspace(0.02, 1.0, 40) ** 2


@dataclass(frozen=True)
class Forecast:
    years: Floats  # (times,), from zero
    survival: Floats  # (times,); below one at the start if the gate may have failed already
    mean_life_years: float
    maintain_in_years: float

    def failure_within(self, years: float) -> float:
        return float(np.clip(1 - np.interp(years, self.years, self.survival), 0, 1))

    def failure_probability(self) -> FailureProbability:
        return FailureProbability(*map(self.failure_within, (1, 5, 10)))

    def rul_years(self) -> Spread:
        quantiles = (life_quantile(self.years, self.survival, q) for q in (0.05, 0.5, 0.95))
        return Spread(self.mean_life_years, *quantiles)


def life_quantile(years: Floats, survival: Floats, level: float) -> float:
    """When the probability of having failed reaches `level`: zero if it has already."""
    return float(np.interp(level, 1 - survival, years))


def gap_forecast(
    method: Prognosis, gap: GapDistribution, failure_gap_cm: float, survival: Floats
) -> GapForecast:
    """Today's error and the growth to come are independent, and add as squares on each side."""
    now = gap.spread()
    top_cm = max(LONGEST_GAP_SHARE * failure_gap_cm, now.p95)
    distances_cm = LONGEST_GAP_SHARE * failure_gap_cm * _DISTANCES
    below = np.maximum.accumulate(method.growth_below(gap, distances_cm, FORECAST_YEARS))
    low, middle, high = np.transpose(
        [np.interp([0.05, 0.5, 0.95], shares, distances_cm, left=0.0) for shares in below.T]
    )
    median_cm = now.p50 + middle
    band_cm = np.array(
        [
            median_cm - np.hypot(middle - low, now.p50 - now.p05),
            median_cm,
            median_cm + np.hypot(high - middle, now.p95 - now.p50),
        ]
    )
    p05_cm, p50_cm, p95_cm = np.maximum.accumulate(band_cm.clip(0, top_cm), 1).round(1).tolist()
    failed = 1 - np.interp(FORECAST_YEARS, LIFE_YEARS, survival)
    return GapForecast(
        years=FORECAST_YEARS.tolist(),
        p05_cm=p05_cm,
        p50_cm=p50_cm,
        p95_cm=p95_cm,
        failure_probability=failed.clip(0, 1).round(6).tolist(),
    )
