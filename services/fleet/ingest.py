"""Sends a gate's logger files to Kafka, once or as they grow."""

import hashlib
import time
from collections.abc import Callable, Iterable, Sequence
from datetime import datetime
from pathlib import Path
from typing import NoReturn

import msgspec

from schemas.errors import InputError
from schemas.messages import Event
from schemas.settings.fleet import InfluxSettings
from services.events import interleave
from services.files.follow import Follower
from services.fleet.positions import Position, store_position
from services.fleet.producer import Sender
from services.influx.database import Database, Unavailable
from twin.readings import Readings
from twin.step import Twin
from twin.times import from_ms

POLL_S = 1.0


class Receipt(msgspec.Struct, kw_only=True):
    """What Kafka has acknowledged. `start` and `end` are the readings' own times."""

    gate: str
    topic: str
    readings: int = 0
    events: int = 0
    start: datetime | None = None
    end: datetime | None = None

    def add(self, item: Readings | Event) -> None:
        if isinstance(item, Event):
            self.events += 1
        elif len(item):
            self.readings += len(item)
            start, end = from_ms(int(item.time_ms.min())), from_ms(int(item.time_ms.max()))
            self.start, self.end = min(start, self.start or start), max(end, self.end or end)

    def __str__(self) -> str:
        span = (
            f" from {self.start:%Y-%m-%d %H:%M} to {self.end:%Y-%m-%d %H:%M} UTC"
            if self.end
            else ""
        )
        events = f" and {self.events:,} event(s)" if self.events else ""
        return (
            f"Sent {self.readings:,} reading(s){span}{events} of gate {self.gate} to {self.topic}."
        )


def prepare_database(influx: InfluxSettings, warn: Callable[[str], None]) -> None:
    """Only workers write there, so a failure does not hold the readings up."""
    database = Database(influx)
    try:
        database.prepare()
    except (Unavailable, InputError) as error:
        warn(f"{error} The readings go to Kafka all the same.")
    finally:
        database.close()


def send_all(sender: Sender, items: Iterable[Readings | Event], receipt: Receipt) -> None:
    for item in items:
        sender.send(receipt.gate, item)
        receipt.add(item)


def follow_files(
    sender: Sender,
    twin: Twin,
    patterns: Sequence[Path],
    events: list[Event],
    position: Position,
    receipt: Receipt,
    warn: Callable[[str], None],
) -> NoReturn:
    """The position moves after its readings are acknowledged, so a crash can only repeat them."""
    surrogate = twin.surrogate
    follower = Follower(
        patterns,
        twin.settings,
        surrogate.gauges,
        position.files,
        load_ranges=surrogate.load_ranges,
        warn=warn,
    )
    sent = [_digest(event) for event in events if _digest(event) in position.events]
    waiting = [event for event in events if _digest(event) not in sent]
    while True:
        batch = follower.poll()
        if batch is None:
            time.sleep(POLL_S)
            continue
        items = list(interleave([batch.readings], waiting))
        # Events beyond the last reading wait, since older readings may still come.
        while isinstance(items[-1], Event):
            items.pop()
        send_all(sender, items, receipt)
        due = sum(isinstance(item, Event) for item in items)
        sent, waiting = sent + [_digest(event) for event in waiting[:due]], waiting[due:]
        store_position(sender, twin.gate, Position(files=batch.position, events=sent))


def _digest(event: Event) -> str:
    return hashlib.sha256(msgspec.json.encode(event)).hexdigest()[:16]
