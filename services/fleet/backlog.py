"""Reads topics directly: after a crash, for a mended gate, and to make up for what Faust skips."""

import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

from aiokafka import AIOKafkaConsumer, TopicPartition

from schemas.errors import InputError
from schemas.settings.fleet import KafkaSettings
from services.fleet.connection import client_options
from services.fleet.inbox import BATCH_BYTES
from services.fleet.outcome import Batch, Message
from services.fleet.topics import Topics

# Other gates' new readings wait meanwhile.
_READING_S = 0.2


class Backlog:
    def __init__(self, kafka: KafkaSettings, accept_loss: bool) -> None:
        self._topic = Topics.named(kafka.prefix).readings
        self._accept_loss = accept_loss
        self.consumer = AIOKafkaConsumer(
            **client_options(kafka), auto_offset_reset="none", fetch_max_wait_ms=50
        )

    async def ends(self, partitions: Iterable[int]) -> dict[int, int]:
        """The offset that each partition's next message will have."""
        ends = await self.consumer.end_offsets([TopicPartition(self._topic, p) for p in partitions])
        return {where.partition: end for where, end in ends.items()}

    async def oldest(self, partition: int) -> int:
        where = TopicPartition(self._topic, partition)
        return (await self.consumer.beginning_offsets([where]))[where]

    async def resume_at(self, partition: int, next_offset: int) -> int:
        """The offset to go on from: `next_offset`, unless Kafka no longer has it."""
        first = await self.oldest(partition)
        end = (await self.ends([partition]))[partition]
        if next_offset > end:
            raise InputError(
                f"{self._topic}, partition {partition}, has {end} messages, but the stored states "
                f"have absorbed {next_offset}: the topic was made anew. Choose another `prefix` "
                "under [kafka], and ingest the history again."
            )
        if next_offset < first and not self._accept_loss:
            raise InputError(
                f"{self._topic}, partition {partition}: offsets {next_offset} to {first - 1} "
                "expired before a worker read them. Start once with --accept-loss to go on "
                "without them, or ingest the history again under another `prefix`."
            )
        return max(first, next_offset)

    async def read(
        self, partition: int, first: int, stop: int, gates: frozenset[str] = frozenset()
    ) -> Batch | None:
        """From `first` towards `stop`, for a moment. Only the messages of `gates`, if given."""
        where, keys = TopicPartition(self._topic, partition), {gate.encode() for gate in gates}
        batch, size = Batch(partition, [], first, gates), 0
        until_s = time.monotonic() + _READING_S
        with self._reading(where, first):
            while batch.stop < stop and size < BATCH_BYTES and time.monotonic() < until_s:
                for record in (await self.consumer.getmany(timeout_ms=1_000)).get(where, []):
                    if record.offset < stop and (not keys or record.key in keys):
                        batch.messages.append(Message.from_record(record))
                        size += batch.messages[-1].size
                batch.stop = min(await self.consumer.position(where), stop)
        return batch if batch.stop > first or first >= stop else None

    async def hear(
        self, topic: str, partition: int, mark: int | None, listener: Callable[[bytes], None]
    ) -> int:
        """Gives the listener each value from the mark on, and returns where the partition ends."""
        where = TopicPartition(topic, partition)
        end = (await self.consumer.end_offsets([where]))[where]
        if mark is not None and mark < end:
            first = max(mark, (await self.consumer.beginning_offsets([where]))[where])
            with self._reading(where, first):
                while await self.consumer.position(where) < end:
                    for record in (await self.consumer.getmany(timeout_ms=100)).get(where, []):
                        listener(record.value or b"")
        return end

    @contextmanager
    def _reading(self, where: TopicPartition, first: int) -> Iterator[None]:
        self.consumer.assign([where])
        self.consumer.seek(where, first)
        try:
            yield
        finally:
            self.consumer.unsubscribe()
