"""The Faust worker.

Each message is worked out, delivered and then recorded in the table. The table alone says how
far a partition has got: Faust acknowledges a message even when its agent fails, so the offsets
that it commits are only a hint, and are set from the table after every rebalance.
"""

import asyncio
import logging
import os
import signal
import socket
import tempfile
import time
from collections.abc import AsyncIterator, Iterable, Iterator
from contextlib import AsyncExitStack, aclosing, asynccontextmanager, contextmanager, suppress
from typing import Any, NoReturn

import faust
from aiokafka.errors import KafkaError
from faust.types import TP

from schemas.errors import InputError
from schemas.settings import Settings
from schemas.settings.fleet import KafkaSettings
from services.fleet.backlog import Backlog
from services.fleet.ledger import Ledger
from services.fleet.outcome import Fleet, Message
from services.fleet.outputs import Abandoned, Outputs
from services.fleet.producer import close_producer, open_producer
from services.fleet.sidelines import Sidelines
from services.fleet.topics import LARGEST_RECORD_BYTES, STATE_TABLE, Topics, ensure_topics, reaching
from services.influx.database import Database, Unavailable

STOP_S = 20
SWEEP_S = 5

log = logging.getLogger(__name__)


def run_worker(
    settings: Settings, *, accept_loss: bool = False, listener: socket.socket | None = None
) -> None:
    """Works until SIGTERM or Ctrl-C. /healthz and /metrics are served on the `listener`."""
    asyncio.run(_serve(settings, accept_loss, listener))


async def _serve(settings: Settings, accept_loss: bool, listener: socket.socket | None) -> None:
    kafka = settings.kafka
    asked_to_stop = asyncio.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, asked_to_stop.set)

    async with AsyncExitStack() as resources:
        partitions = await ensure_topics(kafka)
        database = Database(settings.influxdb)
        resources.callback(database.close)
        try:
            database.prepare()
        except Unavailable as error:
            log.warning("%s", error)
        fleet = Fleet(settings, partitions)
        for gate in settings.gates:
            try:
                fleet.twin(gate)
            except (InputError, OSError) as error:
                log.warning("Gate %s's messages will be dead letters: %s", gate, error)

        producer = await open_producer(kafka)
        resources.push_async_callback(close_producer, producer)
        backlog = Backlog(kafka, accept_loss)
        resources.push_async_callback(backlog.consumer.stop)
        async with reaching(kafka, kafka.timeout_s):
            await backlog.consumer.start()

        # Faust insists on a folder, even for a table in memory.
        app = _faust_app(kafka, partitions, resources.enter_context(tempfile.TemporaryDirectory()))
        outputs = Outputs(producer, Topics.named(kafka.prefix), database)
        sidelines = Sidelines(settings, partitions, fleet, backlog)
        if listener is not None:
            from services.fleet.health import serve_health

            serve_health(listener, sidelines)
        worker = _Worker(app, partitions, fleet, outputs, backlog, sidelines)
        async with sidelines.running(worker.ledgers):
            await worker.run(asked_to_stop)
    log.info("Stopped")


def _faust_app(kafka: KafkaSettings, partitions: int, folder: str) -> faust.App:
    return faust.App(
        kafka.prefix,
        broker=[f"kafka://{address}" for address in kafka.addresses],
        store="memory://",
        datadir=folder,
        web_enabled=False,
        key_serializer="raw",
        value_serializer="raw",
        topic_partitions=partitions,
        topic_allow_declare=False,
        topic_disable_leader=True,
        # The memory store forgets a standby's keys, but not how far it had read.
        table_standby_replicas=0,
        broker_commit_interval=1,
        broker_session_timeout=kafka.takeover_s,
        broker_heartbeat_interval=kafka.takeover_s / 10,
        broker_request_timeout=max(90, kafka.takeover_s),
        producer_max_request_size=LARGEST_RECORD_BYTES,
        # Counted in messages, each of up to a megabyte.
        stream_buffer_maxsize=128,
        stream_recovery_delay=0,
    )


class _FaustTable:
    def __init__(self, table: faust.Table) -> None:
        self._table = table

    def get(self, key: str) -> bytes | None:
        return self._table.data.get(key.encode())

    def keys(self) -> Iterable[str]:
        return [key.decode() for key in self._table.data]

    async def put(self, partition: int, key: str, value: bytes) -> None:
        # Assigning to the table would not wait for Kafka, and would only log a failed delivery.
        await self._table.send_changelog(partition, key.encode(), value)
        self._table.data[key.encode()] = value


class _Worker:
    def __init__(
        self,
        app: faust.App,
        partitions: int,
        fleet: Fleet,
        outputs: Outputs,
        backlog: Backlog,
        sidelines: Sidelines,
    ) -> None:
        self._app = app
        self._partitions = partitions
        self._fleet = fleet
        self._outputs = outputs
        self._backlog = backlog
        self._sidelines = sidelines
        self._topic = Topics.named(app.conf.id).readings
        self._table = _FaustTable(app.Table(STATE_TABLE, key_type=bytes, value_type=bytes))
        self._ledgers: dict[int, Ledger] = {}
        self._taken_over: dict[int, Ledger] | None = None
        self._stopping = False
        self._idle = True
        self._confirmed_s = 0.0
        self._busy = asyncio.Lock()

        async def twins(stream: faust.StreamT) -> None:
            async for event in stream.events():
                async with self._turn():
                    await self._receive(event.message)

        async def revoked(*_: Any, **__: Any) -> None:
            # Holds the rebalance up until the message in hand is recorded.
            async with self._turn():
                self._ledgers = {}

        async def recovered(*_: Any, **__: Any) -> None:
            # Faust resumes the partitions before it seeks, and drops what arrives in between.
            # It lifts both of these itself, after the seek.
            app.consumer.stop_flow()
            app.flow_control.suspend()
            async with self._turn():
                await self._take_over()

        app.agent(app.topic(self._topic, key_type=bytes, value_type=bytes))(twins)
        app.on_partitions_revoked.connect(revoked)
        app.on_rebalance_complete.connect(recovered)

    def ledgers(self) -> dict[int, Ledger] | None:
        """None while partitions are changing hands."""
        return self._ledgers if self._ledgers is self._taken_over else None

    async def run(self, asked_to_stop: asyncio.Event) -> None:
        async def live() -> None:
            await self._app.start()
            await self._app.wait_until_stopped()

        async def watch() -> None:
            while not (self._app.crashed or self._app.should_stop):
                await asyncio.sleep(0.5)

        self._app.finalize()
        jobs = (live(), watch(), self._sweep(), asked_to_stop.wait())
        tasks = [asyncio.create_task(job) for job in jobs]
        ended, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        if not asked_to_stop.is_set():
            cause = self._app.crash_reason or ended.pop().exception()
            _exit(1, f"Faust stopped: {cause!r}")
        self._stopping = True
        try:
            async with asyncio.timeout(STOP_S):
                async with self._busy:
                    self._ledgers = {}
                await self._app.stop()
        except TimeoutError:
            _exit(0, f"Kafka did not confirm the stop within {STOP_S} s. Nothing is lost.")

    async def _take_over(self) -> None:
        recovery = self._app.tables.recovery
        if recovery.signal_recovery_start.is_set():
            # Another rebalance has begun, and the table is not yet that of its partitions.
            return
        own = sorted(where.partition for where in recovery.active_tps)
        self._ledgers = {number: Ledger(self._table, number, self._partitions) for number in own}
        for partition, ledger in self._ledgers.items():
            await self._skip_expired(partition, ledger)
        # Faust goes on from the committed offsets.
        await self._commit()
        self._taken_over = self._ledgers
        self._sidelines.watch.take_over(self._ledgers)
        log.info("Ready, with %d of the %d partitions", len(own), self._partitions)

    async def _commit(self) -> bool:
        """False when Kafka has given this worker's partitions to others."""
        asked_s = time.time()
        offsets = {TP(self._topic, p): ledger.next_offset for p, ledger in self._ledgers.items()}
        # Faust has no public way to set offsets.
        if offsets and not await self._app.consumer._commit(offsets):
            return False
        self._confirmed_s = asked_s
        return True

    async def _skip_expired(self, partition: int, ledger: Ledger) -> None:
        first = await self._backlog.resume_at(partition, ledger.next_offset)
        if first > ledger.next_offset:
            lost = first - ledger.next_offset
            log.warning("Partition %d: going on without %d expired message(s)", partition, lost)
            await ledger.pass_over(first - 1)

    async def _receive(self, received: Any) -> None:
        ledger = self._ledgers.get(received.partition)
        if ledger is not None:
            await self._catch_up(received.partition, ledger, received.offset)
            message = Message.from_record(received, sent_ms=round(received.timestamp * 1000))
            await self._handle(message, ledger)

    async def _catch_up(self, partition: int, ledger: Ledger, stop: int) -> None:
        """Over messages that expired or that Faust dropped, or only a transaction's marker."""
        if ledger.next_offset < stop:
            await self._skip_expired(partition, ledger)
            async with aclosing(self._backlog.between(partition, ledger.next_offset, stop)) as rest:
                async for message in rest:
                    await self._handle(message, ledger)
            if ledger.next_offset < stop:
                await self._require_ownership()
                await ledger.pass_over(stop - 1)

    async def _sweep(self) -> None:
        """A dropped message shows when the next arrives. This finds one that has no next."""
        while True:
            self._idle = True
            ends: dict[int, int] = {}
            with suppress(KafkaError):
                ends = await self._backlog.ends(self._ledgers)
            await asyncio.sleep(SWEEP_S)
            if not self._idle or self._busy.locked():
                continue
            async with self._turn():
                for partition, ledger in self._ledgers.items():
                    await self._catch_up(partition, ledger, ends.get(partition, 0))

    async def _handle(self, message: Message, ledger: Ledger) -> None:
        if message.offset < ledger.next_offset:
            return
        if self._leaving():
            raise Abandoned
        self._idle = False
        outcome = await asyncio.to_thread(self._fleet.work_out, message, ledger)
        await self._require_ownership()
        await self._outputs.deliver(message, outcome, self._leaving)
        await self._require_ownership()
        if outcome.state is None:
            await ledger.pass_over(message.offset)
        else:
            await ledger.store(message.offset, outcome.gate, outcome.state, message.origin)
        await self._sidelines.note(message, outcome)

    async def _require_ownership(self) -> None:
        """After a long stall the partitions may be another worker's, whose records must stand.

        Kafka takes a commit only from their owner, and then leaves them with it for `takeover_s`.
        """
        stale = abs(time.time() - self._confirmed_s) > self._app.conf.broker_session_timeout / 4
        if stale and not await self._commit():
            self._ledgers = {}
            raise Abandoned

    def _leaving(self) -> bool:
        return self._stopping or self._app.rebalancing

    @asynccontextmanager
    async def _turn(self) -> AsyncIterator[None]:
        """Messages, sweeps and changes of partitions take turns."""
        with _fatal_failures(), suppress(Abandoned):
            async with self._busy:
                yield


@contextmanager
def _fatal_failures() -> Iterator[None]:
    """Left to itself, Faust would restart the agent and go on to the next message."""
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
