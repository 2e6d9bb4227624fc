"""A simulated life of a gate, strung together from runs. It needs no model but the table."""

from datetime import date

import numpy as np

from twin.evaluation.truth import Life
from twin.gate import Twin
from twin.ratings import FAILURE_GAP_CM
from twin.readings import Readings
from twin.simulation.growth import AGES_YEARS, Wear
from twin.studies.network.examples import at_rest
from twin.surrogate.calibration import regime_of
from twin.surrogate.runs import Runs
from twin.times import MINUTE_MS, YEAR_MS, to_ms

INSTALLED = date(1990, 3, 1)
_OFFSETS_UE = (1_200, 3_000)
_LOCKAGE_MS = MINUTE_MS * np.array([-10, 0, 10])


def simulated_life(twin: Twin, runs: Runs, rng: np.random.Generator) -> tuple[Readings, Life]:
    """The runs of highest head, each read when a simulated gap grows to its own, up to failure.

    There is at most one a month. Unless the gauges are zeroed it has a reading at rest before it
    and after it.
    """
    failure_gap_cm = twin.scale.failure_gap_cm
    regimes = regime_of(runs.loads, twin.surrogate.full_head_m)
    runs = runs[regimes == regimes.max()]
    last_cm = max(failure_gap_cm, runs.gap_cm.min())
    runs = runs[runs.gap_cm <= last_cm]
    path_cm = Wear().path_cm(rng) * last_cm / FAILURE_GAP_CM
    months, rows = np.unique(np.searchsorted(path_cm, runs.gap_cm), return_index=True)
    runs = runs[rows]
    time_ms = to_ms(INSTALLED) + (AGES_YEARS[months] * YEAR_MS).astype(np.int64)
    life = Life(to_ms(INSTALLED), time_ms, runs.gap_cm, failure_gap_cm)

    gauges = len(runs.gauges)
    loads, strain_ue, offsets_ue = runs.loads, runs.strain_ue, np.zeros(gauges)
    if not twin.settings.zeroed:
        rest = at_rest(runs, twin.surrogate, rng)
        time_ms = (time_ms[:, None] + _LOCKAGE_MS).ravel()
        loads = np.hstack([rest.loads, loads, rest.loads]).reshape(len(time_ms), -1)
        strain_ue = np.hstack([rest.strain_ue, strain_ue, rest.strain_ue]).reshape(-1, gauges)
        offsets_ue = rng.uniform(*_OFFSETS_UE, gauges)
    gains = rng.normal(1, twin.gain_error, gauges)
    strain_ue = rng.normal(gains * strain_ue + offsets_ue, twin.settings.noise_ue)
    return Readings(time_ms, loads, strain_ue, runs.gauges), life
