"""What the network learns from: runs as real gauges would read them."""

from dataclasses import dataclass, replace

import numpy as np

from schemas.errors import InputError
from twin.arrays import Flags, Floats
from twin.diagnosis.lockages import IDLE_BELOW
from twin.surrogate.model import Surrogate, full_head_of
from twin.surrogate.runs import Runs

# As the twin does, the network takes a gate as loaded above this share of the full head.
LOADED_SHARE = 0.25
_LEAST_RUNS, _LEAST_GAPS = 50, 20
_HELD_OUT_EVERY = 5


@dataclass(frozen=True)
class Instruments:
    """Standard deviations of what the gauges add to the model's strain."""

    noise_ue: float
    gain_error: float = 0.0

    def read(self, strain_ue: Floats, rng: np.random.Generator) -> Floats:
        return strain_ue + np.sqrt(self.variance(strain_ue)) * rng.standard_normal(strain_ue.shape)

    def variance(self, strain_ue: Floats) -> Floats:
        return self.noise_ue**2 + (self.gain_error * strain_ue) ** 2


def heads_m(loads: Floats) -> Floats:
    return loads[:, 0] - loads[:, 1]


def split(runs: Runs) -> tuple[Flags, Flags]:
    """The loaded runs to train on, and those to hold out. Runs of one gap stay together."""
    loaded = heads_m(runs.loads) > LOADED_SHARE * full_head_of(runs.loads)
    gaps_cm = np.unique(runs.gap_cm[loaded])
    if loaded.sum() < _LEAST_RUNS or len(gaps_cm) < _LEAST_GAPS:
        raise InputError(
            f"the table has {loaded.sum()} runs under load, at {len(gaps_cm)} gaps, and a network "
            f"needs at least {_LEAST_RUNS}, at {_LEAST_GAPS} gaps. Add runs near full head, each "
            "with its own gap; several hundred give a good network."
        )
    held = np.isin(runs.gap_cm, gaps_cm[_HELD_OUT_EVERY // 2 : -1 : _HELD_OUT_EVERY])
    return loaded & ~held, loaded & held


def runs_of(surrogate: Surrogate) -> Runs:
    """The table that a surrogate was fitted to, with the strains as it gives them back."""
    gap_cm, loads = surrogate.fit.gap_cm, surrogate.fit.loads
    return Runs(gap_cm, loads, surrogate.predict(gap_cm, loads), surrogate.gauges)


def at_rest(runs: Runs, surrogate: Surrogate, rng: np.random.Generator) -> Runs:
    """The same gates and temperatures, with the same level on both faces.

    A lower gate rests at the tailwater and an upper gate at the pool. Each run takes one of the
    two, among those that the surrogate knows.
    """
    loads = surrogate.fit.loads
    resting_m = loads[np.abs(heads_m(loads)) < IDLE_BELOW * surrogate.full_head_m, 1]
    if not len(resting_m):
        raise InputError(
            "no run is near no head, and gauges with unknown offsets need such runs. Add runs "
            "with equal levels on both faces, or set `zeroed = true` if that is so."
        )
    levels_m = runs.loads[:, :2]
    reach_m = 0.1 * surrogate.full_head_m
    beyond_m = np.abs(levels_m - levels_m.clip(resting_m.min(), resting_m.max()))
    side = np.argmin(beyond_m + reach_m * rng.random(levels_m.shape), axis=1)
    resting = runs.loads.copy()
    resting[:, :2] = levels_m[np.arange(len(runs)), side, None]
    return replace(runs, loads=resting, strain_ue=surrogate.predict(runs.gap_cm, resting))


def as_changes(runs: Runs, surrogate: Surrogate, rng: np.random.Generator) -> Runs:
    """Each run less the same gate at rest, which is all that gauges with offsets can show."""
    return replace(runs, strain_ue=runs.strain_ue - at_rest(runs, surrogate, rng).strain_ue)
