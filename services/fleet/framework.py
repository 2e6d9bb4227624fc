"""Faust as the worker uses it: its settings, its table, and its fetches."""

import asyncio
import time
from collections.abc import Iterable
from typing import Any

import faust
from aiokafka import AIOKafkaProducer
from faust.types import TP

from schemas.settings.fleet import KafkaSettings
from services.fleet.connection import faust_options
from services.fleet.inbox import Inbox
from services.fleet.outcome import Message
from services.fleet.patience import enqueue
from services.fleet.topics import STATE_TABLE, Topics

# Messages gather for this long, since a fetch and a round cost about the same for one as for ten.
GATHER_S = 0.05
_A_MONTH_S = 30 * 86_400


def faust_app(kafka: KafkaSettings, partitions: int, folder: str) -> faust.App:
    return faust.App(
        kafka.prefix,
        **faust_options(kafka),
        store="memory://",
        datadir=folder,
        web_enabled=False,
        key_serializer="raw",
        value_serializer="raw",
        topic_partitions=partitions,
        topic_allow_declare=False,
        topic_disable_leader=True,
        # The memory store forgets a standby's keys, but not how far it had read.
        table_standby_replicas=0,
        broker_session_timeout=kafka.takeover_s,
        broker_heartbeat_interval=kafka.takeover_s / 10,
        broker_request_timeout=max(90, kafka.takeover_s),
        # Nothing is fetched while InfluxDB is away, and that is no reason to leave the group.
        broker_max_poll_interval=_A_MONTH_S,
        # Counted in messages, each of up to a megabyte.
        stream_buffer_maxsize=128,
        stream_recovery_delay=0,
    )


class FaustTable:
    def __init__(self, app: faust.App, producer: AIOKafkaProducer) -> None:
        self._table = app.Table(
            STATE_TABLE, key_type=bytes, value_type=bytes, recovery_buffer_size=100
        )
        self._topic = Topics.named(app.conf.id).changelog
        self._producer = producer

    def get(self, key: str) -> bytes | None:
        return self._table.data.get(key.encode())

    def keys(self) -> Iterable[str]:
        return [key.decode(errors="replace") for key in self._table.data]

    async def put(self, partition: int, key: str, value: bytes | None) -> None:
        # Assigning to the table would not wait for Kafka, and Faust's producer gives up on it.
        await (await enqueue(self._producer, self._topic, value, key.encode(), partition))
        if value is None:
            self._table.data.pop(key.encode(), None)
        else:
            self._table.data[key.encode()] = value

    def keep_only(self, partitions: Iterable[int]) -> None:
        """Faust forgets only the keys that it has read itself."""
        own = tuple(b"%d/" % partition for partition in partitions)
        for key in [key for key in self._table.data if not key.startswith(own)]:
            del self._table.data[key]


def fetch_in_bulk(app: faust.App, inbox: Inbox) -> None:
    """Puts the readings of each fetch into the inbox, and lets only the last go on to the agent.

    Faust makes four tasks of every message on its way there, which costs as much as the twin.
    """
    fetch, topic, next_s = app.consumer._getmany, Topics.named(app.conf.id).readings, 0.0

    async def fetch_many(active_partitions: set[TP] | None, timeout: float) -> dict[TP, list[Any]]:
        nonlocal next_s
        await inbox.room()
        await asyncio.sleep(next_s - time.monotonic())
        fetched = await fetch(active_partitions=active_partitions, timeout=timeout)
        readings = [where for where, records in fetched.items() if where.topic == topic and records]
        last = {}
        for where in readings:
            records = fetched.pop(where)
            inbox.put(map(Message.from_record, records))
            last, next_s = {where: records[-1:]}, time.monotonic() + GATHER_S
        return fetched | last

    app.consumer._getmany = fetch_many
