"""From a logger's readings to the strains that the network reads, one set a lockage.

The twin's own parts find and average the lockages. They are given the head that the strains show
in place of the water levels, which are never looked at.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import chain, compress, pairwise

import numpy as np

from schemas.settings import GateSettings
from schemas.state.diagnosis import Window
from twin.arrays import Flags, Floats
from twin.diagnosis import gauges
from twin.diagnosis.lockages import Lockage, find_lockages
from twin.diagnosis.observation import observe
from twin.diagnosis.ordering import Admission, admit_record
from twin.readings import Readings
from twin.studies.network.examples import LOADED_SHARE
from twin.studies.network.head import HeadGauge
from twin.surrogate.runs import Runs
from twin.times import DAY_MS, MINUTE_MS

# Offsets are taken to hold still for a sitting: readings without such a break, for at most a day.
_BREAK_MS, _LONGEST_SITTING_MS = 90 * MINUTE_MS, DAY_MS
# An average of many readings has little noise left, but other errors that do not average out.
_LEAST_NOISE_SHARE = 0.5
# One network serves all sightings, so it is trained for the noisier ones.
_NOISE_QUANTILE = 0.75


@dataclass(frozen=True)
class Sighting:
    time_ms: int
    # Under load, less the strain at rest unless the gauges are zeroed. NaN for a faulty gauge.
    strain_ue: Floats
    noise_ue: float
    # False for a sitting in which gauges with offsets showed no change of load.
    loaded: bool = True


@dataclass(frozen=True)
class Observed:
    readings: int
    # Those that give a value in most sightings. The sightings hold no others.
    gauges: tuple[str, ...]
    # Of a sighting, which may be an average of readings or a difference of two.
    noise_ue: float
    sightings: list[Sighting]


def observe_record(batches: Iterable[Readings], runs: Runs, settings: GateSettings) -> Observed:
    """For batches that are oldest first, and have the gauges of the runs."""
    batches = iter(batches)
    if (first := next(batches, None)) is None:
        return Observed(0, runs.gauges, settings.noise_ue, [])
    head = HeadGauge.of(runs, settings.noise_ue, _mostly_given(first.strain_ue))
    observer = _Observer(head, runs.gauges, settings)
    for admission in admit_record(chain([first], batches), settings.installed):
        observer.take(admission)
    if not (sightings := observer.finish()):
        return Observed(observer.readings, runs.gauges, settings.noise_ue, [])
    telling = [one for one in sightings if one.loaded] or sightings
    given = _mostly_given(np.array([one.strain_ue for one in telling]))
    return Observed(
        observer.readings,
        tuple(compress(runs.gauges, given)),
        float(np.quantile([one.noise_ue for one in telling], _NOISE_QUANTILE)),
        [replace(one, strain_ue=one.strain_ue[given]) for one in sightings],
    )


def _mostly_given(strain_ue: Floats) -> Flags:
    """All gauges, if none is."""
    given = np.mean(np.isfinite(strain_ue) & (strain_ue != 0), axis=0) >= 0.5
    return given if given.any() else ~given


class _Observer:
    """Takes batches of readings, oldest first, and keeps no more than one sitting of them."""

    def __init__(self, head: HeadGauge, names: tuple[str, ...], settings: GateSettings) -> None:
        self._head, self._settings = head, settings
        self._window, self._health = Window(), gauges.new_health(names)
        self._sitting: list[Readings] = []
        self._sightings: list[Sighting] = []
        self.readings = 0

    def take(self, admission: Admission) -> None:
        admitted = admission.readings
        self.readings += len(admitted)
        breaks = np.flatnonzero(np.diff(admitted.time_ms) > _BREAK_MS) + 1
        for start, stop in pairwise([0, *breaks.tolist(), len(admitted)]):
            self._extend(admitted[start:stop])
        if admission.turned_back is not None:
            wrong_ms, _ = admission.turned_back
            self._close_sitting()
            self._window = Window()
            # What was dated ahead would pass for the latest.
            self._sightings = [one for one in self._sightings if one.time_ms < wrong_ms]

    def finish(self) -> list[Sighting]:
        self._close_sitting()
        return sorted(self._sightings, key=lambda sighting: sighting.time_ms)

    def _extend(self, unbroken: Readings) -> None:
        while len(unbroken):
            time_ms = unbroken.time_ms
            if self._sitting and time_ms[0] - self._sitting[-1].time_ms[-1] > _BREAK_MS:
                self._close_sitting()
            began_ms = (self._sitting[0] if self._sitting else unbroken).time_ms[0]
            if fitting := int(np.searchsorted(time_ms, began_ms + _LONGEST_SITTING_MS)):
                self._sitting.append(unbroken[:fitting])
            if len(unbroken := unbroken[fitting:]):
                self._close_sitting()

    def _close_sitting(self) -> None:
        if not self._sitting:
            return
        readings, self._sitting = Readings.concatenate(self._sitting), []
        zeroed, head = self._settings.zeroed, self._head
        loads = np.zeros_like(readings.loads)
        loads[:, 0] = (head.zeroed_m if zeroed else head.above_least_m)(readings.strain_ue)
        self._window, found = find_lockages(
            self._window, replace(readings, loads=loads), head.full_head_m, zeroed
        )
        for lockage in found:
            if isinstance(lockage, Lockage):
                self._sightings.append(self._sighting(lockage))
        if not (loads[:, 0] > LOADED_SHARE * head.full_head_m).any():
            # Zeroed gauges are read all the same: their sign may be wrong, or their zero.
            time_ms, strain_ue = int(readings.time_ms[-1]), readings.strain_ue[-1].copy()
            self._sightings.append(Sighting(time_ms, strain_ue, self._settings.noise_ue, zeroed))

    def _sighting(self, lockage: Lockage) -> Sighting:
        observation = observe(lockage, self._head.full_head_m, self._settings.noise_ue)
        noise_ue = gauges.usual_noise_ue(observation, self._settings.noise_ue)
        faults = gauges.own_faults(self._health, observation, noise_ue)
        untested = np.zeros(len(observation.strain_ue), dtype=bool)
        self._health = gauges.review_gauges(self._health, observation, faults, untested)
        strain_ue = observation.strain_ue.copy()
        strain_ue[list(faults)] = np.nan
        share = max(float(np.sqrt(np.median(observation.noise_share))), _LEAST_NOISE_SHARE)
        return Sighting(observation.time_ms, strain_ue, share * noise_ue)
