"""What people did about the alerts, as a worker learns it from the control room's topic."""

import logging
from collections import defaultdict
from typing import TypeVar

import msgspec
from aiokafka import ConsumerRecord

from schemas.lifecycle import AlertRecord
from schemas.settings.fleet import KafkaSettings
from services.fleet.tail import tail
from services.fleet.topics import Topics
from services.fleet.troubles import Well

_T = TypeVar("_T")

log = logging.getLogger(__name__)


def decoded(record: ConsumerRecord, kind: type[_T]) -> _T | None:
    """None for a record that is not ours, which must not hold up those behind it."""
    if record.value is None:
        return None
    try:
        return msgspec.json.decode(record.value, type=kind)
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
        log.warning(
            "%s, partition %d offset %d, is no %s and is passed over: %s",
            *(record.topic, record.partition, record.offset, kind.__name__, error),
        )
        return None


class Records:
    """Of every gate, since any may become this worker's."""

    def __init__(self, kafka: KafkaSettings) -> None:
        self._kafka = kafka
        self._offset = 0
        self.of_gate: dict[str, dict[str, AlertRecord]] = defaultdict(dict)
        # Each version that holds an acknowledgement or a shelving, until InfluxDB has it.
        self.unwritten: dict[str, list[AlertRecord]] = defaultdict(list)
        self.changed: set[str] = set()
        # Until then an acknowledged alert would be written as active.
        self.complete = False

    async def follow(self, well: Well) -> None:
        topic = Topics.named(self._kafka.prefix).alert_records
        async with tail(self._kafka, topic, {0: self._offset}) as records:
            while True:
                for raw in await records.next():
                    self._offset = raw.offset + 1
                    if record := decoded(raw, AlertRecord):
                        self._take(record)
                self.complete |= records.level
                well()

    def _take(self, record: AlertRecord) -> None:
        self.of_gate[record.gate][record.id] = record
        self.changed.add(record.gate)
        if record.acknowledged or record.shelved:
            self.unwritten[record.gate].append(record)
