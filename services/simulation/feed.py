"""A fleet's record in the order of sending: the histories, then readings as they fall due."""

import time
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path

from schemas.errors import InputError
from schemas.messages import Event
from services.simulation.tables import TRUTH_HEADER, truth_rows
from twin.readings import Readings
from twin.simulation.gate import SimulatedGate

Batches = Iterator[tuple[str, Readings | Event]]


def now_ms() -> int:
    return time.time_ns() // 1_000_000


def ticks_ms(period_s: float) -> Iterator[int]:
    while True:
        time.sleep(period_s)
        yield now_ms()


class Feed:
    """Keeps count of what it has handed over, and writes the truth as it goes."""

    def __init__(
        self,
        gates: list[SimulatedGate],
        start_ms: Callable[[SimulatedGate], int],
        truth: Path,
    ) -> None:
        self.gates = gates
        self.readings: Counter[str] = Counter()
        self.reached_ms = {gate.name: start_ms(gate) for gate in gates}
        self._truth = truth
        if truth.is_file():
            with truth.open("rb") as file:
                if file.read(len(TRUTH_HEADER)) not in (b"", TRUTH_HEADER):
                    raise InputError(
                        f"{truth} exists, and is not a table of true gaps. "
                        "Name another file with --truth."
                    )
        truth.write_bytes(TRUTH_HEADER)

    def until(self, end_ms: int) -> Batches:
        """All that is new up to this time. A clock that steps back brings nothing new."""
        for gate in self.gates:
            start_ms = self.reached_ms[gate.name]
            if end_ms <= start_ms:
                continue
            for batch in gate.record(start_ms, end_ms):
                yield gate.name, batch
                if isinstance(batch, Readings):
                    self.readings[gate.name] += len(batch)
            self.reached_ms[gate.name] = end_ms
            if rows := truth_rows(gate, start_ms, end_ms):
                with self._truth.open("ab") as file:
                    file.write(rows)
