"""A simulated gate. Its strains come from the finite-element leaf, not from a surrogate."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from schemas.messages import Event
from schemas.settings.gate import GateSettings
from twin.arrays import Floats, Ints
from twin.readings import Readings
from twin.simulation.chance import Chance
from twin.simulation.faults import KINDS, Fault
from twin.simulation.gauges import Gauges
from twin.simulation.growth import AGES_YEARS, Growth, Wear
from twin.simulation.record import arrivals
from twin.simulation.schedule import Schedule, Timetable
from twin.simulation.site import Site
from twin.structure.leaf import Leaf
from twin.structure.reference import LONGEST_GAP_CM, reference_leaf
from twin.times import DAY_MS, YEAR_MS, from_ms, to_ms

# The first gauges of the standard layout are the ones near the gap, whose loss matters most.
_TELLING_GAUGES = 16
_MISSING_LOADS = {"no-levels": slice(0, 2), "no-temperatures": slice(2, 4)}


@dataclass(frozen=True)
class SimulatedGate:
    """Every reading is a function of the gate and the time, whatever span it is asked in.

    Spans are in milliseconds since 1970. They include their start but not their end.
    """

    name: str
    installed: date
    seed: int = 0
    growth: Growth = field(default_factory=Wear)
    site: Site = field(default_factory=Site)
    schedule: Schedule = field(default_factory=Schedule)
    faults: tuple[Fault, ...] = ()
    noise_ue: float = 5.0
    level_noise_m: float = 0.02
    leaf: Leaf = field(default_factory=reference_leaf, repr=False)

    def __post_init__(self) -> None:
        for fault in self.faults:
            if fault.gauge is not None and fault.gauge not in self.gauges:
                raise ValueError(f"the leaf has no gauge {fault.gauge!r}")

    @property
    def gauges(self) -> tuple[str, ...]:
        return self.leaf.gauges

    @property
    def installed_ms(self) -> int:
        return to_ms(self.installed)

    @cached_property
    def placed_faults(self) -> tuple[Fault, ...]:
        """The faults, with a gauge of its own for each that needs one and names none."""
        order = self._chance.generator("faulty gauges").permutation(self.gauges[:_TELLING_GAUGES])
        return tuple(
            replace(fault, gauge=str(order[number % len(order)]))
            if fault.gauge is None and KINDS[fault.kind].scope == "one gauge"
            else fault
            for number, fault in enumerate(self.faults)
        )

    def settings(self) -> GateSettings:
        """What this gate's owner would know to tell its twin."""
        kinds = {fault.kind for fault in self.faults}
        zeroed = not kinds & {"offsets", "drift", "rezero"}
        return GateSettings(
            installed=self.installed,
            noise_ue=self.noise_ue,
            zeroed=zeroed,
            gain_error=KINDS["gain"].size if zeroed and "gain" in kinds else None,
        )

    def gap_cm(self, time_ms: ArrayLike) -> Floats:
        """The true gap. Wear adds to it once a day, and it stops at the longest gap modelled."""
        time_ms = np.asarray(time_ms, dtype=np.int64)
        gap_cm = np.zeros(time_ms.shape)
        for life, (new_ms, path_cm) in enumerate(self._lives):
            age_years = (time_ms - new_ms) // DAY_MS * DAY_MS / YEAR_MS
            worn_cm = np.interp(age_years, AGES_YEARS, path_cm)
            for jump in self._of_kind("jump"):
                if (struck_ms := jump.began_ms(new_ms)) >= new_ms:
                    worn_cm = worn_cm + jump.amount * (time_ms >= struck_ms)
            gap_cm = np.where((time_ms >= new_ms) | (life == 0), worn_cm, gap_cm)
        return np.minimum(gap_cm, LONGEST_GAP_CM)

    def lockages_ms(self, start_ms: int, end_ms: int) -> Ints:
        """The middle of each lockage that the logger is set to record."""
        return self._timetable.lockages_ms(start_ms, end_ms)

    def events(self, start_ms: int, end_ms: int) -> list[Event]:
        return [
            Event(gate=self.name, time=from_ms(new_ms), event="repair", note="Simulated repair")
            for new_ms, _ in self._lives[1:]
            if start_ms <= new_ms < end_ms
        ]

    def readings(self, start_ms: int, end_ms: int) -> Readings:
        """All that arrives in a span, at once. For a long span `record` needs less memory."""
        measured_ms, stamps_ms = arrivals(
            self._timetable, self.faults, self._chance, start_ms, end_ms
        )
        time_ms, rows = np.unique(measured_ms, return_inverse=True)
        scans = time_ms // self.schedule.interval_ms
        noise = self._chance.rows("noise", scans, 2 + len(self.gauges), "standard_normal")
        loads = self._loads(time_ms)
        strain_ue = self._strain_ue(time_ms, loads)
        strain_ue = self._gauges.read(time_ms, strain_ue, self.noise_ue * noise[:, 2:])
        loads[:, :2] += self.level_noise_m * noise[:, :2]
        for kind, columns in _MISSING_LOADS.items():
            for fault in self._of_kind(kind):
                loads[fault.active(time_ms), columns] = np.nan
        # Rounding, as a logger does, also hides the last bits, which vary with a batch's size.
        return Readings(stamps_ms, loads.round(3)[rows], strain_ue.round(2)[rows], self.gauges)

    def record(self, start_ms: int, end_ms: int) -> Iterator[Readings | Event]:
        """Batches of readings, none of them empty, with the events in their places between."""
        events = {to_ms(event.time): event for event in self.events(start_ms, end_ms)}
        for low, high in pairwise([*sorted({start_ms, *events}), end_ms]):
            if low in events:
                yield events[low]
            for span in self._timetable.batches(low, high):
                if len(readings := self.readings(*span)):
                    yield readings

    def _of_kind(self, kind: str) -> list[Fault]:
        return [fault for fault in self.faults if fault.kind == kind]

    def _loads(self, time_ms: Ints) -> Floats:
        return self.site.loads(time_ms, self._timetable.head_share(time_ms), self._chance)

    def _strain_ue(self, time_ms: Ints, loads: Floats) -> Floats:
        """The true strain at ascending times, with one solve for each spell of the same gap."""
        gap_cm, depth_mm = self.gap_cm(time_ms), np.full(len(time_ms), math.inf)
        for fault in self._of_kind("shallow-gap"):
            depth_mm[fault.active(time_ms)] = fault.amount
        strain_ue = np.empty((len(time_ms), len(self.gauges)))
        changes = np.flatnonzero((gap_cm[1:] != gap_cm[:-1]) | (depth_mm[1:] != depth_mm[:-1])) + 1
        for first, end in pairwise(sorted({0, *changes.tolist(), len(time_ms)})):
            spell = slice(first, end)
            strain_ue[spell] = self.leaf.strain_ue(gap_cm[first], loads[spell], depth_mm[first])
        return strain_ue

    @cached_property
    def _chance(self) -> Chance:
        return Chance(self.seed, self.name)

    @cached_property
    def _timetable(self) -> Timetable:
        return Timetable(self.schedule, self.installed_ms, self._chance)

    @cached_property
    def _gauges(self) -> Gauges:
        return Gauges(
            self.gauges,
            self.placed_faults,
            lambda time_ms: self._strain_ue(time_ms, self._loads(time_ms)),
            self.installed_ms,
            self.schedule.interval_ms,
            self._chance,
        )

    @cached_property
    def _lives(self) -> list[tuple[int, Floats]]:
        """When each set of blocks was new, and its gap month by month."""
        repairs_ms = {fault.began_ms(self.installed_ms) for fault in self._of_kind("repair")}
        return [
            (new_ms, self.growth.path_cm(self._chance.generator("growth", life)))
            for life, new_ms in enumerate([self.installed_ms, *sorted(repairs_ms)])
        ]
