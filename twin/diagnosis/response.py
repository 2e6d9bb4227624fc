"""What the surrogate expects of one observation, and how far off it may be."""

from dataclasses import dataclass

import numpy as np

from schemas.messages import LOAD_NAMES
from twin.arrays import Floats
from twin.diagnosis.observation import Observation
from twin.surrogate.model import Surrogate

# Beyond its training range by more than this share of that range, a load is not believed.
_FARTHEST_EXTRAPOLATION = 0.3
LEVEL_ERROR_M = 0.04
# Load that the levels do not tell: waves, friction, water that still moves.
_UNTOLD_LOAD_SHARE = 0.002
# No model knows a real gate better than this.
_LEAST_MODEL_ERROR_UE = 0.3
# The surrogate's error is a smooth function of gap and loads, so most of it repeats.
_REPEATING_SHARE = 0.7


@dataclass(frozen=True)
class Errors:
    """Covariances (gauges, gauges) of the model's error, at one gap."""

    repeating: Floats
    fresh: Floats


class Response:
    """The strain that the observation would show at each gap."""

    def __init__(self, surrogate: Surrogate, observation: Observation, gaps_cm: Floats) -> None:
        self._surrogate, self._observation = surrogate, observation
        given = [observation.loads]
        if observation.idle_loads is not None:
            given.append(observation.idle_loads)
        loads = np.array(given)
        low, high = surrogate.load_ranges.T
        margin = _FARTHEST_EXTRAPOLATION * np.maximum(high - low, [5.0, 5.0, 50.0, 50.0])
        believed = (loads >= low - margin) & (loads <= high + margin)
        self.levels_believed = bool(believed[:, :2].all())

        # A temperature known at one end of a lockage serves for the other.
        known = np.fmax.reduce(np.where(believed, loads, np.nan))
        self._unknown = np.flatnonzero(np.isnan(known))
        self._loads = np.where(believed, loads, np.where(np.isnan(known), (low + high) / 2, known))
        self.bridged = [LOAD_NAMES[load] for load in self._unknown]
        sentences = (sentence for row in self._loads for sentence in surrogate.outside(row))
        self.outside = list(dict.fromkeys(sentences))
        self._gaps_cm = gaps_cm
        self._case = surrogate.under(self._loads)
        self.strain_ue = self._case.strain_ue(len(gaps_cm))  # (cells, gauges)

    def slope_ue_per_cm(self, cell: int) -> Floats:
        low, high = max(cell - 1, 0), min(cell + 1, len(self._gaps_cm) - 1)
        return (self.strain_ue[high] - self.strain_ue[low]) / (high - low)

    def errors(self, cell: int) -> Errors:
        surrogate, strain_ue = self._surrogate, self.strain_ue[cell]
        shortest_cm, longest_cm = surrogate.gap_range_cm
        gap_cm = min(max(float(self._gaps_cm[cell]), shortest_cm), longest_cm)
        own = len(self._loads) * surrogate.truncation_variance + _LEAST_MODEL_ERROR_UE**2
        model = self._case.error_covariance(gap_cm) + np.diag(own)

        level_share = LEVEL_ERROR_M / self._observation.head_m
        shared = [
            strain_ue * level_share * np.sqrt(self._observation.noise_share.min()),
            # The true gap lies anywhere within its one-centimetre cell.
            self.slope_ue_per_cm(cell) / np.sqrt(12),
            *(self._effect_of_unknown(int(load), cell) for load in self._unknown),
        ]
        fresh = np.transpose(shared) @ shared + np.diag((_UNTOLD_LOAD_SHARE * strain_ue) ** 2)
        return Errors(_REPEATING_SHARE * model, (1 - _REPEATING_SHARE) * model + fresh)

    def _effect_of_unknown(self, load: int, cell: int) -> Floats:
        """The change of strain from the middle of a temperature's range to its end.

        As one standard deviation that is generous, since the same error returns in every lockage.
        """
        loads = self._loads.copy()
        loads[:, load] = self._surrogate.load_ranges[load, 1]
        return (self._surrogate.under(loads).strain_ue(len(self._gaps_cm)) - self.strain_ue)[cell]
