"""How far `ingest --follow` has got with each gate.

It is kept in Kafka beside the readings, so it cannot outlive them or be taken for another
cluster's, and the logger's computer needs no writable disk.
"""

from typing import Literal

import msgspec
from aiokafka import AIOKafkaConsumer, TopicPartition

from schemas.errors import InputError
from schemas.settings.fleet import KafkaSettings
from services.fleet.connection import client_options
from services.fleet.producer import Sender
from services.fleet.topics import LARGEST_RECORD_BYTES, Topics, reaching


class Position(msgspec.Struct, frozen=True, kw_only=True):
    # The follower's own record of the files.
    files: bytes | None = None
    # Digests of the events that were sent.
    events: list[str] = []
    version: Literal[1] = 1


def store_position(sender: Sender, gate: str, position: Position) -> None:
    sender.put(Topics.named(sender.kafka.prefix).positions, gate, msgspec.msgpack.encode(position))


def load_position(sender: Sender, gate: str) -> Position:
    topic = Topics.named(sender.kafka.prefix).positions
    raw = sender.runner.run(_last_value(sender.kafka, topic, gate.encode()))
    try:
        return Position() if raw is None else msgspec.msgpack.decode(raw, type=Position)
    except msgspec.DecodeError as error:
        raise InputError(
            f"{topic}: the position of gate {gate} cannot be read ({error}). Add --from-start; "
            "readings that are sent twice count once."
        ) from None


async def _last_value(kafka: KafkaSettings, topic: str, key: bytes) -> bytes | None:
    consumer = AIOKafkaConsumer(
        **client_options(kafka),
        auto_offset_reset="earliest",
        fetch_max_wait_ms=50,
        max_partition_fetch_bytes=LARGEST_RECORD_BYTES,
    )
    value, where = None, TopicPartition(topic, 0)
    try:
        async with reaching(kafka, kafka.timeout_s):
            await consumer.start()
            consumer.assign([where])
            end = (await consumer.end_offsets([where]))[where]
            while await consumer.position(where) < end:
                for record in (await consumer.getmany(timeout_ms=100)).get(where, []):
                    value = record.value if record.key == key else value
    finally:
        await consumer.stop()
    return value
