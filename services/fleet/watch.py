"""A worker's timer: it finds silent gates, and publishes statuses and heartbeats.

It only reads the gates' states, and has a producer of its own, so nothing that fails here can
touch the readings. A silence goes to the gate's partition and is applied there like any message:
a crash then repeats it with the same time, and so with the same alert.
"""

import asyncio
import logging
import os
import socket
import time
from collections import defaultdict
from collections.abc import AsyncIterator, Callable, Mapping
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass
from typing import NamedTuple

import msgspec
from aiokafka import AIOKafkaProducer
from msgspec.structs import replace

from schemas.api import GateStatus
from schemas.errors import InputError
from schemas.heartbeat import HEARTBEAT_KEY, Heartbeat
from schemas.settings import Settings
from services.fleet.backlog import Backlog
from services.fleet.gates import Arrears, Watched, differs_in_substance, unreported
from services.fleet.ledger import Ledger
from services.fleet.outcome import SILENCE_HEADER, Batch
from services.fleet.producer import close_producer, open_producer
from services.fleet.progress import STUCK_MS, Progress
from services.fleet.roster import Roster
from services.fleet.share import Share
from services.fleet.tail import impatient
from services.fleet.topics import Topics, reaching
from services.fleet.troubles import Well, clock_ms
from twin.step import Twin
from twin.times import MINUTE_MS, from_ms

TICK_S = 1.0
HEARTBEAT_MS = 3_000
# A status that changed only in its counts waits, so that a fleet sends about this many a second.
_STATUSES_PER_S = 30
_LONGEST_WAIT_MS = 30_000
# Puts right what a stalled worker may have sent late.
_REPEAT_MS = 10 * MINUTE_MS
_RELOAD_MS = MINUTE_MS
_GATES_PER_BREATH = 200
_CANNOT_RUN = "The gate's twin cannot run."

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class _Published:
    status: GateStatus
    at_ms: int


class _Broken(NamedTuple):
    status: GateStatus
    at_ms: int
    twin: Twin | None


class Watch:
    def __init__(
        self, settings: Settings, partitions: int, roster: Roster, backlog: Backlog
    ) -> None:
        self._settings = settings
        self._kafka = impatient(settings.kafka)
        self._topics = Topics.named(settings.kafka.prefix)
        self._partitions = partitions
        self._roster = roster
        self._backlog = backlog
        self._gates_of: dict[int, list[str]] = defaultdict(list)
        for gate in settings.gates:
            self._gates_of[roster.home(gate)].append(gate)
        self._wait_ms = min(1_000 * len(settings.gates) // _STATUSES_PER_S, _LONGEST_WAIT_MS)
        self._watched: dict[str, Watched] = {}
        self._broken: dict[str, _Broken] = {}
        self._published: dict[str, _Published] = {}
        self._kafka_back_ms: int | None = None
        self._beaten_ms = 0
        self._worked_ms = clock_ms()
        self.name = f"{socket.gethostname()}-{os.getpid()}"
        # Of this worker's gates and partitions. The dictionaries are replaced, never changed.
        self.statuses: dict[str, GateStatus] = {}
        self.progress: dict[int, Progress] = {}
        # When Kafka last answered, and so confirmed them.
        self.looked_ms: int | None = None
        # Whether some gates' states are older than statuses that have been published.
        self.replaying = False

    def count(self, batch: Batch) -> None:
        self._worked_ms = clock_ms()
        if progress := self.progress.get(batch.partition):
            counts = progress.counts
            counts.messages += len(batch.messages)
            for outcome in batch.outcomes:
                counts.readings += outcome.readings
                counts.estimates += len(outcome.estimates)
                counts.dead_letters += len(outcome.faults)

    def stuck(self, now_ms: int) -> str | None:
        waiting = sum(one.lag for one in self.progress.values() if not one.level)
        if not waiting or now_ms - self._worked_ms < STUCK_MS:
            return None
        return (
            f"Worker {self.name} has stopped working off the readings, which wait in Kafka. "
            "Its log says why; as a rule InfluxDB does not take its writes."
        )

    async def run(self, shares: Callable[[], Mapping[int, Share] | None], well: Well) -> None:
        """Until it fails. `shares` gives None while partitions are changing hands."""
        async with self._producing() as producer:
            while True:
                began_s, own = time.monotonic(), shares()
                async with reaching(self._kafka, self._kafka.timeout_s):
                    ends = await self._backlog.ends(range(self._partitions))
                if own is not None and await self._look(own, ends, shares):
                    await self._publish(producer)
                    self.looked_ms = clock_ms()
                well()
                await asyncio.sleep(max(TICK_S - (time.monotonic() - began_s), TICK_S / 10))

    @asynccontextmanager
    async def _producing(self) -> AsyncIterator[AIOKafkaProducer]:
        producer = await open_producer(self._kafka)
        if self.looked_ms is not None:
            self._kafka_back_ms = clock_ms()
        try:
            yield producer
        finally:
            await close_producer(producer)

    def take_over(self, shares: Mapping[int, Share]) -> None:
        """Whoever had these partitions may have published later statuses, or older ones."""
        now_ms = clock_ms()
        self._published, self._beaten_ms = {}, 0
        self.replaying = any(share.replaying for share in shares.values())
        self._worked_ms = now_ms
        self.progress = {p: self.progress.get(p) or Progress(now_ms) for p in shares}
        own = {gate for partition in shares for gate in self._gates_of[partition]}
        self._watched = {gate: one for gate, one in self._watched.items() if gate in own}
        self.statuses = {gate: one for gate, one in self.statuses.items() if gate in own}

    async def _look(
        self,
        own: Mapping[int, Share],
        ends: Mapping[int, int],
        shares: Callable[[], Mapping[int, Share] | None],
    ) -> bool:
        """False if the partitions changed hands meanwhile."""
        statuses: dict[str, GateStatus] = {}
        replaying = False
        for partition, share in own.items():
            ledger = share.ledger
            if shares() is not own:
                return False
            self.progress[partition].look(ledger.next_offset, ends[partition], clock_ms())
            if share.replaying:
                # Their statuses would go back in time.
                replaying = True
                continue
            for gate in self._gates_of[partition]:
                statuses[gate] = self._status(gate, ledger, clock_ms())
                if len(statuses) % _GATES_PER_BREATH == 0:
                    await asyncio.sleep(0)
                    if shares() is not own:
                        return False
        if shares() is not own:
            return False
        if not any(one.lag for one in self.progress.values()):
            self._worked_ms = clock_ms()
        self.statuses, self.replaying = statuses, replaying
        return True

    def _status(self, gate: str, ledger: Ledger, now_ms: int) -> GateStatus:
        behind, broken = gate in ledger.behind, self._broken.pop(gate, None)
        fault = self._roster.fault(gate)
        mended = broken is not None and self._roster.loaded(gate) is not broken.twin
        if broken is None or now_ms - broken.at_ms > _RELOAD_MS or mended:
            try:
                twin, state = self._roster.twin(gate), self._roster.entry(gate, ledger).state
                watched = self._watched.get(gate)
                if watched is None or watched.twin is not twin:
                    watched = self._watched[gate] = Watched(twin, state, now_ms)
                error = fault and f"{_CANNOT_RUN} {fault[1]}"
                return watched.look(
                    state, now_ms, Arrears(ledger.dead_lettered(gate), behind, error)
                )
            except Exception as failure:
                if not isinstance(failure, InputError | OSError):
                    log.exception("Gate %s has no status", gate)
                self._watched.pop(gate, None)
                status = unreported(gate, self._settings.gates[gate], [f"{_CANNOT_RUN} {failure}"])
                status = _with_what_is_stored(status, ledger)
                broken = _Broken(status, now_ms, self._roster.loaded(gate))
        if broken.status.dead_lettered != (count := ledger.dead_lettered(gate)):
            broken = broken._replace(status=replace(broken.status, dead_lettered=count))
        self._broken[gate] = broken
        return broken.status

    async def _publish(self, producer: AIOKafkaProducer) -> None:
        now_ms, published = clock_ms(), self._published
        due = {gate: one for gate, one in self.statuses.items() if self._is_due(one, now_ms)}
        records: list[tuple[str, object]] = list(due.items())
        if abs(now_ms - self._beaten_ms) >= HEARTBEAT_MS:
            self._beaten_ms = now_ms
            records += [(f"{HEARTBEAT_KEY}{p}", self._heartbeat(p, now_ms)) for p in self.progress]
        silent = [
            (partition, watched, silence)
            for partition, progress in self.progress.items()
            if progress.level
            for gate in self._gates_of[partition]
            if (watched := self._watched.get(gate))
            and (silence := watched.silence_to_send(now_ms, self._kafka_back_ms))
        ]
        try:
            async with reaching(self._kafka, self._kafka.timeout_s):
                deliveries = [
                    await producer.send(
                        self._topics.readings,
                        msgspec.json.encode(silence),
                        key=silence.gate.encode(),
                        partition=partition,
                        headers=[(SILENCE_HEADER, b"1")],
                    )
                    for partition, _, silence in silent
                ]
                deliveries += [
                    await producer.send(self._topics.status, msgspec.json.encode(one), key.encode())
                    for key, one in records
                ]
                await asyncio.gather(*deliveries)
        except Exception:
            # Should one have arrived after all, the twin makes nothing of a second.
            for _, watched, _ in silent:
                watched.sending_failed()
            raise
        published |= {gate: _Published(status, now_ms) for gate, status in due.items()}

    def _is_due(self, status: GateStatus, now_ms: int) -> bool:
        last = self._published.get(status.gate)
        if last is None or (waited_ms := abs(now_ms - last.at_ms)) > _REPEAT_MS:
            return True
        return status is not last.status and (
            waited_ms >= self._wait_ms or differs_in_substance(last.status, status)
        )

    def _heartbeat(self, partition: int, now_ms: int) -> Heartbeat:
        progress = self.progress[partition]
        return Heartbeat(
            time=from_ms(now_ms),
            worker=self.name,
            partition=partition,
            gates=self._gates_of[partition],
            lag=progress.lag,
            behind_s=progress.behind_s(now_ms),
            trouble=None if progress.level else self.stuck(now_ms),
        )


def _with_what_is_stored(status: GateStatus, ledger: Ledger) -> GateStatus:
    """A gate that has lost its surrogate has not lost its alerts."""
    with suppress(InputError):
        if entry := ledger.load(status.gate):
            state = entry.state
            return replace(
                status,
                estimate=state.estimate,
                alerts=state.alerts.active,
                counts=state.counts,
                latest_reading=None if state.latest_ms is None else from_ms(state.latest_ms),
            )
    return status
