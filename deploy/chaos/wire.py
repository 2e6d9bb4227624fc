"""A plain Kafka client beside the fleet's own, for any thread. It rides out Kafka's restarts."""

import asyncio
import json
import logging
import threading
from collections import Counter
from collections.abc import Coroutine
from concurrent.futures import Future
from contextlib import suppress
from typing import Any, TypeVar

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, ConsumerRecord, TopicPartition
from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.errors import KafkaError, KafkaTimeoutError

from deploy.chaos.waiting import Waiter
from services.fleet.topics import Topics

_T = TypeVar("_T")

# It would report every attempt to reach the broker that was killed on purpose.
_QUIET = logging.getLogger("aiokafka")


class Wire:
    def __init__(self, servers: str, topics: Topics, partitions: int, waiter: Waiter) -> None:
        self._servers = servers
        self._topics = topics
        self._readings = topics.readings
        self._partitions = partitions
        self._waiter = waiter
        # How many messages each key has on the topic of readings.
        self.messages: Counter[bytes | None] = Counter()
        # Dead letters by key and cause, and the readings that each gate's status has used or holds.
        self.letters: Counter[tuple[bytes | None, str]] = Counter()
        self.absorbed: dict[bytes, int] = {}
        self._counted: dict[int, int] = {}
        self._log_level = _QUIET.level
        _QUIET.setLevel(logging.CRITICAL)
        self._loop = asyncio.new_event_loop()
        threading.Thread(target=self._loop.run_forever, daemon=True).start()
        self._producer, self._consumer = self._call(self._open())
        self._counting = self._begin(self._count())

    def close(self) -> None:
        """While Kafka is there, or its clients would wait for it."""
        self._counting.cancel()
        for client in (self._producer, self._consumer):
            with suppress(Exception):
                self._begin(client.stop()).result(3)
        self._loop.call_soon_threadsafe(self._loop.stop)
        _QUIET.setLevel(self._log_level)

    def send(self, messages: list[tuple[bytes | None, bytes | None]]) -> list[tuple[int, int]]:
        """Keys and values. Returns their partitions and offsets, once Kafka has them."""

        async def queue(key: bytes | None, value: bytes | None) -> asyncio.Future:
            while True:
                # It finds no room while Kafka is away.
                with suppress(KafkaTimeoutError):
                    return await self._producer.send(self._readings, value, key)

        async def send() -> list[tuple[int, int]]:
            deliveries = [await queue(*message) for message in messages]
            return [(one.partition, one.offset) for one in await asyncio.gather(*deliveries)]

        return self._call(send())

    def catch_up(self) -> None:
        """Until `messages` counts all that Kafka has now."""

        def ends() -> dict[TopicPartition, int] | None:
            with suppress(KafkaError):
                every = self._every(self._readings, self._partitions)
                return self._call(self._consumer.end_offsets(every))
            return None

        now = self._waiter.until(ends, "Kafka")
        self._waiter.until(
            lambda: all(self._counted.get(at.partition, 0) >= end for at, end in now.items()),
            "the readings to be counted",
        )

    def lag(self, group: str) -> int:
        async def lag() -> int:
            admin = AIOKafkaAdminClient(bootstrap_servers=self._servers)
            try:
                await admin.start()
                done = await admin.list_consumer_group_offsets(group)
            finally:
                await admin.close()
            ends = await self._consumer.end_offsets(self._every(self._readings, self._partitions))
            return sum(end - (done[at].offset if at in done else 0) for at, end in ends.items())

        return self._call(lag())

    def read(self, topic: str, partitions: int) -> list[ConsumerRecord]:
        """All that it holds, in order within each partition."""

        async def read() -> list[ConsumerRecord]:
            records = []
            async with self._new_consumer() as consumer:
                consumer.assign(every := self._every(topic, partitions))
                for where, end in (await consumer.end_offsets(every)).items():
                    while await consumer.position(where) < end:
                        records += (await consumer.getmany(where, timeout_ms=100)).get(where, [])
            return records

        return self._call(read())

    async def _open(self) -> tuple[AIOKafkaProducer, AIOKafkaConsumer]:
        producer = AIOKafkaProducer(bootstrap_servers=self._servers, enable_idempotence=True)
        consumer = self._new_consumer()
        await producer.start()
        await consumer.start()
        consumer.assign(
            self._every(self._readings, self._partitions)
            + self._every(self._topics.dead_letters, self._partitions)
            + self._every(self._topics.status, 1)
        )
        return producer, consumer

    async def _count(self) -> None:
        async for record in self._consumer:
            if record.topic == self._readings:
                self.messages[record.key] += 1
                self._counted[record.partition] = record.offset + 1
            elif record.topic == self._topics.dead_letters:
                self.letters[record.key, json.loads(record.value)["cause"]] += 1
            elif counts := json.loads(record.value).get("counts"):
                self.absorbed[record.key] = counts["used"] + counts["held"]

    def _new_consumer(self) -> AIOKafkaConsumer:
        return AIOKafkaConsumer(
            bootstrap_servers=self._servers, auto_offset_reset="earliest", fetch_max_wait_ms=100
        )

    @staticmethod
    def _every(topic: str, partitions: int) -> list[TopicPartition]:
        return [TopicPartition(topic, number) for number in range(partitions)]

    def _begin(self, job: Coroutine[Any, Any, _T]) -> Future[_T]:
        return asyncio.run_coroutine_threadsafe(job, self._loop)

    def _call(self, job: Coroutine[Any, Any, _T]) -> _T:
        future = self._begin(job)
        self._waiter.until(future.done, "Kafka", every_s=0.005)
        return future.result()
