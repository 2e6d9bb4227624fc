"""Delivers batches to InfluxDB and to the topics, and returns once all have confirmed them."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable, Iterator, Mapping, Sequence
from functools import partial

import msgspec
from aiokafka import AIOKafkaProducer
from aiokafka.errors import MessageSizeTooLargeError
from aiokafka.structs import RecordMetadata
from msgspec.structs import replace

from schemas.dead_letters import CaughtUp, DeadLetter, caught_up_record
from services.fleet.echoes import Echoes
from services.fleet.outcome import ORIGIN_HEADER, Batch, Fault, Outcome
from services.fleet.patience import enqueue
from services.fleet.recomputing import remove
from services.fleet.topics import LARGEST_RECORD_BYTES, Topics
from services.influx.database import Database, Unavailable
from twin.times import from_ms, to_ms

LONGEST_PAUSE_S = 5.0
REMINDER_S = 60.0
KEPT_OF_OVERSIZED_BYTES = 2**16
_SMALL_BYTES = 2**16
# JSON's escapes can swell a line.
_POINTS_IN_LETTER_BYTES = LARGEST_RECORD_BYTES // 8
# Python's dates end with the year 9999, and a producer may stamp a message as it likes.
_LAST_MS = to_ms(from_ms(0).replace(year=9999))

log = logging.getLogger(__name__)


class Abandoned(Exception):
    """The messages are left undone, for whichever worker has their partition next."""


class Outputs:
    def __init__(self, producer: AIOKafkaProducer, topics: Topics, database: Database) -> None:
        self._producer = producer
        self._topics = topics
        self._database = database
        self._counts: dict[str, int] = {}
        self._logged: set[tuple[str, str]] = set()
        self._logged_since_s = 0.0

    async def prepare(self) -> None:
        for topic in (self._topics.estimates, self._topics.alerts, self._topics.dead_letters):
            self._counts[topic] = len(await self._producer.partitions_for(topic))

    def places(self, partition: int) -> dict[str, int]:
        """Where a partition's results go, in each of their topics."""
        return {topic: partition % count for topic, count in self._counts.items()}

    async def store(self, batches: Sequence[Batch], leaving: Callable[[], bool]) -> None:
        """Before `publish`: it may be abandoned, and a repeat cannot double it."""
        unwritten: list[Outcome] = []
        for outcome in (one for batch in batches for one in batch.outcomes):
            if outcome.removal is not None:
                await self._write(unwritten, leaving)
                unwritten = []
                removing = partial(remove, self._database, outcome.removal)
                for refusal in await self._insist(removing, leaving):
                    reason = f"{refusal} The results from before the recomputation remain."
                    outcome.faults.append(("refused", reason))
            if outcome.lines:
                unwritten.append(outcome)
        await self._write(unwritten, leaving)

    async def publish(self, batches: Sequence[Batch], echoes: Mapping[int, Echoes]) -> None:
        sent: list[tuple[Echoes, Awaitable[RecordMetadata]]] = []
        for batch in batches:
            own, places = echoes[batch.partition], self.places(batch.partition)
            for outcome in batch.outcomes:
                if outcome.forward_to is not None:
                    sent += [(own, delivery) for delivery in await self._forward(outcome)]
                for topic, key, value in self._records(outcome):
                    if not own.swallow(value):
                        delivery = await enqueue(self._producer, topic, value, key, places[topic])
                        sent.append((own, delivery))
        for own, confirmation in sent:
            stored = await confirmation
            if stored.topic in own.ends:
                own.ends[stored.topic] = max(own.ends[stored.topic], stored.offset + 1)

    async def tell_caught_up(self, partition: int, gate: str, first: int, stop: int) -> None:
        log.info("Gate %s has made up for its messages from offset %d on", gate, first)
        span = CaughtUp(gate=gate, partition=partition, first_offset=first, last_offset=stop - 1)
        await self._producer.send_and_wait(self._topics.positions, *caught_up_record(span))

    async def _write(self, outcomes: list[Outcome], leaving: Callable[[], bool]) -> None:
        lines = [line for outcome in outcomes for line in outcome.lines]
        if not lines or not await self._insist(partial(self._database.write, lines), leaving):
            return
        # Apart, to find whose they are. That also mends a refusal that does not last.
        for outcome in outcomes:
            refusals = await self._insist(partial(self._database.write, outcome.lines), leaving)
            for refusal in refusals[:1]:
                reason = f"{refusal} The message was applied, and its other points are stored."
                outcome.faults.append(("influxdb_refused", reason))

    async def _insist(
        self, call: Callable[[], list[str]], leaving: Callable[[], bool]
    ) -> list[str]:
        pause_s, told_at = 0.1, None
        while True:
            try:
                refusals = await asyncio.to_thread(call)
            except Unavailable as error:
                if told_at is None or time.monotonic() - told_at > REMINDER_S:
                    log.warning("%s Trying again; the readings wait in Kafka.", error)
                    told_at = time.monotonic()
            else:
                if told_at is not None:
                    log.info("InfluxDB takes writes again")
                return refusals
            # A rebalance waits for the batch in hand, and would hold up the other workers.
            if leaving():
                raise Abandoned
            await asyncio.sleep(pause_s)
            pause_s = min(2 * pause_s, LONGEST_PAUSE_S)

    async def _forward(self, outcome: Outcome) -> list[Awaitable[RecordMetadata]]:
        message = outcome.message
        origin = (ORIGIN_HEADER, f"{message.partition}:{message.offset}".encode())
        large = message.size > _SMALL_BYTES
        try:
            if large:
                # Alone in its request, so that a refusal can only mean this one.
                await self._producer.flush()
            where = self._topics.readings, message.value, message.key, outcome.forward_to
            delivery = await enqueue(self._producer, *where, [origin])
            if large:
                await delivery
        except MessageSizeTooLargeError:
            reason = (
                "The message is too large to pass on to its gate's partition. Send it in parts."
            )
            outcome.faults.append(("too_large", reason))
            return []
        return [delivery]

    def _records(self, outcome: Outcome) -> Iterator[tuple[str, bytes | None, bytes]]:
        topics, key = self._topics, outcome.message.key
        for estimate in outcome.estimates:
            yield topics.estimates, key, msgspec.json.encode(estimate)
        for alert in outcome.alerts:
            yield topics.alerts, key, msgspec.json.encode(alert)
        for fault in outcome.faults:
            self._log(outcome, fault)
            for letter in _letters(topics.readings, outcome, fault):
                encoded = msgspec.json.encode(letter)
                if len(encoded) + len(key or b"") > LARGEST_RECORD_BYTES - KEPT_OF_OVERSIZED_BYTES:
                    encoded = msgspec.json.encode(letter := _truncated(letter))
                yield topics.dead_letters, letter.key, encoded

    def _log(self, outcome: Outcome, fault: Fault) -> None:
        """A gate that cannot work may have a dead letter every second."""
        message, (cause, reason) = outcome.message, fault
        if time.monotonic() - self._logged_since_s > REMINDER_S:
            self._logged, self._logged_since_s = set(), time.monotonic()
        if outcome.waiting is not None:
            if (outcome.gate, cause) in self._logged:
                return
            self._logged.add((outcome.gate, cause))
        log.warning(
            "Dead letter, partition %d offset %d: %s", message.partition, message.offset, reason
        )


def _letters(topic: str, outcome: Outcome, fault: Fault) -> Iterator[DeadLetter]:
    message, (cause, reason) = outcome.message, fault
    letter = DeadLetter(
        cause=cause,
        reason=reason[:KEPT_OF_OVERSIZED_BYTES],
        topic=topic,
        partition=message.partition,
        offset=message.offset,
        sent=from_ms(min(max(message.sent_ms, 0), _LAST_MS)),
        key=message.key,
        value=message.value,
    )
    points: list[str] = []
    size = 0
    for line in outcome.lines if cause == "influxdb_refused" else ():
        if points and size + len(line) > _POINTS_IN_LETTER_BYTES:
            yield replace(letter, points=points)
            points, size = [], 0
        points.append(line)
        size += len(line)
    yield replace(letter, points=points)


def _truncated(letter: DeadLetter) -> DeadLetter:
    key, value = (raw and raw[:KEPT_OF_OVERSIZED_BYTES] for raw in (letter.key, letter.value))
    points = [line for line in letter.points if len(line) <= _POINTS_IN_LETTER_BYTES]
    return replace(letter, key=key, value=value, points=points, truncated=True)
