"""What every method of prognosis gives."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from schemas.messages import Spread
from twin.arrays import Floats
from twin.distribution import GapDistribution


@dataclass(frozen=True)
class Forecast:
    years: Floats  # (times,), from zero
    survival: Floats  # (times,); below one at the start if the gate may have failed already
    mean_life_years: float
    maintain_in_years: float

    def failure_within(self, years: float) -> float:
        return 1 - float(np.interp(years, self.years, self.survival))

    def rul_years(self) -> Spread:
        quantiles = (life_quantile(self.years, self.survival, q) for q in (0.05, 0.5, 0.95))
        return Spread(self.mean_life_years, *quantiles)


class Prognosis(Protocol):
    """A method, with all that it has learned of one gate so far."""

    def forecast(self, gap: GapDistribution) -> Forecast: ...


def life_quantile(years: Floats, survival: Floats, level: float) -> float:
    """When the probability of having failed reaches `level`: zero if it has already."""
    return float(np.interp(level, 1 - survival, years))
