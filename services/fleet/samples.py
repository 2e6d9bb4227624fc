"""What a worker writes to InfluxDB beside the messages' path: the present, and raw readings.

None of it is the only copy of anything, so no failure here holds up a reading.
"""

import asyncio
import logging
from collections import deque
from contextlib import suppress
from dataclasses import astuple, dataclass

from schemas.api import GateStatus
from services.fleet.gates import differs_in_substance
from services.fleet.outcome import Outcome, RawReadings
from services.fleet.progress import Progress
from services.fleet.records import Records
from services.fleet.troubles import Well, clock_ms
from services.fleet.watch import TICK_S, Watch
from services.influx import points
from services.influx.database import Database

STATUS_MS = 30_000
PIPELINE_MS = 10_000
# The timer's view is no longer the present when Kafka has not confirmed it for this long.
CONFIRMED_MS = 5_000
# Values of raw readings that may wait, at eight bytes each.
MOST_VALUES = 4_000_000
_VALUES_PER_WRITE = 200_000
_GATES_PER_WRITE = 100

log = logging.getLogger(__name__)


async def _write(database: Database, lines: list[str], *, recent: bool) -> None:
    if lines:
        for refusal in await asyncio.to_thread(database.write, lines, recent):
            log.warning("%s", refusal)


@dataclass(frozen=True)
class _Sampled:
    progress: Progress
    counts: tuple[int, ...]
    at_ms: int


class Present:
    """Statuses, the pipeline's figures, and what people did about alerts."""

    def __init__(self, database: Database, watch: Watch, records: Records) -> None:
        self._database = database
        self._watch = watch
        self._records = records
        self._written: dict[str, tuple[GateStatus, int]] = {}
        self._sampled: dict[int, _Sampled] = {}

    async def run(self, well: Well) -> None:
        while True:
            looked_ms = self._watch.looked_ms
            # Without a sample the dashboards show a gate as not watched, which it then is.
            if looked_ms is not None and clock_ms() - looked_ms < CONFIRMED_MS:
                wrote = [await part() for part in (self._handlings, self._pipeline, self._statuses)]
                if any(wrote) or not self._watch.progress:
                    well()
            await asyncio.sleep(TICK_S / 2)

    async def _statuses(self) -> bool:
        records, now_ms = self._records, clock_ms()
        if not records.complete or self._watch.stuck(now_ms):
            return False
        for gate in records.changed:
            self._written.pop(gate, None)
        records.changed.clear()
        due = [gate for gate, one in self._watch.statuses.items() if self._is_due(one, now_ms)]
        for first in range(0, len(due), _GATES_PER_WRITE):
            # A write takes a while, in which a gate may change or go to another worker.
            own, now_ms = self._watch.statuses, clock_ms()
            statuses = [own[gate] for gate in due[first : first + _GATES_PER_WRITE] if gate in own]
            lines = [
                line
                for status in statuses
                for line in points.status_lines(now_ms, status, records.of_gate[status.gate])
            ]
            await _write(self._database, lines, recent=True)
            self._written |= {status.gate: (status, now_ms) for status in statuses}
        return bool(due)

    def _is_due(self, status: GateStatus, now_ms: int) -> bool:
        if status.gate not in self._written:
            return True
        last, at_ms = self._written[status.gate]
        return abs(now_ms - at_ms) >= STATUS_MS or (
            status is not last and differs_in_substance(last, status)
        )

    async def _pipeline(self) -> bool:
        now_ms, lines, sampled = clock_ms(), [], {}
        for partition, progress in self._watch.progress.items():
            last = self._sampled.get(partition)
            if last is None or last.progress is not progress:
                last = _Sampled(progress, (0, 0, 0, 0), progress.taken_ms)
            elif abs(now_ms - last.at_ms) < PIPELINE_MS:
                continue
            sampled[partition] = now = _Sampled(progress, astuple(progress.counts), now_ms)
            messages, readings, estimates, letters = (
                count - before for count, before in zip(now.counts, last.counts, strict=True)
            )
            seconds = max(now_ms - last.at_ms, 1) / 1_000
            lines += points.pipeline_lines(
                now_ms, self._watch.name, partition, progress.lag,
                messages, readings, estimates, letters, seconds,
            )  # fmt: skip
        await _write(self._database, lines, recent=True)
        self._sampled |= sampled
        return bool(lines)

    async def _handlings(self) -> bool:
        unwritten = self._records.unwritten
        own = {gate: list(its) for gate, its in unwritten.items() if gate in self._watch.statuses}
        lines = points.handling_lines(record for its in own.values() for record in its)
        await _write(self._database, lines, recent=False)
        for gate, its in own.items():
            del unwritten[gate][: len(its)]
            if not unwritten[gate]:
                del unwritten[gate]
        return bool(lines)


class Raw:
    """Raw readings on their way. A back-fill waits for room, unless InfluxDB refuses them."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._waiting: deque[RawReadings] = deque()
        self._values = 0
        self._failing = False
        self._written = asyncio.Event()
        self.dropped = 0

    async def add(self, outcome: Outcome) -> None:
        oldest_ms = self._database.oldest_ms(clock_ms())
        for raw in outcome.raw:
            if raw.after_ms is not None and raw.after_ms >= oldest_ms:
                self._waiting.append(raw)
                self._values += raw.values
        if self._values > MOST_VALUES and not self._failing:
            self._written.clear()
            with suppress(TimeoutError):
                await asyncio.wait_for(self._written.wait(), 2 * TICK_S)
        while self._values > MOST_VALUES * (1 if self._failing else 2):
            self.dropped += len(self._take().readings)

    async def run(self, well: Well) -> None:
        while True:
            if self._waiting:
                await self.flush()
                well()
            await asyncio.sleep(TICK_S / 2)

    async def flush(self) -> None:
        while self._waiting:
            batch, values = [], 0
            while self._waiting and values < _VALUES_PER_WRITE:
                batch.append(self._take())
                values += batch[-1].values
            try:
                lines = await asyncio.to_thread(self._lines, batch)
                await _write(self._database, lines, recent=True)
                self._failing = False
            except BaseException:
                self._failing = True
                self._waiting.extendleft(reversed(batch))
                self._values += values
                raise
            finally:
                self._written.set()

    def _take(self) -> RawReadings:
        raw = self._waiting.popleft()
        self._values -= raw.values
        return raw

    def _lines(self, batch: list[RawReadings]) -> list[str]:
        oldest_ms = self._database.oldest_ms(clock_ms())
        return [
            line
            for raw in batch
            for line in points.reading_lines(
                raw.gate, raw.readings, raw.before_ms, raw.after_ms, oldest_ms
            )
        ]
