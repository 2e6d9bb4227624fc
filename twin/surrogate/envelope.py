"""Which loads a table of runs speaks for."""

import numpy as np

from schemas.messages import LOAD_NAMES
from twin.arrays import Floats

# Shares of the span of water levels. The first forgives waves, sensor noise and the fact that
# sampled runs stop short of their limits.
_LEVEL_TOLERANCE = 0.03
_LEVEL_REACH = 0.1
_TEMPERATURE_TOLERANCE_C = 2.0

_NAMES = (*LOAD_NAMES, "the head", "air_c minus water_c")
_UNITS = ("m", "m", "°C", "°C", "m", "°C")


def _with_differences(loads: Floats) -> Floats:
    return np.concatenate([loads, loads[..., ::2] - loads[..., 1::2]], axis=-1)


class Envelope:
    def __init__(self, loads: Floats, level_span_m: float) -> None:
        values = _with_differences(loads)
        self._low, self._high = values.min(axis=0), values.max(axis=0)
        level_m, temperature_c = _LEVEL_TOLERANCE * level_span_m, _TEMPERATURE_TOLERANCE_C
        # Few runs fall where both temperatures are extreme, and strain is linear in them.
        contrast_c = 2 * temperature_c + 0.15 * (self._high[5] - self._low[5])
        self._tolerance = np.array(
            [level_m, level_m, temperature_c, temperature_c, level_m, contrast_c]
        )
        self._reach_m = _LEVEL_REACH * level_span_m
        self._upstream_m, self._downstream_m = loads[:, 0].copy(), loads[:, 1].copy()

    def outside(self, loads: Floats) -> list[str]:
        values = _with_differences(loads)
        beyond = (values < self._low - self._tolerance) | (values > self._high + self._tolerance)
        beyond[5] &= not beyond[2:4].any()
        sentences = [
            f"{_NAMES[i]} is {values[i]:.1f} {_UNITS[i]}, outside the {self._low[i]:.1f} to "
            f"{self._high[i]:.1f} {_UNITS[i]} of the surrogate's runs."
            for i in np.flatnonzero(beyond)
        ]
        squares = (self._upstream_m - loads[0]) ** 2 + (self._downstream_m - loads[1]) ** 2
        nearest_m = np.sqrt(squares.min())
        if nearest_m > self._reach_m and not beyond[[0, 1, 4]].any():
            sentences.append(
                f"upstream_m {loads[0]:.1f} m with downstream_m {loads[1]:.1f} m (a head of "
                f"{values[4]:.1f} m) is {nearest_m:.1f} m from the nearest of the surrogate's runs."
            )
        return sentences
