"""Delivers an outcome to InfluxDB and to the topics, and returns once all have confirmed it."""

import asyncio
import logging
import time
from collections.abc import Callable

import msgspec
from aiokafka import AIOKafkaProducer
from aiokafka.errors import MessageSizeTooLargeError

from schemas.dead_letters import Cause, DeadLetter
from services.fleet.outcome import ORIGIN_HEADER, Message, Outcome
from services.fleet.topics import Topics
from services.influx.database import Database, Unavailable
from twin.times import from_ms, to_ms

LONGEST_PAUSE_S = 5.0
REMINDER_S = 60.0
KEPT_OF_OVERSIZED_BYTES = 2**16
# Python's dates end with the year 9999, and a producer may stamp a message as it likes.
_LAST_MS = to_ms(from_ms(0).replace(year=9999))

log = logging.getLogger(__name__)


class Abandoned(Exception):
    """The message is left undone, for whichever worker has its partition next."""


class Outputs:
    def __init__(self, producer: AIOKafkaProducer, topics: Topics, database: Database) -> None:
        self._producer = producer
        self._topics = topics
        self._database = database

    async def deliver(
        self, message: Message, outcome: Outcome, leaving: Callable[[], bool]
    ) -> None:
        faults = list(outcome.faults)
        # First, since it is the one that may be abandoned, and the one that a repeat cannot double.
        if outcome.lines:
            for refusal in await self._write(outcome.lines, leaving):
                reason = f"{refusal} The message was applied, and its other points are stored."
                faults.append(("influxdb_refused", reason))
        if outcome.forward_to is not None:
            faults += await self._forward(message, outcome.forward_to)
        deliveries = [
            await self._producer.send(topic, msgspec.json.encode(item), key=outcome.gate.encode())
            for topic, items in (
                (self._topics.estimates, outcome.estimates),
                (self._topics.alerts, outcome.alerts),
            )
            for item in items
        ]
        await asyncio.gather(*deliveries)
        for cause, reason in faults:
            await self._dead_letter(message, cause, reason)

    async def _write(self, lines: list[str], leaving: Callable[[], bool]) -> list[str]:
        pause_s, told_at = 0.1, None
        while True:
            try:
                refusals = await asyncio.to_thread(self._database.write, lines)
            except Unavailable as error:
                if told_at is None or time.monotonic() - told_at > REMINDER_S:
                    log.warning("%s Trying again; the readings wait in Kafka.", error)
                    told_at = time.monotonic()
            else:
                if told_at is not None:
                    log.info("InfluxDB takes writes again")
                return refusals
            # A rebalance waits for the message in hand, and would hold up the other workers.
            if leaving():
                raise Abandoned
            await asyncio.sleep(pause_s)
            pause_s = min(2 * pause_s, LONGEST_PAUSE_S)

    async def _forward(self, message: Message, partition: int) -> list[tuple[Cause, str]]:
        try:
            await self._producer.send_and_wait(
                self._topics.readings,
                message.value,
                key=message.key,
                partition=partition,
                headers=[(ORIGIN_HEADER, f"{message.partition}:{message.offset}".encode())],
            )
        except MessageSizeTooLargeError:
            reason = (
                "The message is too large to pass on to its gate's partition. Send it in parts."
            )
            return [("too_large", reason)]
        return []

    async def _dead_letter(self, message: Message, cause: Cause, reason: str) -> None:
        log.warning(
            "Dead letter, partition %d offset %d: %s", message.partition, message.offset, reason
        )
        letter = DeadLetter(
            cause=cause,
            reason=reason[:KEPT_OF_OVERSIZED_BYTES],
            topic=self._topics.readings,
            partition=message.partition,
            offset=message.offset,
            sent=from_ms(min(max(message.sent_ms, 0), _LAST_MS)),
            key=message.key,
            value=message.value,
        )
        try:
            await self._send_letter(letter)
        except MessageSizeTooLargeError:
            key, value = (
                raw and raw[:KEPT_OF_OVERSIZED_BYTES] for raw in (letter.key, letter.value)
            )
            await self._send_letter(
                msgspec.structs.replace(letter, key=key, value=value, truncated=True)
            )

    async def _send_letter(self, letter: DeadLetter) -> None:
        encoded = msgspec.json.encode(letter)
        await self._producer.send_and_wait(self._topics.dead_letters, encoded, key=letter.key)
