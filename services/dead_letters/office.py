"""What Kafka knows of the dead letters."""

from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from dataclasses import dataclass, field
from datetime import datetime

import msgspec
from aiokafka import ConsumerRecord
from aiokafka.admin import AIOKafkaAdminClient

from schemas.api import GateStatus
from schemas.dead_letters import CAUGHT_UP_KEY, RESENT_KEY, CaughtUp, DeadLetter, Resent
from schemas.errors import InputError
from schemas.settings.fleet import KafkaSettings
from services.fleet.connection import client_options
from services.fleet.records import decoded
from services.fleet.tail import tail
from services.fleet.topics import Topics, reaching


@dataclass
class History:
    caught_up: list[CaughtUp] = field(default_factory=list)
    # By their keys, oldest first.
    resent: dict[bytes, Resent] = field(default_factory=dict)


@dataclass(frozen=True)
class Office:
    kafka: KafkaSettings
    topics: Topics
    admin: AIOKafkaAdminClient
    # Of the readings, and of the dead letters.
    partitions: int
    letter_partitions: int

    async def committed(self) -> dict[int, int]:
        """For each partition of the readings, the first offset that no worker has finished."""
        async with reaching(self.kafka, self.kafka.timeout_s):
            offsets = await self.admin.list_consumer_group_offsets(self.kafka.prefix)
        topic = self.topics.readings
        return {at.partition: done.offset for at, done in offsets.items() if at.topic == topic}

    async def letters(self) -> AsyncIterator[DeadLetter]:
        async for record in self._records(self.topics.dead_letters, self.letter_partitions):
            if letter := decoded(record, DeadLetter):
                yield letter

    async def history(self) -> History:
        history = History()
        async for record in self._records(self.topics.positions):
            key = record.key or b""
            try:
                if record.value is None:
                    history.resent.pop(key, None)
                elif key.startswith(RESENT_KEY.encode()):
                    history.resent[key] = msgspec.msgpack.decode(record.value, type=Resent)
                elif key.startswith(CAUGHT_UP_KEY.encode()):
                    history.caught_up.append(msgspec.msgpack.decode(record.value, type=CaughtUp))
            except msgspec.DecodeError:
                # Its letters are then listed as waiting, and to resend them does no harm.
                continue
        return history

    async def newest_readings(self, gates: Sequence[str]) -> dict[str, datetime]:
        """As the gates' statuses give them."""
        wanted, newest = {gate.encode() for gate in gates}, {}
        async for record in self._records(self.topics.status):
            status = decoded(record, GateStatus) if record.key in wanted else None
            if status and status.latest_reading:
                newest[status.gate] = status.latest_reading
        return newest

    async def _records(self, topic: str, partitions: int = 1) -> AsyncIterator[ConsumerRecord]:
        async with tail(self.kafka, topic, dict.fromkeys(range(partitions), 0)) as records:
            while not records.level:
                for record in await records.next():
                    yield record


@asynccontextmanager
async def open_office(kafka: KafkaSettings) -> AsyncIterator[Office]:
    """Creates no topic: a mistyped `prefix` must not pass for a fleet without dead letters."""
    topics = Topics.named(kafka.prefix)
    names = [topics.readings, topics.dead_letters, topics.positions, topics.status]
    admin = AIOKafkaAdminClient(**client_options(kafka))
    try:
        async with reaching(kafka, kafka.timeout_s):
            await admin.start()
            if missing := set(names) - set(await admin.list_topics()):
                raise InputError(
                    f"Kafka at {kafka.servers} has no topic {min(missing)}. Check `prefix` under "
                    "[kafka] in the settings. The first `worker` or `ingest` creates the topics."
                )
            described = await admin.describe_topics(names)
        counts = {topic["topic"]: len(topic["partitions"]) for topic in described}
        yield Office(kafka, topics, admin, counts[topics.readings], counts[topics.dead_letters])
    finally:
        await admin.close()
