"""The simulated gates, and the logger files that hold all that was sent of them."""

import json
from collections.abc import Iterator
from dataclasses import replace
from datetime import date
from itertools import count
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from schemas.messages import LOAD_NAMES, Event, Reading
from services.surrogates import load_surrogate, save_surrogate
from twin.simulation.faults import FIELD_FAULTS, Fault
from twin.simulation.gate import SimulatedGate
from twin.simulation.growth import ConstantGap
from twin.simulation.schedule import Schedule
from twin.surrogate.model import Surrogate
from twin.times import DAY_MS, HOUR_MS, MINUTE_MS, from_ms, to_ms

INSTALLED = date(2000, 1, 1)
START_MS = to_ms(date(2020, 6, 1))
# Their readings come from a producer, a few at a time. They cover all four partitions.
SOUND = ("worn", "young", "middling", "spent")
# Likewise, but each is broken for a while, by the fault that is its key.
FRAGILE = {
    "surrogate missing": "modelless",
    "gate unknown": "unlisted",
    "numerical failure": "unstable",
}
# Their files go through `ingest`, and through `ingest --follow`.
FILED, FOLLOWED = "filed", "followed"
STREAMED = (*SOUND, *FRAGILE.values())
GAPS_CM = dict(
    zip((*STREAMED, FILED, FOLLOWED), (330, 40, 190, 360, 250, 300, 210, 320, 280), strict=True)
)

_STORY_DAYS = 120

Item = dict[str, Any]


class Logger:
    """One gate's record, which it gives out in order and writes to its files as it goes."""

    def __init__(self, gate: str, seed: int, folder: Path) -> None:
        self.gate = gate
        self.files: list[Path] = []
        self.events: list[Item] = []
        self.rows = 0
        self.last: Item | None = None
        self._folder = folder
        self._simulated = _simulated(gate, seed)
        self._items = self._record()

    def take(self, rows: int, new_file: bool = False) -> list[Item]:
        """So many readings, and the events among them, as JSON has them."""
        gauges = self._simulated.gauges
        if new_file or not self.files:
            self.files.append(self._folder / f"{self.gate}-{len(self.files):03d}.csv")
            self.files[-1].write_text(",".join(["time", *LOAD_NAMES, *gauges]) + "\n")
        items: list[Item] = []
        lines: list[str] = []
        while len(lines) < rows:
            items.append(item := next(self._items))
            if "event" in item:
                self.events.append(item)
                continue
            cells = [*(item[name] for name in LOAD_NAMES), *item["strain"].values()]
            text = ",".join("" if cell is None else repr(cell) for cell in cells)
            lines.append(f"{item['time']},{text}\n")
            self.last = item
        with self.files[-1].open("a") as file:
            file.writelines(lines)
        self.rows += rows
        return items

    def is_loaded(self) -> bool:
        """Whether the last reading that was given out is from the middle of a lockage."""
        lift_m = load_surrogate(None).full_head_m
        return bool(self.last and self.last["upstream_m"] - self.last["downstream_m"] > lift_m / 2)

    def lockages_between(self, estimated_ms: int, sent_ms: int) -> int:
        """Those after an estimate's that were sent whole, with a reading after them."""
        first_ms = max(estimated_ms + 15 * MINUTE_MS, START_MS + HOUR_MS)
        last_ms = sent_ms - 20 * MINUTE_MS
        return len(self._simulated.lockages_ms(first_ms, last_ms)) if first_ms < last_ms else 0

    def story(self) -> list[Item]:
        """Every event that is to come."""
        return [
            _as_json(event) for event in self._events(START_MS, START_MS + _STORY_DAYS * DAY_MS)
        ]

    def _events(self, start_ms: int, end_ms: int) -> list[Event]:
        inspections = [
            Event(gate=self.gate, time=from_ms(at_ms), event="inspection", gap_cm=round(gap_cm, 1))
            for at_ms in range(START_MS + 9 * HOUR_MS, START_MS + _STORY_DAYS * DAY_MS, 2 * DAY_MS)
            if start_ms <= at_ms < end_ms
            for gap_cm in [float(self._simulated.gap_cm(at_ms))]
        ]
        return sorted(inspections + self._simulated.events(start_ms, end_ms), key=lambda e: e.time)

    def _record(self) -> Iterator[Item]:
        for start_ms in count(START_MS, 6 * HOUR_MS):
            end_ms = start_ms + 6 * HOUR_MS
            readings = self._simulated.readings(start_ms, end_ms).to_messages(self.gate)
            items: list[Event | Reading] = [*self._events(start_ms, end_ms), *readings]
            yield from map(_as_json, sorted(items, key=lambda item: item.time))


def _as_json(item: object) -> Item:
    return msgspec.json.decode(msgspec.json.encode(item))


def _simulated(gate: str, seed: int) -> SimulatedGate:
    """Alerts come and go: gauges die and recover, barges strike, blocks are mended."""
    faults = list(FIELD_FAULTS)
    for day_ms in range(START_MS, START_MS + _STORY_DAYS * DAY_MS, 6 * DAY_MS):
        faults.append(Fault("dead", day_ms + 12 * HOUR_MS, day_ms + 2 * DAY_MS))
        if gate in ("worn", FILED):
            faults.append(Fault("repair", day_ms + 30 * HOUR_MS))
            faults.append(Fault("jump", day_ms + 3 * DAY_MS, size=40))
    return SimulatedGate(
        gate,
        INSTALLED,
        seed=seed,
        growth=ConstantGap(GAPS_CM[gate]),
        # A file must be long enough for `ingest` to be killed in its middle.
        schedule=Schedule(lockages_per_day=12, interval_s=5 if gate == FILED else 60),
        faults=tuple(faults),
    )


def write_events(path: Path, events: list[Item]) -> Path:
    path.write_text("".join(json.dumps(event) + "\n" for event in events))
    return path


def write_surrogate(path: Path, ill_conditioned: bool = False) -> None:
    """The reference leaf's. An ill-conditioned one loads well, and fails at the first lockage."""
    sound = load_surrogate(None)
    fit = sound.fit
    if ill_conditioned:
        # The noise is lost in rounding beside these, and what is left has no Cholesky factor.
        fit = replace(fit, variance_factors=np.full_like(fit.variance_factors, 1e50))
    save_surrogate(Surrogate(fit, sound.gauges, sound.gap_resolution_cm), path)
    # One that is refused here would be another fault than the one that is meant.
    load_surrogate(path)
