"""The simulated fleet of `gatetwin demo`: each gate's history, then a story in live readings."""

import threading
import time
from dataclasses import replace
from datetime import timedelta

from msgspec import structs

from schemas.api import Feed
from schemas.lifecycle import Remark
from schemas.messages import Event
from schemas.settings import GateSettings
from schemas.settings.alerts import AlertSettings
from services.embedded.runtime import Runtime
from services.twins import load_twin
from twin.readings import Readings
from twin.simulation.faults import Fault
from twin.simulation.fleet import simulated_fleet
from twin.simulation.gate import SimulatedGate
from twin.simulation.schedule import LOCKAGE_MS, MOST_LOCKAGES_PER_DAY, Schedule
from twin.times import HOUR_MS, MINUTE_MS, SECOND_MS, from_ms

WORN, STRUCK, RENEWED, FAULTY = "lock1-lower", "lock1-upper", "lock2-upper", "lock3-lower"
FAULTY_GAUGE = "quoin_thrust_bay2"
# Each gate's gap, and the second after the start at which one of its lockages ends. That lockage
# raises the alert of a gate with a fault.
_CAST = {
    WORN: (290.0, 30),
    STRUCK: (110.0, 150),
    "lock2-lower": (165.0, 90),
    RENEWED: (20.0, 120),
    FAULTY: (95.0, 60),
    "lock3-upper": (50.0, 190),
}
# The lockages that the twin takes to be sure of each fault.
_LOCKAGES_TO_ALERT = {"jump": 2, "dead": 3}
# So the worn gate's repair falls due while it is rated D, and only the barge is critical.
_LONG_LEAD = AlertSettings(maintenance_lead_years=4.0)
_LOAD_ENDS_MS = 24 * MINUTE_MS + 30 * SECOND_MS

# A real lockage takes half an hour, too long to watch. From shortly before the start the
# simulation therefore runs this much faster than the clock that stamps its readings. Any faster,
# and the twin would take a lockage for a wave.
_PACE = 9
_HURRIED_BEFORE_START_MS = 15 * MINUTE_MS
# The gates take turns, so each has an estimate long before any history is complete.
_HISTORY_SLICES = 12
_TICK_S = 3.0
_FIRST_LIFE = timedelta(days=20 * 365)
_KNOWN = Remark(by="Simulated operator", comment="Known from the gate's history.")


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
        self._start_ms = start_ms
        self.gates: dict[str, SimulatedGate] = {}
        self._hurried_from_ms: dict[str, int] = {}
        for number, (name, (gap_cm, cue_s)) in enumerate(_CAST.items(), start=1):
            growth = "accelerating" if name == WORN else None
            *_, gate = simulated_fleet(
                start_ms, number, schedule=schedule, gap_cm=gap_cm, growth=growth
            )
            # The hurry begins just so that a lockage's load ends on cue.
            cue_ms = start_ms + cue_s * SECOND_MS
            began_ms = cue_ms + (_PACE - 1) * _HURRIED_BEFORE_START_MS
            began_ms -= (began_ms - gate.installed_ms) % LOCKAGE_MS
            gained_ms = began_ms + _LOAD_ENDS_MS - cue_ms
            self._hurried_from_ms[name] = cue_ms - gained_ms // (_PACE - 1)
            self.gates[name] = _in_its_part(gate, began_ms)
        self._sent_ms = {name: gate.installed_ms for name, gate in self.gates.items()}
        self.twins = {name: load_twin(name, _settings(gate)) for name, gate in self.gates.items()}

    @property
    def story(self) -> list[str]:
        def at(name: str) -> str:
            return f"{from_ms(self._start_ms + _CAST[name][1] * SECOND_MS):%H:%M:%S} UTC"

        return [
            f"All is simulated: {RENEWED} is healthy, and {WORN} is due for repair.",
            f"A gauge on {FAULTY} has just died: its alert comes after a minute ({at(FAULTY)}).",
            f"A barge has just struck {STRUCK}: the next lockage confirms it and raises the alarm, "
            f"after two and a half minutes ({at(STRUCK)}).",
        ]

    def run(self, runtime: Runtime, stop: threading.Event) -> None:
        for name in self.gates:
            runtime.report(name, Feed(catching_up=True))
        for left in reversed(range(_HISTORY_SLICES)):
            for name, gate in self.gates.items():
                if stop.is_set():
                    return
                age_ms = self._start_ms - gate.installed_ms
                runtime.feed(self.due(name, self._start_ms - age_ms * left // _HISTORY_SLICES))
        # Old news must not drown the story. The repair is left for the visitor to acknowledge.
        for alert in runtime.book.alerts("active"):
            if alert.kind in ("rating", "remaining_life"):
                runtime.book.acknowledge(alert.id, _KNOWN)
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


def _settings(gate: SimulatedGate) -> GateSettings:
    if gate.name == WORN:
        return structs.replace(gate.settings(), alerts=_LONG_LEAD)
    return gate.settings()


def _in_its_part(gate: SimulatedGate, cue_began_ms: int) -> SimulatedGate:
    """The gate with its fault, timed for the lockage that begins at this simulated time."""

    def fault(kind: str, gauge: str | None = None) -> Fault:
        return Fault(kind, cue_began_ms - (_LOCKAGES_TO_ALERT[kind] - 1) * LOCKAGE_MS, gauge=gauge)

    if gate.name == RENEWED:
        faults = (*gate.faults, Fault("repair", gate.installed_ms))
        return replace(gate, installed=gate.installed - _FIRST_LIFE, faults=faults)
    added = {STRUCK: [fault("jump")], FAULTY: [fault("dead", FAULTY_GAUGE)]}
    return replace(gate, faults=(*gate.faults, *added.get(gate.name, [])))
