"""The control room's side of Kafka and InfluxDB: a few jobs, each of which rides out an outage.

The order at a start matters. Published records come first, so that what people did is back
before anything is published over it. InfluxDB's alert changes come next, each raising with its
clearing. The alerts topic comes last, and what the book already has makes no difference to it.
"""

import asyncio
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress

import msgspec
from aiokafka import AIOKafkaProducer, ConsumerRecord

from schemas.lifecycle import AlertRecord
from schemas.messages import AlertChange
from schemas.settings import Settings
from services.book.book import Book
from services.control_room.board import Board
from services.control_room.database import Cursors
from services.control_room.history import History
from services.fleet.producer import close_producer, open_producer
from services.fleet.records import decoded
from services.fleet.tail import impatient, tail
from services.fleet.topics import Topics, ensure_topics, reaching
from services.fleet.troubles import Troubles, Well
from services.secrecy import redact
from twin.alerts.lifecycle import changes_of
from twin.times import DAY_MS, to_ms

POLL_S = 0.25
CHECK_S = 3.0
# New alerts wait no longer than this for the old ones.
IMPORT_WAIT_S = 10.0
_STARTING = "The control room is starting, and has not yet read all that is in Kafka."
_STATUSES, _ALERTS, _RECORDS = "Reading statuses", "Reading alerts", "Publishing alerts' records"
_HISTORY, _SHELVINGS = "Reading InfluxDB", "Ending shelvings"
_RECORDS_PER_TRANSACTION = 500


class Link:
    def __init__(
        self, settings: Settings, book: Book, cursors: Cursors, board: Board, history: History
    ) -> None:
        self._settings = settings
        self._kafka = impatient(settings.kafka)
        self._topics = Topics.named(settings.kafka.prefix)
        self._book = book
        self._cursors = cursors
        self._board = board
        self._history = history
        self._troubles = Troubles()
        self._status_offset = 0
        self._level = {_STATUSES: False, _ALERTS: False}
        self._creating = asyncio.Lock()
        self._restored = asyncio.Event()
        self._import_wanted = asyncio.Event()
        self._import_tried = asyncio.Event()
        self._stopping = False
        self._thread: threading.Thread | None = None

    def kafka_trouble(self) -> str | None:
        """Why statuses and alerts may not be those in Kafka."""
        troubles = map(self._troubles.of, (_STATUSES, _ALERTS, _RECORDS, _SHELVINGS))
        trouble = next(filter(None, troubles), None if all(self._level.values()) else _STARTING)
        return trouble and redact(trouble)

    def influx_trouble(self) -> str | None:
        trouble = self._troubles.of(_HISTORY)
        return trouble and redact(trouble)

    def dead(self) -> str | None:
        ended = self._thread is not None and not self._thread.is_alive()
        return "The control room no longer listens to Kafka. Restart it." if ended else None

    @contextmanager
    def running(self) -> Iterator[None]:
        """On a thread of its own, for the length of the block."""
        stop = threading.Event()
        thread = threading.Thread(target=lambda: asyncio.run(self._run(stop)), name="link")
        thread.start()
        self._thread = thread
        try:
            yield
        finally:
            self._stopping = True
            stop.set()
            thread.join()

    async def _run(self, stop: threading.Event) -> None:
        jobs = {
            _STATUSES: self._follow_statuses,
            _ALERTS: self._follow_alerts,
            _RECORDS: self._publish_records,
            _HISTORY: self._import_history,
            _SHELVINGS: self._end_shelvings,
        }
        tasks = [asyncio.create_task(self._troubles.keep_up(*job)) for job in jobs.items()]
        while not stop.is_set():
            await asyncio.sleep(POLL_S / 2)
        # Kafka's client may swallow a cancellation.
        while tasks := [task for task in tasks if task.cancel()]:
            await asyncio.wait(tasks, timeout=CHECK_S)

    async def _partitions(self) -> int:
        async with self._creating:
            return await ensure_topics(self._kafka)

    async def _follow_statuses(self, well: Well) -> None:
        self._board.divide(await self._partitions())
        async with tail(self._kafka, self._topics.status, {0: self._status_offset}) as statuses:
            while True:
                live = statuses.level
                if records := await statuses.next():
                    self._board.take(records, live=live)
                    self._status_offset = records[-1].offset + 1
                if statuses.level:
                    self._level[_STATUSES] = True
                    well()

    async def _follow_alerts(self, well: Well) -> None:
        partitions, topic = await self._partitions(), self._topics.alerts
        if not self._restored.is_set():
            await self._restore()
            self._restored.set()
        # Also after an outage, which may have outlasted the topic's retention.
        self._import_wanted.set()
        with suppress(TimeoutError):
            await asyncio.wait_for(self._import_tried.wait(), IMPORT_WAIT_S)
        offsets = await asyncio.to_thread(self._cursors.of, topic, partitions)
        async with tail(self._kafka, topic, offsets) as alerts:
            while True:
                if records := await alerts.next():
                    await asyncio.to_thread(self._enter, records)
                if alerts.level:
                    self._level[_ALERTS] = True
                    well()

    def _enter(self, records: Sequence[ConsumerRecord]) -> None:
        changes = [change for record in records if (change := decoded(record, AlertChange))]
        offsets = {record.partition: record.offset + 1 for record in records}
        with self._cursors.moving(self._topics.alerts, offsets) as transaction:
            self._book.record(changes, transaction)

    async def _restore(self) -> None:
        """Reads what was published since this file last did: all of it, if the file is new."""
        topic, latest = self._topics.alert_records, dict[str, AlertRecord]()
        offsets = await asyncio.to_thread(self._cursors.of, topic)
        async with tail(self._kafka, topic, offsets) as published:
            while not published.level:
                for raw in await published.next():
                    offsets[0] = raw.offset + 1
                    if record := decoded(raw, AlertRecord):
                        latest[record.id] = record
        records = list(latest.values())
        # Every alert before any shelving, or one that was shelved would cover the others.
        for first in range(0, len(records), _RECORDS_PER_TRANSACTION):
            some = records[first : first + _RECORDS_PER_TRANSACTION]
            changes = [change for record in some for change in changes_of(record)]
            await asyncio.to_thread(self._book.record, changes, imported=True)
        for record in filter(_is_handled, records):
            await asyncio.to_thread(self._book.restore, record)
        await asyncio.to_thread(self._cursors.move, topic, offsets)

    async def _import_history(self, well: Well) -> None:
        try:
            await asyncio.to_thread(self._history.prepare)
            while True:
                await asyncio.to_thread(self._history.check)
                if self._import_wanted.is_set():
                    await asyncio.to_thread(self._import)
                    self._import_wanted.clear()
                    self._import_tried.set()
                well()
                with suppress(TimeoutError):
                    await asyncio.wait_for(self._import_wanted.wait(), CHECK_S)
        finally:
            self._import_tried.set()

    def _import(self) -> None:
        """What ended long ago is history. The rest may be news to all, as the notifier judges."""
        past_ms = self._book.clock() - self._settings.notifications.recent_days * DAY_MS
        for changes in self._history.alert_changes(list(self._settings.gates)):
            if self._stopping:
                return
            over = {c.id for c in changes if c.state == "cleared" and to_ms(c.time) < past_ms}
            self._book.record([one for one in changes if one.id in over], imported=True)
            self._book.record([one for one in changes if one.id not in over])

    async def _end_shelvings(self, well: Well) -> None:
        while True:
            await asyncio.to_thread(self._book.expire)
            well()
            await asyncio.sleep(1)

    async def _publish_records(self, well: Well) -> None:
        await self._restored.wait()
        name = f"audit trail to {self._topics.alert_records}"
        after = (await asyncio.to_thread(self._cursors.of, name))[0]
        producer = await open_producer(self._kafka)
        try:
            # In case Kafka has lost its topics.
            standing = await asyncio.to_thread(self._book.alerts)
            await self._send(producer, list(filter(_is_handled, standing)))
            while True:
                last, records = await asyncio.to_thread(self._changed, after)
                if last > after:
                    await self._send(producer, records)
                    await asyncio.to_thread(self._cursors.move, name, {0: last})
                    after = last
                else:
                    await asyncio.sleep(POLL_S)
                well()
        finally:
            await close_producer(producer)

    def _changed(self, after: int) -> tuple[int, list[AlertRecord]]:
        news = self._book.news(after)
        records = {record.id: record for _, record in news}
        # These also end the shelvings of cleared alerts, which the audit trail does not mention.
        for gate in {entry.gate for entry, _ in news if entry.action in ("shelved", "unshelved")}:
            cleared = self._book.alerts("cleared", gate=gate)
            records |= {record.id: record for record in cleared if record.shelved}
        return news[-1][0].number if news else after, list(records.values())

    async def _send(self, producer: AIOKafkaProducer, records: Sequence[AlertRecord]) -> None:
        topic = self._topics.alert_records
        async with reaching(self._kafka, self._kafka.timeout_s):
            deliveries = [
                await producer.send(topic, msgspec.json.encode(record), record.id.encode())
                for record in records
            ]
            await asyncio.gather(*deliveries)


def _is_handled(record: AlertRecord) -> bool:
    return record.acknowledged is not None or record.shelved is not None
