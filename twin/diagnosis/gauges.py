"""The health of each gauge: which to leave out, and when to take it back."""

import numpy as np
from msgspec.structs import replace

from schemas.state.diagnosis import Fault, Gauge, GaugeHealth
from twin.arrays import Flags, median
from twin.diagnosis.observation import Observation

# Observations in a row before a gauge is left out for good, and before it is taken back.
_STRIKES = 2
_RECOVERY = 3

_NOISY_FACTOR = 3.0
_NOISY_FREEDOM = 4


def new_health(names: tuple[str, ...]) -> GaugeHealth:
    return GaugeHealth(names=names, gauges=[Gauge()] * len(names))


def left_out(health: GaugeHealth) -> Flags:
    return np.array([gauge.fault is not None for gauge in health.gauges])


def usual_noise_ue(observation: Observation, noise_ue: float) -> float:
    """The noise in the settings, unless most gauges show that it is higher."""
    judged = observation.scatter_freedom >= _NOISY_FREEDOM
    if judged.sum() < 3:
        return noise_ue
    return max(noise_ue, median(observation.scatter_ue[judged]))


def own_faults(health: GaugeHealth, observation: Observation, noise_ue: float) -> dict[int, Fault]:
    """What is wrong with each gauge on its own evidence, whatever the model says."""
    strain_ue = observation.strain_ue
    stuck = observation.never_moved
    if observation.idle_loads is None:
        last_ue = np.array([gauge.last_ue for gauge in health.gauges], dtype=float)
        repeats = strain_ue == last_ue
        if observation.head_m == health.last_head_m:
            # Under the very same load, an equal strain proves nothing.
            repeats[:] = False
        quiet_logger = median(observation.scatter_ue) == 0
        stuck = repeats if quiet_logger else repeats | (stuck & (observation.scatter_freedom > 2))
    noisy = (observation.scatter_freedom >= _NOISY_FREEDOM) & (
        observation.scatter_ue > _NOISY_FACTOR * noise_ue
    )
    signs: list[tuple[Fault, Flags]] = [
        ("noisy", noisy),
        ("stuck", stuck),
        ("dead", observation.reads_zero),
        ("silent", np.isnan(strain_ue)),
    ]
    return {gauge: fault for fault, shown in signs for gauge in np.flatnonzero(shown).tolist()}


def review_gauges(
    health: GaugeHealth, observation: Observation, faults: dict[int, Fault], untested: Flags
) -> GaugeHealth:
    """Counts this observation for or against each gauge, except those that it could not test."""
    gauges = []
    for index, (gauge, strain_ue, unjudged) in enumerate(
        zip(health.gauges, observation.strain_ue.tolist(), untested.tolist(), strict=True)
    ):
        shown = faults.get(index)
        fault, streak = gauge.fault, gauge.streak
        if not unjudged and (fault or shown or streak):
            fault, streak = _judge(gauge, shown)
        reported = shown != "silent"
        gauges.append(
            Gauge(
                fault=fault,
                streak=streak,
                has_reported=gauge.has_reported or reported,
                last_ue=strain_ue if reported else None,
            )
        )
    return replace(health, gauges=gauges, last_head_m=observation.head_m)


def _judge(gauge: Gauge, shown: Fault | None) -> tuple[Fault | None, int]:
    if gauge.fault is None:
        if shown is None:
            return None, 0
        return (shown, 0) if gauge.streak + 1 >= _STRIKES else (None, gauge.streak + 1)
    if shown is not None:
        return shown, 0
    # A gauge that merely gave no values has nothing to prove.
    if gauge.fault == "silent" or gauge.streak + 1 >= _RECOVERY:
        return None, 0
    return gauge.fault, gauge.streak + 1
