"""A gate in closed form that shares nothing with the reference leaf."""

from functools import cache

import numpy as np

from twin.surrogate.runs import Runs
from twin.surrogate.training import train

GAUGES = ("a", "b", "c", "d", "e", "f")
_HEIGHTS_CM = np.linspace(30, 330, len(GAUGES))


def strain_ue(gap_cm, loads):
    """Each gauge unloads as the gap's tip passes it."""
    upstream_m, downstream_m, air_c, water_c = loads.T[:, :, None]
    passed = np.tanh((gap_cm[:, None] - _HEIGHTS_CM) / 45)
    pressure = (upstream_m**2 - downstream_m**2) * (passed - 1.3)
    return pressure + (air_c - water_c) * np.sin(upstream_m / 4 + _HEIGHTS_CM) * (1 + passed / 3)


def toy_runs(count, seed=0, noise_ue=0.0, gaps_cm=None):
    """Half are near full head, a quarter at none. `gaps_cm` is a set to draw the gaps from."""
    rng = np.random.default_rng(seed)
    gap_cm = rng.uniform(0, 400, count) if gaps_cm is None else rng.choice(gaps_cm, count)
    downstream_m, air_c, water_c = rng.uniform([3, -5, 2], [6, 35, 28], (count, 3)).T
    head_m = rng.uniform(-1, 3, count).clip(0, 1) * rng.uniform(8, 10, count)
    loads = np.column_stack([downstream_m + head_m, downstream_m, air_c, water_c])
    noise = noise_ue * rng.standard_normal((count, len(GAUGES)))
    return Runs(gap_cm, loads, strain_ue(gap_cm, loads) + noise, GAUGES)


@cache
def trained(count=150, noise_ue=0.0):
    return train(toy_runs(count, noise_ue=noise_ue))
