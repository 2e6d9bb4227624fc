"""Follows whole topics outside any consumer group, and notices when Kafka falls silent."""

import asyncio
import time
from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager

from aiokafka import AIOKafkaConsumer, ConsumerRecord, TopicPartition
from msgspec.structs import replace

from schemas.settings.fleet import KafkaSettings
from services.fleet.connection import client_options
from services.fleet.topics import reaching

# A consumer waits for a dead broker without a word, so it is asked a question this often.
PROBE_S = 2.0
PATIENCE_S = 10.0
_MOST_RECORDS = 1_000


def impatient(kafka: KafkaSettings) -> KafkaSettings:
    """For those who must soon say that Kafka is away."""
    return replace(kafka, timeout_s=min(kafka.timeout_s, PATIENCE_S))


class Tail:
    def __init__(
        self, kafka: KafkaSettings, consumer: AIOKafkaConsumer, ends: Mapping[TopicPartition, int]
    ) -> None:
        self._kafka = kafka
        self._consumer = consumer
        self._ends = ends
        self._probed_s = time.monotonic()
        # Whether all that the topics held at the start has been given out.
        self.level = False

    async def next(self) -> list[ConsumerRecord]:
        """Returns within a moment, perhaps with nothing. InputError when Kafka is away."""
        consumer = self._consumer
        async with reaching(self._kafka, self._kafka.timeout_s):
            if time.monotonic() - self._probed_s > PROBE_S:
                await consumer.end_offsets(list(self._ends))
                self._probed_s = time.monotonic()
            wait_ms = 500 if self.level else 50
            batches = await consumer.getmany(timeout_ms=wait_ms, max_records=_MOST_RECORDS)
            self.level = self.level or all(
                [await consumer.position(where) >= end for where, end in self._ends.items()]
            )
        return [record for batch in batches.values() for record in batch]


@asynccontextmanager
async def tail(
    kafka: KafkaSettings, topic: str, offsets: Mapping[int, int] | None = None
) -> AsyncIterator[Tail]:
    """From each partition's offset, or from its oldest record if Kafka lacks that offset."""
    kafka = impatient(kafka)
    consumer = AIOKafkaConsumer(**client_options(kafka), auto_offset_reset="earliest")
    try:
        async with reaching(kafka, kafka.timeout_s):
            await consumer.start()
            starts = {TopicPartition(topic, p): at for p, at in (offsets or {0: 0}).items()}
            consumer.assign(list(starts))
            ends = await consumer.end_offsets(list(starts))
            for where, offset in starts.items():
                if 0 < offset <= ends[where]:
                    consumer.seek(where, offset)
        yield Tail(kafka, consumer, ends)
    finally:
        await _stop(consumer)


async def _stop(consumer: AIOKafkaConsumer) -> None:
    # While the broker is away, `stop` lets the cancellation of one of its own tasks escape, which
    # would pass for ours, and leaves its client trying to connect for ever.
    await asyncio.wait([asyncio.create_task(consumer.stop())], timeout=PROBE_S)
    await consumer._client.close()
