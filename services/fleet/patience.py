"""Sending that outlasts any outage of Kafka."""

import asyncio
from contextlib import suppress

from aiokafka import AIOKafkaProducer
from aiokafka.errors import KafkaTimeoutError
from aiokafka.structs import RecordMetadata


async def enqueue(
    producer: AIOKafkaProducer,
    topic: str,
    value: bytes | None,
    key: bytes | None,
    partition: int | None = None,
    headers: list[tuple[str, bytes]] | None = None,
) -> asyncio.Future[RecordMetadata]:
    """The producer tries a queued message without end, but gives up waiting for room for one."""
    while True:
        with suppress(KafkaTimeoutError):
            return await producer.send(topic, value, key, partition, headers=headers)
