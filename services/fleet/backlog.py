"""Reads the readings topic directly, to check on Faust and to make up for what it skips."""

from collections.abc import AsyncGenerator, Iterable

from aiokafka import AIOKafkaConsumer, TopicPartition

from schemas.errors import InputError
from schemas.settings.fleet import KafkaSettings
from services.fleet.outcome import Message
from services.fleet.topics import Topics


class Backlog:
    def __init__(self, kafka: KafkaSettings, accept_loss: bool) -> None:
        self._topic = Topics.named(kafka.prefix).readings
        self._accept_loss = accept_loss
        self.consumer = AIOKafkaConsumer(
            bootstrap_servers=kafka.addresses,
            client_id="gatetwin",
            auto_offset_reset="none",
            fetch_max_wait_ms=50,
        )

    async def ends(self, partitions: Iterable[int]) -> dict[int, int]:
        """The offset that each partition's next message will have."""
        ends = await self.consumer.end_offsets([TopicPartition(self._topic, p) for p in partitions])
        return {where.partition: end for where, end in ends.items()}

    async def resume_at(self, partition: int, next_offset: int) -> int:
        """The offset to go on from: `next_offset`, unless Kafka no longer has it."""
        where = TopicPartition(self._topic, partition)
        first = (await self.consumer.beginning_offsets([where]))[where]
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

    async def between(self, partition: int, first: int, stop: int) -> AsyncGenerator[Message, None]:
        where = TopicPartition(self._topic, partition)
        self.consumer.assign([where])
        self.consumer.seek(where, first)
        try:
            while await self.consumer.position(where) < stop:
                for record in (await self.consumer.getmany(timeout_ms=100)).get(where, []):
                    if record.offset < stop:
                        yield Message.from_record(record, sent_ms=record.timestamp)
        finally:
            self.consumer.unsubscribe()
