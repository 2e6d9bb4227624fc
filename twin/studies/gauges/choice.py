"""The search for the gauges that tell the gap best, even when one of them has failed.

The measure is the squared error of estimates from simulated readings, at gaps from zero to failure.
Unlike a slope or a determinant it sees that two distant gaps may look alike.
"""

from collections.abc import Callable, Sequence

import numpy as np

from twin.arrays import Ints
from twin.studies.value.sensing import Sensing

_READINGS = 3_000
# Exchanges end when none helps. This only bounds the wait.
_MOST_ROUNDS = 4


class Criterion:
    """Every layout meets the same readings, each from a gate with errors of its own."""

    def __init__(self, sensing: Sensing, rng: np.random.Generator) -> None:
        self._sensing, self._numbers = sensing, np.arange(_READINGS)
        self._gaps_cm = sensing.gaps_cm[-1] * (self._numbers + 0.5) / _READINGS
        everywhere = np.arange(sensing.strain_ue.shape[1])
        self._read_ue = sensing.read(self._gaps_cm, self._numbers, everywhere, rng)

    def __call__(self, layout: Sequence[int]) -> float:
        gauges = np.array(layout)
        lost = self._numbers % len(gauges)
        estimates_cm = self._sensing.estimate_without(self._read_ue[:, gauges], gauges, lost)
        return float(np.mean((estimates_cm - self._gaps_cm) ** 2))


def choose(
    error_of: Callable[[Sequence[int]], float],
    count: int,
    kept: Sequence[int],
    free: Sequence[int],
    progress: Callable[[float], None],
) -> Ints:
    """Adds the best gauge until there are enough, then exchanges any that another can beat."""
    layout, slots = list(kept), range(len(kept), count)
    for slot in slots:
        others = (gauge for gauge in free if gauge not in layout)
        layout.append(min(others, key=lambda gauge: error_of([*layout, gauge])))
        progress((slot - len(kept) + 1) / len(slots) / (_MOST_ROUNDS + 1))
    settled = 0
    for turn, slot in enumerate(list(slots) * _MOST_ROUNDS, start=1):
        before, after = layout[:slot], layout[slot + 1 :]
        others = (gauge for gauge in free if gauge not in layout)
        best = min([layout[slot], *others], key=lambda gauge: error_of([*before, gauge, *after]))
        settled = settled + 1 if best == layout[slot] else 1
        layout[slot] = best
        progress((turn / len(slots) + 1) / (_MOST_ROUNDS + 1))
        if settled == len(slots):
            break
    return np.sort(layout)


def at_random(
    count: int, kept: Sequence[int], free: Sequence[int], rng: np.random.Generator
) -> Ints:
    return np.sort([*kept, *rng.choice(free, count - len(kept), replace=False)])
