"""The simulated fleet of `gatetwin demo`: each gate's history, then its live readings."""

import threading
import time
from dataclasses import replace
from datetime import timedelta

from schemas.api import Feed
from schemas.messages import Event
from services.embedded.runtime import Runtime
from services.twins import load_twin
from twin.readings import Readings
from twin.simulation.faults import Fault
from twin.simulation.fleet import simulated_fleet
from twin.simulation.schedule import LOCKAGE_MS, MOST_LOCKAGES_PER_DAY, Schedule
from twin.times import HOUR_MS, MINUTE_MS

# A real lockage takes half an hour, too long to watch. From shortly before the start the
# simulation therefore runs this much faster than the clock that stamps its readings.
_PACE = 6
_HURRIED_BEFORE_START_MS = 15 * MINUTE_MS
# The gates take turns, so each has an estimate long before any history is complete.
_HISTORY_SLICES = 12
_TICK_S = 5.0
_FIRST_LIFE = timedelta(days=20 * 365)


def now_ms() -> int:
    return time.time_ns() // 1_000_000


class Demonstration:
    def __init__(self, start_ms: int) -> None:
        schedule = Schedule(
            lockages_per_day=MOST_LOCKAGES_PER_DAY,
            logging="continuous",
            sparse_until_ms=start_ms - 8 * HOUR_MS,
            sparse_days=90,
        )
        gates = simulated_fleet(start_ms, schedule=schedule)
        dead_gauge = Fault("dead", start_ms - 6 * HOUR_MS)
        gates[1] = replace(gates[1], faults=(*gates[1].faults, dead_gauge))
        # The youngest blocks are the gate's second set.
        renewed = max(gates, key=lambda gate: gate.installed)
        gates[gates.index(renewed)] = replace(
            renewed,
            installed=renewed.installed - _FIRST_LIFE,
            faults=(*renewed.faults, Fault("repair", renewed.installed_ms)),
        )
        self._start_ms = start_ms
        self.gates = {gate.name: gate for gate in gates}
        self._sent_ms = {gate.name: gate.installed_ms for gate in gates}
        # Staggered, so that the gates' lockages end evenly spaced.
        stagger_ms = LOCKAGE_MS // (_PACE - 1) // len(gates)
        self._hurried_from_ms = {
            gate.name: start_ms - _HURRIED_BEFORE_START_MS - number * stagger_ms
            for number, gate in enumerate(gates)
        }
        self.twins = {gate.name: load_twin(gate.name, gate.settings()) for gate in gates}

    def run(self, runtime: Runtime, stop: threading.Event) -> None:
        for name in self.gates:
            runtime.report(name, Feed(catching_up=True))
        for left in reversed(range(_HISTORY_SLICES)):
            for name, gate in self.gates.items():
                if stop.is_set():
                    return
                age_ms = self._start_ms - gate.installed_ms
                runtime.feed(self.due(name, self._start_ms - age_ms * left // _HISTORY_SLICES))
        for name in self.gates:
            runtime.report(name, Feed())
        while not stop.wait(_TICK_S):
            for name in self.gates:
                # After the machine has slept, it catches up an hour at a time.
                runtime.feed(self.due(name, min(now_ms(), self._sent_ms[name] + HOUR_MS)))

    def due(self, name: str, until_ms: int) -> list[tuple[str, Readings | Event]]:
        """What the gate has recorded since it was last asked."""
        hurried_ms, sent_ms = self._hurried_from_ms[name], self._sent_ms[name]
        if until_ms <= sent_ms:
            return []
        self._sent_ms[name] = until_ms
        span = [at + max(at - hurried_ms, 0) * (_PACE - 1) for at in (sent_ms, until_ms)]
        arrivals: list[tuple[str, Readings | Event]] = []
        for arrival in self.gates[name].record(*span):
            if isinstance(arrival, Readings):
                gained_ms = (arrival.time_ms - hurried_ms).clip(0) * (_PACE - 1) // _PACE
                arrival = replace(arrival, time_ms=arrival.time_ms - gained_ms)
            arrivals.append((name, arrival))
        return arrivals
