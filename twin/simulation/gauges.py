"""From true strain to what failing gauges make of it."""

from collections.abc import Callable, Sequence

import numpy as np

from twin.arrays import Floats, Ints
from twin.simulation.chance import Chance
from twin.simulation.faults import Fault
from twin.times import YEAR_MS

# Faults act in the order of the signal's path: the bond, the sensor, the cable, the logger.
_SIGNAL_PATH = (
    "loose", "gain", "offsets", "drift", "rezero", "noisy", "spikes", "stuck", "nans", "dead",
)  # fmt: skip
_SPIKE_UE = (300, 3000)


class Gauges:
    """`truth` gives the true strain (rows, gauges) at any times."""

    def __init__(
        self,
        names: tuple[str, ...],
        faults: Sequence[Fault],
        truth: Callable[[Ints], Floats],
        installed_ms: int,
        interval_ms: int,
        chance: Chance,
    ) -> None:
        self._names = names
        self._faults = sorted(
            (fault for fault in faults if fault.kind in _SIGNAL_PATH),
            key=lambda fault: (_SIGNAL_PATH.index(fault.kind), fault.began_ms(installed_ms)),
        )
        self._truth = truth
        self._installed_ms = installed_ms
        self._interval_ms = interval_ms
        self._chance = chance
        self._first_values_ue: dict[int, Floats] = {}

    def read(self, time_ms: Ints, strain_ue: Floats, noise_ue: Floats) -> Floats:
        # Noise enters after the bond, so a loose gauge has as much of it as a sound one.
        bond = sum(fault.kind == "loose" for fault in self._faults)
        sensed_ue = self._through(range(bond), time_ms, strain_ue) + noise_ue
        return self._through(range(bond, len(self._faults)), time_ms, sensed_ue)

    def _through(self, stages: range, time_ms: Ints, strain_ue: Floats) -> Floats:
        for stage in stages:
            fault = self._faults[stage]
            rows = fault.active(time_ms)
            if rows.any():
                columns = np.array([fault.gauge in (None, name) for name in self._names])
                spoiled_ue = self._spoil(stage, time_ms, strain_ue)
                strain_ue = np.where(rows[:, None] & columns, spoiled_ue, strain_ue)
        return strain_ue

    def _spoil(self, stage: int, time_ms: Ints, strain_ue: Floats) -> Floats | float:
        fault, count = self._faults[stage], len(self._names)
        purpose, size = f"{fault.kind}/{fault.start_ms}", fault.amount
        rng, scans = self._chance.generator(purpose), time_ms // self._interval_ms
        match fault.kind:
            case "loose":
                return size * strain_ue
            case "gain":
                return strain_ue * (1 + size * rng.standard_normal(count))
            case "offsets":
                return strain_ue + size * rng.uniform(0.4, 1, count)
            case "drift":
                years = (time_ms - fault.began_ms(self._installed_ms)) / YEAR_MS
                return strain_ue + np.outer(years, size * rng.standard_normal(count))
            case "rezero":
                return strain_ue - self._first_value_ue(stage)
            case "noisy":
                noise = self._chance.rows(purpose, scans, count, "standard_normal")
                return strain_ue + size * noise
            case "spikes":
                draws = self._chance.rows(purpose, scans, count, "random")
                struck = draws < size
                # A draw that struck is uniform again once it is scaled, and sets the spike too.
                signed = 2 * draws[struck] / size - 1
                spiked_ue = strain_ue.copy()
                spiked_ue[struck] += np.copysign(np.interp(abs(signed), (0, 1), _SPIKE_UE), signed)
                return spiked_ue
            case "stuck":
                return self._first_value_ue(stage)
            case "nans":
                lost = self._chance.rows(purpose, scans, count, "random") < size
                return np.where(lost, np.nan, strain_ue)
        return 0.0

    def _first_value_ue(self, stage: int) -> Floats:
        """What reached a fault at the instant that it began."""
        if stage not in self._first_values_ue:
            time_ms = np.array([self._faults[stage].began_ms(self._installed_ms)])
            self._first_values_ue[stage] = self._through(
                range(stage), time_ms, self._truth(time_ms)
            )
        return self._first_values_ue[stage]
