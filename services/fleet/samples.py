"""What a worker writes to InfluxDB beside the messages' path: the present, and raw readings.

None of it is the only copy of anything, so no failure here holds up a reading.
"""

import asyncio
import logging
from collections import deque
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import astuple, dataclass

from msgspec.structs import replace

from schemas.api import GateStatus
from schemas.errors import InputError
from services.fleet.gates import differs_in_substance
from services.fleet.outcome import RawReadings
from services.fleet.progress import Progress
from services.fleet.records import Records
from services.fleet.troubles import Well, clock_ms
from services.fleet.watch import TICK_S, Watch
from services.influx import points
from services.influx.database import Database, Unavailable
from services.influx.recency import Recency
from twin.times import HOUR_MS

STATUS_MS = 30_000
PIPELINE_MS = 10_000
# The timer's view is no longer the present when Kafka has not confirmed it for this long.
CONFIRMED_MS = 5_000
# Values of raw readings that may wait, at eight bytes each.
MOST_VALUES = 4_000_000
_VALUES_PER_WRITE = 200_000
_GATES_PER_WRITE = 100
_FLUSH_S = 5.0
# Statuses that are merely due again are spread over at least this many of the timer's looks.
_ROUNDS_FOR_ALL = 20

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

    def __init__(
        self, database: Database, watch: Watch, records: Records, recent_days: float
    ) -> None:
        self._database = database
        self._watch = watch
        self._records = records
        self._recency = Recency(recent_days)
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
        changed, stale = [], []
        for gate, status in self._watch.statuses.items():
            last, at_ms = self._written.get(gate, (None, 0))
            if last is None or (status is not last and differs_in_substance(last, status)):
                changed.append(gate)
            elif abs(now_ms - at_ms) >= STATUS_MS:
                stale.append(gate)
        most = max(_GATES_PER_WRITE, len(self._watch.statuses) // _ROUNDS_FOR_ALL)
        due = changed + sorted(stale, key=lambda gate: self._written[gate][1])[:most]
        for first in range(0, len(due), _GATES_PER_WRITE):
            # A write takes a while, in which a gate may change or go to another worker.
            own, now_ms = self._watch.statuses, clock_ms()
            statuses = [own[gate] for gate in due[first : first + _GATES_PER_WRITE] if gate in own]
            lines = [
                line
                for status in statuses
                for line in points.status_lines(
                    now_ms,
                    self._news(status, now_ms),
                    records.of_gate[status.gate],
                    past=self._recency.is_past(status, now_ms),
                )
            ]
            await _write(self._database, lines, recent=True)
            self._written |= {status.gate: (status, now_ms) for status in statuses}
        return bool(due)

    def _news(self, status: GateStatus, now_ms: int) -> GateStatus:
        """Without the forecast, which is most of the lines, if this hour's points have it."""
        last, at_ms = self._written.get(status.gate, (None, 0))
        if (
            not (last and last.estimate and status.estimate)
            or at_ms // HOUR_MS != now_ms // HOUR_MS
        ):
            return status
        if last.estimate.forecast != status.estimate.forecast:
            return status
        return replace(status, estimate=replace(status.estimate, forecast=None))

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
        self._flushing = asyncio.Lock()
        self._flushes: set[asyncio.Task[None]] = set()
        self.dropped = 0

    async def add(self, arrived: Iterable[RawReadings]) -> None:
        oldest_ms = self._database.oldest_ms(clock_ms())
        for raw in arrived:
            if points.has_new_step(raw.before_ms, raw.after_ms, oldest_ms):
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

    async def try_flush(self) -> None:
        """As far as that works, and does not take long."""
        if not (self._failing or self._flushes):
            # The write goes on, and a failure of it leaves the readings to `run`.
            flush = asyncio.create_task(self._flush_quietly())
            self._flushes.add(flush)
            flush.add_done_callback(self._flushes.discard)
            await asyncio.wait([flush], timeout=_FLUSH_S)

    async def _flush_quietly(self) -> None:
        with suppress(Unavailable, InputError):
            await self.flush()

    async def flush(self) -> None:
        async with self._flushing:
            await self._flush()

    async def _flush(self) -> None:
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
