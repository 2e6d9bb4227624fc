"""The Faust worker.

Faust shares the partitions out, brings their messages, and loads their table from the changelog.
The table alone says where a partition goes on. The group's committed offsets are the worker's own
doing, and say how far results have been delivered, which may be beyond the last checkpoint.
"""

import asyncio
import gc
import logging
import os
import signal
import socket
import tempfile
import time
from collections.abc import AsyncIterator, Iterator
from contextlib import AsyncExitStack, asynccontextmanager, contextmanager, suppress
from typing import Any, NoReturn

import faust
from aiokafka.errors import KafkaError
from faust.types import TP

from schemas.errors import InputError
from schemas.settings import Settings
from services.fleet.backlog import Backlog
from services.fleet.framework import FaustTable, faust_app, fetch_in_bulk
from services.fleet.ledger import Ledger
from services.fleet.outputs import Abandoned, Outputs
from services.fleet.producer import close_producer, open_producer
from services.fleet.roster import Roster
from services.fleet.rounds import Group, Rounds
from services.fleet.share import CHECKPOINT_S, Share
from services.fleet.sidelines import Sidelines
from services.fleet.topics import Topics, ensure_topics, reaching
from services.influx.database import Database, Unavailable

STOP_S = 20
SWEEP_S = 2
COMMIT_S = 1.0
_OBJECTS_BETWEEN_COLLECTIONS = 20_000

log = logging.getLogger(__name__)


def run_worker(
    settings: Settings, *, accept_loss: bool = False, listener: socket.socket | None = None
) -> None:
    """Works until SIGTERM or Ctrl-C. /healthz and /metrics are served on the `listener`."""
    asyncio.run(_serve_until_signal(settings, accept_loss, listener))
    log.info("Stopped")


async def _serve_until_signal(
    settings: Settings, accept_loss: bool, listener: socket.socket | None
) -> None:
    asked_to_stop, started = asyncio.Event(), asyncio.Event()
    serving = asyncio.create_task(_serve(settings, accept_loss, listener, asked_to_stop, started))

    def stop() -> None:
        # Before it has joined the group, a worker has nothing to hand over.
        if not (started.is_set() or asked_to_stop.is_set()):
            serving.cancel()
        asked_to_stop.set()

    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, stop)
    await asyncio.wait([serving])
    if started.is_set() or not asked_to_stop.is_set():
        await serving


async def _serve(
    settings: Settings,
    accept_loss: bool,
    listener: socket.socket | None,
    asked_to_stop: asyncio.Event,
    started: asyncio.Event,
) -> None:
    kafka = settings.kafka
    async with AsyncExitStack() as resources:
        partitions = await ensure_topics(kafka)
        database = Database(settings.influxdb)
        resources.callback(database.close)
        try:
            database.prepare()
        except Unavailable as error:
            log.warning("%s", error)
        roster = Roster(settings, partitions)
        for gate in settings.gates:
            try:
                roster.twin(gate)
            except Exception as error:
                log.warning("Gate %s's messages will be dead letters: %s", gate, error)

        producer = await open_producer(kafka)
        resources.push_async_callback(close_producer, producer)
        backlog = Backlog(kafka, accept_loss)
        resources.push_async_callback(backlog.consumer.stop)
        outputs = Outputs(producer, Topics.named(kafka.prefix), database)
        async with reaching(kafka, kafka.timeout_s):
            await backlog.consumer.start()
            await outputs.prepare()

        # Faust insists on a folder, even for a table in memory.
        app = faust_app(kafka, partitions, resources.enter_context(tempfile.TemporaryDirectory()))
        sidelines = Sidelines(settings, partitions, roster, backlog)
        if listener is not None:
            from services.fleet.health import serve_health

            serve_health(listener, sidelines, settings.server)
        worker = _Worker(app, FaustTable(app, producer), roster, outputs, backlog, sidelines)
        # Or the collector would go through the libraries' objects again every few seconds.
        gc.freeze()
        gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
        async with sidelines.running(worker.shares):
            started.set()
            await worker.run(asked_to_stop)


class _Worker:
    def __init__(
        self,
        app: faust.App,
        table: FaustTable,
        roster: Roster,
        outputs: Outputs,
        backlog: Backlog,
        sidelines: Sidelines,
    ) -> None:
        self._app = app
        self._table = table
        self._roster = roster
        self._outputs = outputs
        self._backlog = backlog
        self._sidelines = sidelines
        self._topic = Topics.named(app.conf.id).readings
        self._rounds = Rounds(
            roster, outputs, sidelines, Group(self._leaving, self._require_ownership)
        )
        self._shares: dict[int, Share] = {}
        self._taken_over: dict[int, Share] | None = None
        self._stopping = False
        # The group's generation, from when it was revoked until the next one is assigned.
        self._revoked: int | None = None
        self._committed: dict[TP, int] = {}
        self._confirmed_s = 0.0
        self._busy = asyncio.Lock()

        async def twins(stream: faust.StreamT) -> None:
            async for _ in stream.events():
                self._rounds.inbox.ring()

        async def revoked(*_: Any, **__: Any) -> None:
            self._revoked = app.consumer_generation_id
            # Holds the rebalance up until the checkpoint is stored.
            await self._hand_over()

        async def assigned(*_: Any, **__: Any) -> None:
            self._revoked = None

        async def recovered(*_: Any, **__: Any) -> None:
            # Faust resumes the partitions before it seeks, and drops what arrives in between.
            # It lifts both of these itself, after the seek.
            app.consumer.stop_flow()
            app.flow_control.suspend()
            async with self._turn():
                await self._take_over()

        # Faust would acknowledge a message as soon as it is in the inbox.
        app.agent(app.topic(self._topic, key_type=bytes, value_type=bytes, acks=False))(twins)
        app.on_partitions_revoked.connect(revoked)
        app.on_partitions_assigned.connect(assigned)
        app.on_rebalance_complete.connect(recovered)

    def shares(self) -> dict[int, Share] | None:
        """None while partitions are changing hands."""
        return self._shares if self._shares is self._taken_over else None

    async def run(self, asked_to_stop: asyncio.Event) -> None:
        async def live() -> None:
            await self._app.start()
            await self._app.wait_until_stopped()

        async def watch() -> None:
            while not (self._app.crashed or self._app.should_stop):
                await asyncio.sleep(0.5)

        self._app.finalize()
        fetch_in_bulk(self._app, self._rounds.inbox)
        jobs = (live(), watch(), self._work(), self._sweep(), asked_to_stop.wait())
        tasks = [asyncio.create_task(job) for job in jobs]
        ended, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        if not asked_to_stop.is_set():
            cause = self._app.crash_reason or ended.pop().exception()
            _exit(1, f"Faust stopped: {cause!r}")
        self._stopping = True
        try:
            async with asyncio.timeout(STOP_S):
                await self._hand_over()
                await self._app.stop()
        except TimeoutError:
            _exit(0, f"Kafka did not confirm the stop within {STOP_S} s. Nothing is lost.")

    async def _work(self) -> None:
        while True:
            busy = False
            async with self._turn():
                if self.shares() and not self._leaving():
                    busy = await self._rounds.go()
                    due = abs(time.time() - self._confirmed_s) > COMMIT_S
                    if due and self._offsets() != self._committed:
                        await self._commit()
            if not busy:
                await self._rounds.inbox.wait(COMMIT_S / 4)

    async def _sweep(self) -> None:
        """A dropped message shows when the next arrives. This finds one that has no next."""
        while True:
            shares, ends = self._shares, {}
            with suppress(KafkaError):
                ends = await self._backlog.ends(shares)
            await asyncio.sleep(SWEEP_S)
            for partition, end in ends.items():
                shares[partition].overdue = end

    async def _hand_over(self) -> None:
        async with self._turn():
            try:
                if (shares := self.shares()) and await self._commit():
                    await self._rounds.checkpoint(list(shares.values()))
            finally:
                self._let_go()

    def _let_go(self) -> None:
        self._shares = {}
        self._rounds.take_over({})

    async def _take_over(self) -> None:
        self._let_go()
        recovery, partitions = self._app.tables.recovery, self._app.conf.topic_partitions
        # If another rebalance has begun, the table is not yet that of its partitions.
        while not (recovery.signal_recovery_start.is_set() or self._outdated()):
            own = sorted(where.partition for where in recovery.active_tps)
            try:
                shares = await self._open(own, partitions)
            except KafkaError as error:
                log.warning("Taking partitions over waits for Kafka: %s", error)
                await asyncio.sleep(1)
                continue
            self._table.keep_only(own)
            self._shares = shares
            self._rounds.take_over(shares)
            # Faust goes on from the committed offsets.
            await self._commit({TP(self._topic, p): one.reached for p, one in shares.items()})
            # The first leaves marks for whoever comes next. Later ones take turns.
            await self._rounds.checkpoint(list(shares.values()))
            for number, share in enumerate(shares.values()):
                share.due_s -= CHECKPOINT_S * number / len(shares)
            self._taken_over = shares
            self._sidelines.watch.take_over(shares)
            log.info("Ready, with %d of the %d partitions", len(own), partitions)
            return

    async def _open(self, own: list[int], partitions: int) -> dict[int, Share]:
        ledgers = [Ledger(self._table, partition, partitions) for partition in own]
        committed = await self._app.consumer.seek_to_committed() if own else {}
        shares = {one.partition: Share(one, self._roster, self._backlog) for one in ledgers}
        for number, share in shares.items():
            await share.open(committed.get(TP(self._topic, number)), self._outputs.places(number))
        return shares

    def _offsets(self) -> dict[TP, int]:
        return {TP(self._topic, p): share.settled_offset for p, share in self._shares.items()}

    async def _commit(self, offsets: dict[TP, int] | None = None) -> bool:
        """False when Kafka is giving this worker's partitions to others."""
        asked_s, offsets = time.time(), offsets or self._offsets()
        # Faust has no public way to set offsets.
        if offsets and not await self._app.consumer._commit(offsets):
            self._confirmed_s = 0.0
            return False
        self._committed, self._confirmed_s = offsets, asked_s
        return True

    async def _require_ownership(self) -> None:
        """After a long stall the partitions may be another worker's, whose records must stand.

        Kafka takes a commit only from their owner, and then leaves them with it for `takeover_s`.
        """
        stale = abs(time.time() - self._confirmed_s) > self._app.conf.broker_session_timeout / 4
        if stale and not await self._commit():
            self._let_go()
            raise Abandoned

    def _outdated(self) -> bool:
        return self._stopping or self._revoked == self._app.consumer_generation_id

    def _leaving(self) -> bool:
        return self._stopping or self._app.rebalancing

    @asynccontextmanager
    async def _turn(self) -> AsyncIterator[None]:
        """Rounds and changes of partitions take turns."""
        with _fatal_failures(), suppress(Abandoned):
            async with self._busy:
                yield


@contextmanager
def _fatal_failures() -> Iterator[None]:
    """Left to itself, Faust would log them and go on."""
    try:
        yield
    except InputError as error:
        _exit(2, str(error))
    except Exception as error:
        log.exception("The worker cannot go on")
        _exit(1, f"{type(error).__name__}: {error}. Start the worker again; nothing is lost.")


def _exit(status: int, message: str) -> NoReturn:
    log.error("%s", message)
    os._exit(status)
