"""The line to a gate's worker: messages go by Kafka, and answers come back by InfluxDB."""

import time
import uuid
from collections.abc import Iterator
from contextlib import closing, contextmanager

import msgspec
from aiokafka import AIOKafkaConsumer, ConsumerRecord, TopicPartition

from schemas.errors import InputError
from schemas.messages import Event
from schemas.recomputation import Answer, Recomputation
from schemas.settings import Settings
from services.book.book import wall_clock_ms
from services.decoding import decode_message, group_by_gate
from services.estimates.influx import Reader
from services.fleet.connection import client_options
from services.fleet.producer import Sender, connect
from services.fleet.recomputing import ANSWERS, RECOMPUTE_HEADER, encode
from services.fleet.topics import Topics, ensure_topics, home_partition, reaching
from twin.readings import Readings

_POLL_S = 0.1


def stamp() -> dict:
    """What sets one message apart from all others."""
    return {"run": uuid.uuid4().hex, "sent_ms": wall_clock_ms()}


class Line:
    def __init__(self, gate: str, sender: Sender, reader: Reader) -> None:
        self.gate, self.reader, self._sender = gate, reader, sender
        self._kafka, self._run = sender.kafka, sender.runner.run
        partition = home_partition(gate, self._run(ensure_topics(self._kafka)))
        self._where = TopicPartition(Topics.named(self._kafka.prefix).readings, partition)
        self._consumer = self._run(self._new_consumer())

    def close(self) -> None:
        self._run(self._consumer.stop())

    def send(self, message: Recomputation) -> int:
        """Returns its offset."""
        return self._run(self._send(encode(message)))

    def answer(self, message: Recomputation, patience_s: float) -> Answer | None:
        span = f"time >= {message.sent_ms}ms AND time < {message.sent_ms + 1}ms"
        query = f"SELECT run, json FROM {ANSWERS} WHERE gate = '{self.gate}' AND {span}"
        deadline_s = time.monotonic() + patience_s
        while time.monotonic() < deadline_s:
            for row in self.reader.rows(query):
                if row["run"] == message.run:
                    return msgspec.json.decode(row["json"], type=Answer)
            time.sleep(_POLL_S)
        return None

    def offset_at(self, sent_ms: int) -> int | None:
        return self._run(self._offset_at(sent_ms))

    def end(self) -> int:
        return self._run(self._end())

    def arrivals(self, first: int, stop: int) -> Iterator[Readings | Event]:
        """What producers have sent for the gate between these offsets."""
        while first < stop:
            records, first = self._run(self._fetch(first))
            for record in records:
                if record.offset < stop and record.key == self.gate.encode():
                    yield from self._decoded(record)

    def _decoded(self, record: ConsumerRecord) -> list[Readings | Event]:
        try:
            runs = group_by_gate(decode_message(record.value or b""))
        except InputError:
            # A dead letter, a silence or one of our own: no twin has had it as a reading.
            return []
        return [run for _, run in runs] if {gate for gate, _ in runs} == {self.gate} else []

    async def _new_consumer(self) -> AIOKafkaConsumer:
        options = client_options(self._kafka)
        consumer = AIOKafkaConsumer(**options, auto_offset_reset="earliest", fetch_max_wait_ms=10)
        try:
            async with reaching(self._kafka, self._kafka.timeout_s):
                await consumer.start()
        except InputError:
            await consumer.stop()
            raise
        consumer.assign([self._where])
        return consumer

    async def _send(self, value: bytes) -> int:
        async with reaching(self._kafka, self._kafka.timeout_s):
            sent = await self._sender.producer.send_and_wait(
                self._where.topic,
                value,
                key=self.gate.encode(),
                partition=self._where.partition,
                headers=[(RECOMPUTE_HEADER, b"1")],
            )
        return sent.offset

    async def _offset_at(self, sent_ms: int) -> int | None:
        async with reaching(self._kafka, self._kafka.timeout_s):
            found = (await self._consumer.offsets_for_times({self._where: sent_ms}))[self._where]
        return None if found is None else found.offset

    async def _end(self) -> int:
        async with reaching(self._kafka, self._kafka.timeout_s):
            return (await self._consumer.end_offsets([self._where]))[self._where]

    async def _fetch(self, first: int) -> tuple[list[ConsumerRecord], int]:
        consumer, where, records = self._consumer, self._where, []
        async with reaching(self._kafka, self._kafka.timeout_s):
            if await consumer.position(where) != first:
                consumer.seek(where, first)
            while (position := await consumer.position(where)) <= first:
                records += (await consumer.getmany(timeout_ms=100)).get(where, [])
        return records, position


@contextmanager
def open_line(settings: Settings, gate: str) -> Iterator[Line]:
    with closing(Reader(settings.influxdb)) as reader:
        reader.prepare()
        with connect(settings.kafka) as sender, closing(Line(gate, sender, reader)) as line:
            yield line
