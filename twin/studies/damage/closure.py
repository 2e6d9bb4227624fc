"""What a gap that closes does to the strains, from a model that knows only pinned gaps.

A pinned gap opens like a crack at the edge of an elastic body, into a quarter of an ellipse. A gap
that has closed has moved by its depth all along. That flat profile is a sum of ellipses (Abel's
integral), and so its strains are a sum of those of pinned gaps:

    strain = sound + ∫ v(g / L) dE(g),    v(t) = k / (k + (1 - k) √(1 - t²))

Here L is the gap's length, E(g) is what a pinned gap of length g adds, and k is proportional to the
depth over the head. Abel's weight is k / √(1 - t²). It is rounded off so that it reaches 1 only at
the tip, or once the gap stays open at k = 1. So the foot of the gap fades, but its tip still shows.
A leaf is no half plane, so the weight of each stretch has a Gaussian error: the discrepancy.
"""

from dataclasses import dataclass

import numpy as np

from twin.arrays import Floats
from twin.studies.damage.data import AlongGap

STRETCHES = 6
# The stretches shorten towards the tip, so that each has the same ∫ dt / √(1 - t²).
_ENDS = np.sin(np.linspace(0, np.pi / 2, STRETCHES + 1))
_STEEPNESS = np.pi / 2 / STRETCHES / np.diff(_ENDS)
# The error of a stretch's weight over v (1 - v), and of the gap's effect at each gauge over
# k (1 - k). They are about what contact leaves unexplained on the reference leaf.
_STRETCH_SPREAD, _LEFT_OVER = 1.0, 0.2


@dataclass(frozen=True)
class Closure:
    taken_back_ue: Floats  # (points, lockages, gauges), of what the pinned gap adds
    patterns_ue: Floats  # (points, stretches, lockages, gauges), each of a standard normal factor
    left_over_ue: Floats  # (points, lockages, gauges): the size of what no pattern holds


def close(pinned: AlongGap, gaps_cm: Floats, closed: Floats, load_shares: Floats) -> Closure:
    """`closed` is 1 - k under the greatest load, and 0 for a gap that does not close."""
    ends_ue = pinned.strain_ue(np.outer(gaps_cm, _ENDS).reshape(-1, 1))
    steps_ue = np.diff(ends_ue.reshape(len(gaps_cm), len(_ENDS), *ends_ue.shape[1:]), axis=1)
    k = np.minimum((1 - closed)[:, None] / load_shares, 1)[:, None, :, None]
    lost = (1 - k) / (1 - k + k * _STEEPNESS[:, None, None])
    return Closure(
        (lost * steps_ue).sum(axis=1),
        _STRETCH_SPREAD * lost * (1 - lost) * steps_ue,
        _LEFT_OVER * (k * (1 - k))[:, 0] * steps_ue.sum(axis=1),
    )
