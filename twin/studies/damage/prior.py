"""What is estimated, and what is believed of it before the readings."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from twin.arrays import Floats

GAP, NOISE, MISFIT, CLOSED_SHARE = "gap_cm", "noise_ue", "misfit_ue", "closed_share"


@dataclass(frozen=True)
class Parameter:
    """Uniform between its ends, or in its logarithm. `half_at_low` puts half at the low end."""

    name: str
    low: float
    high: float
    spread: Literal["uniform", "log", "half_at_low"] = "uniform"

    @property
    def is_known(self) -> bool:
        return self.low == self.high

    def at(self, shares: Floats) -> Floats:
        """The values below which the prior has these shares."""
        if self.spread == "log":
            return self.low * (self.high / self.low) ** shares
        if self.spread == "half_at_low":
            shares = np.maximum(2 * shares - 1, 0)
        return self.low + (self.high - self.low) * shares

    def known(self, value: float) -> "Parameter":
        return Parameter(self.name, value, value)


def values_at(parameters: Sequence[Parameter], shares: Floats) -> Floats:
    """(points, parameters), from shares (points, those that are not known)."""
    columns = iter(shares.T)
    return np.column_stack(
        [one.at(np.zeros(len(shares)) if one.is_known else next(columns)) for one in parameters]
    )
