"""What a gap that closes does to the strains, from a model that knows only pinned gaps.

A pinned gap opens like a crack at the edge of an elastic body, into a quarter of an ellipse. A gap
that has closed has moved by its depth all along. That flat profile is a sum of ellipses (Abel's
integral), and so its strains are a sum of those of pinned gaps:

    strain = sound + ∫ v(g / L) dE(g),    v(t) = min(1, k / √(1 - t²))

Here L is the gap's length, E(g) is what a pinned gap of length g adds, and k is proportional to the
depth over the head. So the foot of the gap fades, but its tip still shows. A leaf is no half
plane, so the weight of each stretch has a Gaussian error: the discrepancy.
"""

from dataclasses import dataclass

import numpy as np

from twin.arrays import Floats
from twin.studies.damage.data import AlongGap

STRETCHES = 6
# The stretches shorten towards the tip, so that each has the same ∫ dt / √(1 - t²).
_ENDS = np.sin(np.linspace(0, np.pi / 2, STRETCHES + 1))
_STEEPNESS = np.pi / 2 / STRETCHES / np.diff(_ENDS)
_STRETCH_SPREAD, _LEFT_OVER = 1.0, 0.1


@dataclass(frozen=True)
class Closure:
    taken_back_ue: Floats  # (points, lockages, gauges), of what the pinned gap adds
    patterns_ue: Floats  # (points, stretches, lockages, gauges), each of a standard normal factor
    left_over_ue: Floats  # (points, lockages, gauges): the size of what no pattern holds


def close(pinned: AlongGap, gaps_cm: Floats, closed: Floats, load_shares: Floats) -> Closure:
    """`closed` is 1 - k under the greatest load, and 0 for a gap that does not close."""
    ends_ue = pinned.strain_ue(np.outer(gaps_cm, _ENDS).reshape(-1, 1))
    steps_ue = np.diff(ends_ue.reshape(len(gaps_cm), len(_ENDS), *ends_ue.shape[1:]), axis=1)
    openness = (1 - closed)[:, None, None] / load_shares
    lost = 1 - np.minimum(openness * _STEEPNESS[:, None], 1)[..., None]
    taken_back_ue = (lost * steps_ue).sum(axis=1)
    shut = 1 - np.minimum(openness, 1)[..., None]
    doubt = shut * (1 - shut)
    return Closure(
        taken_back_ue,
        _STRETCH_SPREAD * doubt * np.sqrt(_STEEPNESS)[:, None, None] * steps_ue,
        _LEFT_OVER * doubt[:, 0] * steps_ue.sum(axis=1),
    )
