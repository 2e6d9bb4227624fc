"""Weighs the methods by how well each foretold this gate's legs, before it learned from them."""

from collections.abc import Mapping

import numpy as np

from twin.arrays import Floats
from twin.distribution import GapDistribution
from twin.prognosis.method import SHORTEST_DISTANCE_CM, Prognosis
from twin.prognosis.track import Leg

# A priori the methods that learn are trusted more.
PRIOR_WEIGHTS = {"growth": 0.7, "gamma": 0.15, "markov": 0.13, "random_walk": 0.02}
# This share always goes by the prior: a gate that has been tame so far may yet surprise.
_RESERVED_SHARE = 0.1
# Old legs count for less, so that a method can come back.
_KEPT_PER_LEG = 0.9
_LEAST_LIKELIHOOD = 1e-4

_EDGES = np.linspace(-4.0, 4.0, 13)
_CLOSENESS = np.exp(-(((_EDGES[1:] + _EDGES[:-1]) / 2) ** 2) / 2)


def score_leg(
    scores: Mapping[str, float], methods: Mapping[str, Prognosis], leg: Leg, progress: float
) -> dict[str, float]:
    """An open leg counts by its progress, so the weights do not leap when it closes."""
    if leg.years <= 0:
        return dict(scores)
    start = GapDistribution.around(leg.start.gap_cm, leg.start.error_cm)
    edges_cm = max(leg.growth_cm, 0.0) + leg.error_cm * _EDGES
    distances_cm, years = np.maximum(edges_cm, SHORTEST_DISTANCE_CM), np.array([leg.years])
    updated = {}
    for name, method in methods.items():
        below = np.where(edges_cm > 0, method.growth_below(start, distances_cm, years)[:, 0], 0.0)
        likelihood = max(float(np.diff(below) @ _CLOSENESS), 0.0) + _LEAST_LIKELIHOOD
        kept = _KEPT_PER_LEG**progress * scores.get(name, 0.0)
        updated[name] = kept + progress * float(np.log(likelihood))
    return updated


def weigh(scores: Mapping[str, float], priors: Mapping[str, float]) -> dict[str, float]:
    prior = np.array(list(priors.values()))
    logs = np.array([scores.get(name, 0.0) for name in priors])
    earned = prior * np.exp(logs - logs.max())
    weights = (1 - _RESERVED_SHARE) * earned / earned.sum() + _RESERVED_SHARE * prior
    return dict(zip(priors, weights.tolist(), strict=True))


class Ensemble(Prognosis):
    def __init__(self, methods: Mapping[str, Prognosis], weights: Mapping[str, float]) -> None:
        self._members = [methods[name] for name in weights]
        self._weights = np.array(list(weights.values()))

    def growth_below(self, gap: GapDistribution, distances_cm: Floats, years: Floats) -> Floats:
        tables = [member.growth_below(gap, distances_cm, years) for member in self._members]
        return np.tensordot(self._weights, tables, axes=1)

    def survival(self, gap: GapDistribution, failure_gap_cm: float, years: Floats) -> Floats:
        curves = [member.survival(gap, failure_gap_cm, years) for member in self._members]
        return self._weights @ np.array(curves)
