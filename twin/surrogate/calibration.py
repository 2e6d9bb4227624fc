"""Scales the Kriging variance to the errors seen on held-out runs.

One kernel serves all gauges, yet a gauge is hardest to predict when the tip of the gap passes it.
So each gauge has its own factor for each regime of head, at nodes along the gap.
"""

import numpy as np

from twin.arrays import Floats, Ints

NO_HEAD, BETWEEN, FULL_HEAD = range(3)
REGIMES = 3
NODES = 13
_NO_HEAD_SHARE = 0.05
_FULL_HEAD_SHARE = 0.6
_PRIOR_RUNS = 4.0  # how many runs a wider average is worth, where few are near


def regime_of(loads: Floats, full_head_m: float) -> Ints:
    head_m = np.abs(loads[..., 0] - loads[..., 1])
    some = head_m > _NO_HEAD_SHARE * full_head_m
    return some * (1 + (head_m >= _FULL_HEAD_SHARE * full_head_m))


def node_weights(gaps: Floats) -> Floats:
    """(..., NODES): linear interpolation between the nodes, at scaled gaps."""
    position = np.minimum(np.maximum(gaps, 0.0), 1.0) * (NODES - 1)
    return np.maximum(1 - np.abs(position[..., None] - np.arange(NODES)), 0.0)


def calibrate(gaps: Floats, regimes: Ints, ratios: Floats) -> tuple[Floats, Floats]:
    """Averages `ratios` (runs, gauges) of squared error to Kriging variance.

    Returns the factors (REGIMES, NODES, gauges), and the factor (runs, gauges) that each run would
    have been given had it been left out, so that its coverage is a fair test.
    """
    factors = np.empty((REGIMES, NODES, ratios.shape[1]))
    held_out = np.empty_like(ratios)
    overall = ratios.mean(axis=0)
    overall_without = (ratios.sum(axis=0) - ratios) / (len(ratios) - 1)
    for regime in range(REGIMES):
        inside = regimes == regime
        own, weights = ratios[inside], node_weights(gaps[inside])
        wide = _shrunk(own.sum(axis=0), len(own), overall)
        sums, counts = weights.T @ own, weights.sum(axis=0)
        factors[regime] = _shrunk(sums, counts[:, None], wide)

        wide_without = _shrunk(own.sum(axis=0) - own, len(own) - 1, overall_without[inside])
        held_out[inside] = sum(
            weight * _shrunk(total - weight * own, count - weight, wide_without)
            for weight, total, count in zip(weights.T[:, :, None], sums, counts, strict=True)
        )
    return factors, np.maximum(held_out, 0.0)


def _shrunk(total: Floats, count: Floats | float, prior: Floats) -> Floats:
    return (total + _PRIOR_RUNS * prior) / (count + _PRIOR_RUNS)
