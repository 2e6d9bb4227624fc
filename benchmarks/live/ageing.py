"""One gate's memory and stored state over a simulated life, without any server."""

import asyncio
import tracemalloc
from collections.abc import Iterator

from benchmarks.live.traffic import INSTALLED
from schemas.messages import Event
from schemas.settings import GateSettings
from schemas.state.gate import GateState
from services.fleet.ledger import Entry, Ledger
from services.twins import load_twin
from twin.simulation.faults import FIELD_FAULTS
from twin.simulation.gate import SimulatedGate
from twin.simulation.schedule import Schedule
from twin.step import Twin, advance, start
from twin.times import DAY_MS, YEAR_MS

_AGES = {
    "1 month": 30 * DAY_MS,
    "1 year": YEAR_MS,
    "10 years": 10 * YEAR_MS,
    "40 years": 40 * YEAR_MS,
}


class _Table(dict[str, bytes]):
    async def put(self, partition: int, key: str, value: bytes | None) -> None:
        self[key] = value or b""


def sizes() -> Iterator[tuple[str, int, int]]:
    """For each age: the most stored bytes so far, and the bytes in memory with that state."""
    # A lockage every ten days.
    schedule = Schedule(lockages_per_day=0.1, interval_s=30)
    gate = SimulatedGate("g", INSTALLED, schedule=schedule, faults=FIELD_FAULTS)
    twin = load_twin("g", GateSettings(installed=INSTALLED))
    state, done_ms, largest = start(twin), gate.installed_ms, _Table()
    for age, age_ms in _AGES.items():
        first_ms, done_ms = done_ms, gate.installed_ms + round(age_ms)
        for readings in gate.record(first_ms, done_ms):
            if isinstance(readings, Event):
                state = advance(twin, state, readings).state
                continue
            # Cut in the middle of lockages, where a state is largest.
            for first in range(0, len(readings), 250):
                state = advance(twin, state, readings[first : first + 250]).state
                if _bytes(table := _stored(state)) > _bytes(largest):
                    largest = table
        yield age, _bytes(largest), _bytes(largest) + _loaded_bytes(twin, largest)


def _stored(state: GateState) -> _Table:
    """With a whole state and a change."""
    table = _Table()
    ledger = Ledger(table, 0, 1)
    for offset in range(2):
        ledger.update("g", Entry(state, offset))
        asyncio.run(ledger.checkpoint())
    return table


def _bytes(table: _Table) -> int:
    return sum(len(key) + len(value) for key, value in table.items())


def _loaded_bytes(twin: Twin, table: _Table) -> int:
    tracemalloc.start()
    own = load_twin(twin.gate, twin.settings)
    held = own, own.gaps_cm, own.strain_limits_ue, Ledger(table, 0, 1).load("g")
    size, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    del held
    return size
