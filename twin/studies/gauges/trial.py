"""Layouts of gauges, scored on lives that had no part in choosing them."""

import math

import numpy as np

from twin.arrays import Floats, Ints
from twin.studies.value.decision import Figure, average
from twin.studies.value.sensing import Sensing
from twin.studies.value.wear import BlockWear

LIVES = 1_000
_LOOKS = 16
_BANDS = 10


class Trial:
    """Each life is read at moments spread over it, and every layout meets the same readings."""

    def __init__(self, sensing: Sensing, wear: BlockWear, rng: np.random.Generator) -> None:
        self._sensing, paths = sensing, wear.draw(LIVES, rng)
        shares = (np.arange(_LOOKS) + rng.random((LIVES, _LOOKS))) / _LOOKS
        self._gaps_cm = paths.gaps_at(shares * paths.life_years[:, np.newaxis]).ravel()
        lives, everywhere = np.arange(LIVES).repeat(_LOOKS), np.arange(sensing.strain_ue.shape[1])
        self._read_ue = sensing.read(self._gaps_cm, lives, everywhere, rng)
        self._luck = rng.random(LIVES)[lives]
        self.band_edges_cm: Floats = np.linspace(0.0, sensing.gaps_cm[-1], _BANDS + 1)

    def errors_cm(self, gauges: Ints, *, one_fails: bool) -> Floats:
        """(lives, looks)"""
        read_ue, lost = self._read_ue[:, gauges], (self._luck * len(gauges)).astype(np.int64)
        estimates_cm = (
            self._sensing.estimate_without(read_ue, gauges, lost)
            if one_fails
            else self._sensing.estimate(read_ue, gauges)
        )
        return (estimates_cm - self._gaps_cm).reshape(LIVES, _LOOKS)

    def by_band(self, errors_cm: Floats) -> list[float | None]:
        """The RMSE in each tenth of the failure gap; None where no life was seen."""
        bands = np.searchsorted(self.band_edges_cm[1:-1], self._gaps_cm)
        squares = (errors_cm.ravel()[bands == band] ** 2 for band in range(_BANDS))
        return [math.sqrt(part.mean()) if part.size else None for part in squares]


def rmse(errors_cm: Floats) -> Figure:
    """The looks at one life share their errors, so it is lives that count as draws."""
    square = average(np.mean(errors_cm**2, axis=1))
    root = math.sqrt(square.mean)
    return Figure(root, square.error / (2 * root))
