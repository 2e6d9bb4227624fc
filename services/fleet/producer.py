"""Sends readings and events to Kafka, keyed by gate."""

import asyncio
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass

import msgspec
from aiokafka import AIOKafkaProducer

from schemas.errors import InputError
from schemas.messages import Event
from schemas.settings import Settings
from schemas.settings.fleet import KafkaSettings
from services.fleet.connection import client_options
from services.fleet.refusals import refusal
from services.fleet.topics import LARGEST_RECORD_BYTES, Topics, ensure_topics, reaching
from twin.readings import Readings

# Under the 1 MiB that a broker takes by default.
MESSAGE_BYTES = 900_000
# A worker finishes its message before it hands over a partition, so none may take long.
MESSAGE_ROWS = 500


def send(
    settings: Settings,
    batches: Iterable[tuple[str, Readings | Event]],
    *,
    on_outage: Callable[[str], None] | None = None,
) -> int:
    """Sends each gate's batches in order, and returns the number of readings and events.

    A batch is acknowledged before the next is asked for, so the iterable may record its progress
    whenever it is resumed. When Kafka falls silent this raises InputError; given `on_outage`,
    it tells that instead, and waits on.
    """
    sent = 0
    with connect(settings.kafka, on_outage) as sender:
        for gate, batch in batches:
            sender.send(gate, batch)
            sent += 1 if isinstance(batch, Event) else len(batch)
    return sent


@dataclass(frozen=True)
class Sender:
    """Each call returns once Kafka has acknowledged it."""

    kafka: KafkaSettings
    runner: asyncio.Runner
    producer: AIOKafkaProducer
    on_outage: Callable[[str], None] | None

    def send(self, gate: str, batch: Readings | Event) -> None:
        for message in encode_messages(gate, batch):
            self.put(Topics.named(self.kafka.prefix).readings, gate, message)

    def put(self, topic: str, key: str, value: bytes) -> None:
        self.runner.run(self._put(topic, key, value))

    async def _put(self, topic: str, key: str, value: bytes) -> None:
        kafka, on_outage = self.kafka, self.on_outage
        async with reaching(kafka, None if on_outage else kafka.timeout_s):
            delivery = await self.producer.send(topic, value, key=key.encode())
            # An idempotent producer tries again by itself, without end.
            while on_outage and not (await asyncio.wait([delivery], timeout=kafka.timeout_s))[0]:
                cause = f": {reason}" if (reason := await refusal(kafka)) else " does not answer."
                on_outage(f"Kafka at {kafka.servers}{cause} Waiting; nothing is lost.")
            await delivery


@contextmanager
def connect(
    kafka: KafkaSettings, on_outage: Callable[[str], None] | None = None
) -> Iterator[Sender]:
    """Creates the topics that are missing. Kafka has to answer now, whatever `on_outage` is."""
    with asyncio.Runner() as runner:
        runner.run(ensure_topics(kafka))
        producer = runner.run(open_producer(kafka))
        try:
            yield Sender(kafka, runner, producer, on_outage)
        finally:
            runner.run(close_producer(producer))


def encode_messages(gate: str, batch: Readings | Event) -> Iterator[bytes]:
    if isinstance(batch, Event):
        yield from _within_limit(gate, [msgspec.json.encode(batch)])
        return
    for first in range(0, len(batch), MESSAGE_ROWS):
        readings = batch[first : first + MESSAGE_ROWS].to_messages(gate)
        yield from _within_limit(gate, [msgspec.json.encode(reading) for reading in readings])


def _within_limit(gate: str, items: list[bytes]) -> Iterator[bytes]:
    message = b"[" + b",".join(items) + b"]"
    if len(message) <= MESSAGE_BYTES:
        yield message
    elif len(items) == 1:
        raise InputError(
            f"Gate {gate}: one reading or event takes {len(message):,} bytes, and a Kafka message "
            f"holds {MESSAGE_BYTES:,}. Send fewer gauges, or a shorter note."
        )
    else:
        yield from _within_limit(gate, items[: len(items) // 2])
        yield from _within_limit(gate, items[len(items) // 2 :])


async def open_producer(kafka: KafkaSettings) -> AIOKafkaProducer:
    producer = AIOKafkaProducer(
        **client_options(kafka),
        acks="all",
        enable_idempotence=True,
        max_batch_size=2**18,
        max_request_size=LARGEST_RECORD_BYTES,
    )
    try:
        async with reaching(kafka, kafka.timeout_s):
            await producer.start()
    except InputError:
        await close_producer(producer)
        raise
    return producer


async def close_producer(producer: AIOKafkaProducer) -> None:
    # Stopping flushes, which never ends while the broker is away. Nothing that is still
    # waiting here has been counted as sent.
    with suppress(TimeoutError):
        await asyncio.wait_for(producer.stop(), 3)
    await producer.client.close()
