"""Simulated gates that log every second, as messages that cost the sender next to nothing.

All gates go through the same record of back-to-back lockages, each from its own place in it.
"""

from datetime import date

import msgspec

from schemas.settings import GateSettings
from services.twins import load_twin
from twin.simulation.faults import FIELD_FAULTS
from twin.simulation.gate import SimulatedGate
from twin.simulation.growth import ConstantGap
from twin.simulation.schedule import LOCKAGE_MS, MOST_LOCKAGES_PER_DAY, Schedule
from twin.step import advance, start
from twin.times import DAY_MS, SECOND_MS, from_ms

INSTALLED = date(2005, 3, 1)
FAULTS = tuple(fault for fault in FIELD_FAULTS if fault.kind in ("offsets", "gain", "drift"))

_LOCKAGES = 4
_HISTORY_STEP = 60


class Traffic:
    """A gate's readings go by their second. Every other gate ends a lockage within `span_s`."""

    def __init__(self, gates: int, span_s: int, zero_ms: int) -> None:
        self.gates = [f"gate-{number:05d}" for number in range(gates)]
        self._zero_ms = zero_ms
        schedule = Schedule(MOST_LOCKAGES_PER_DAY, interval_s=1, logging="continuous")
        simulated = SimulatedGate(
            "g", INSTALLED, growth=ConstantGap(120), schedule=schedule, faults=FAULTS
        )
        first_ms = simulated.installed_ms + 5_000 * DAY_MS
        record = simulated.readings(first_ms, first_ms + _LOCKAGES * LOCKAGE_MS)
        self.gauges = len(record.gauges)
        self._tails = [
            b'","upstream_m"' + msgspec.json.encode(reading).partition(b'"upstream_m"')[2]
            for reading in record.to_messages("g")
        ]

        twin, per_lockage = load_twin("g", GateSettings()), LOCKAGE_MS // SECOND_MS
        state = advance(twin, start(twin), record[:per_lockage]).state
        end = per_lockage
        while not (step := advance(twin, state, record[end : end + 1])).estimates:
            state, end = step.state, end + 1

        # For each gate: in how many seconds its second lockage ends. Below zero it is over.
        self.ends_s = [
            number * span_s // gates if number % 2 else -1 - number % 600 for number in range(gates)
        ]
        self._rows = [end - end_s for end_s in self.ends_s]
        self._keys = [gate.encode() for gate in self.gates]
        self._stamps: dict[int, bytes] = {}

    def reading(self, number: int, second: int) -> tuple[bytes, bytes]:
        """The value and the key."""
        if (stamp := self._stamps.get(second)) is None:
            time = from_ms(self._zero_ms + second * SECOND_MS)
            stamp = self._stamps[second] = f"{time:%Y-%m-%dT%H:%M:%SZ}".encode()
        key, tail = (
            self._keys[number],
            self._tails[(self._rows[number] + second) % len(self._tails)],
        )
        return b'{"gate":"%b","time":"%b%b' % (key, stamp, tail), key

    def history(self, number: int) -> tuple[bytes, bytes]:
        """One message with a reading a minute before second 0, from before the first lockage."""
        seconds = range(-1, -self._rows[number], -_HISTORY_STEP)
        values = [self.reading(number, second)[0] for second in reversed(seconds)]
        return b"[%b]" % b",".join(values), self._keys[number]
