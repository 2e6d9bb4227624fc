"""Sends dead letters again, and finds out what became of them.

What was resent is recorded after Kafka or InfluxDB has confirmed it. An interruption can so only
repeat a message, and a reading or event that comes twice counts once.
"""

import asyncio
import tempfile
import time
import uuid
from collections import Counter
from collections.abc import Iterator
from contextlib import closing
from datetime import UTC, datetime
from typing import Literal

import msgspec
from aiokafka import AIOKafkaProducer

from schemas.dead_letters import RESENT_KEY, DeadLetter, ListedLetter, Resent
from schemas.errors import InputError
from schemas.settings import Settings
from services.dead_letters.listing import OPEN, Entry, Listing, Place, Selection
from services.dead_letters.office import Office, open_office
from services.decoding import decode_message, group_by_gate
from services.fleet.producer import MESSAGE_BYTES, close_producer, encode_messages, open_producer
from services.fleet.topics import home_partition, reaching
from services.influx.database import Database, Unavailable

_LETTERS_PER_RECORD = 200
_POLL_S = 0.3


class Report(msgspec.Struct, kw_only=True):
    # Each as it stands afterwards. One that is `waiting` was set aside again.
    resent: list[ListedLetter] = []
    # Each with its `obstacle`.
    not_resent: list[ListedLetter] = []
    # How many needed no resending, by their state.
    done_before: dict[str, int] = {}
    # Resent letters whose readings began no later than their gate's newest.
    behind: list[str] = []
    version: Literal[1] = 1


async def resend(settings: Settings, selection: Selection, again: bool, wait_s: float) -> Report:
    async with open_office(settings.kafka) as office:
        with tempfile.TemporaryFile() as spool:
            listing = await Listing.read(office, spool)
            report, due = _sort_out(settings, listing.select(selection), again)
            if not due:
                return report
            report.behind = await _behind(office, [entry.listed for entry in due])
            producer = await open_producer(settings.kafka)
            try:
                with closing(Database(settings.influxdb)) as database:
                    courier = _Courier(office, producer, database)
                    await courier.deliver(listing, due)
            finally:
                await close_producer(producer)

        deadline_s = time.monotonic() + wait_s
        while time.monotonic() < deadline_s and not courier.is_worked_off(await office.committed()):
            await asyncio.sleep(_POLL_S)
        now = {entry.listed.id: entry.listed for entry in (await Listing.read(office)).entries}
    for letter in (entry.listed for entry in due):
        if letter.obstacle:
            report.not_resent.append(letter)
        else:
            report.resent.append(now.get(letter.id, letter))
    return report


def _sort_out(settings: Settings, entries: list[Entry], again: bool) -> tuple[Report, list[Entry]]:
    report, due, done = Report(), [], Counter[str]()
    for entry in entries:
        letter = entry.listed
        if letter.state not in OPEN and not again:
            done[letter.state] += 1
            continue
        unknown = not letter.points and not any(gate in settings.gates for gate in letter.gates)
        if unknown and not letter.obstacle:
            letter.obstacle = (
                f"The settings still have no gate {' or '.join(letter.gates[:3])}. Add it, and "
                "start the workers again."
            )
        if letter.obstacle:
            report.not_resent.append(letter)
        else:
            due.append(entry)
    report.done_before = dict(done)
    return report, due


async def _behind(office: Office, letters: list[ListedLetter]) -> list[str]:
    letters = [letter for letter in letters if letter.readings and not letter.points]
    newest = await office.newest_readings([gate for letter in letters for gate in letter.gates])
    return [
        letter.id
        for letter in letters
        if any(letter.start and letter.start <= newest[g] for g in letter.gates if g in newest)
    ]


class _Courier:
    def __init__(self, office: Office, producer: AIOKafkaProducer, database: Database) -> None:
        self._office = office
        self._producer = producer
        self._database = database
        self._last_offsets: dict[int, int] = {}
        self._influx_away: str | None = None

    def is_worked_off(self, committed: dict[int, int]) -> bool:
        return all(committed.get(p, 0) > offset for p, offset in self._last_offsets.items())

    async def deliver(self, listing: Listing, due: list[Entry]) -> None:
        """A letter that cannot be delivered is given its `obstacle`."""
        for first in range(0, len(due), _LETTERS_PER_RECORD):
            deliveries: dict[str, list[asyncio.Future]] = {}
            for entry in due[first : first + _LETTERS_PER_RECORD]:
                letter, listed = listing.whole(entry), entry.listed
                try:
                    messages = [] if letter.points else list(_messages(letter))
                    listed.obstacle = await self._write(letter.points) if letter.points else None
                except InputError as error:
                    listed.obstacle = str(error)
                if not listed.obstacle:
                    deliveries[listed.id] = [await self._send(*one) for one in messages]
            if deliveries:
                copies = {name: await self._places(its) for name, its in deliveries.items()}
                record = msgspec.msgpack.encode(Resent(time=datetime.now(UTC), copies=copies))
                await self._remember(f"{RESENT_KEY}{uuid.uuid4().hex}".encode(), record)
        for key in listing.obsolete():
            await self._remember(key, None)

    async def _send(self, gate: str, value: bytes) -> asyncio.Future:
        office = self._office
        async with reaching(office.kafka, office.kafka.timeout_s):
            partition = home_partition(gate, office.partitions)
            return await self._producer.send(
                office.topics.readings, value, key=gate.encode(), partition=partition
            )

    async def _places(self, deliveries: list[asyncio.Future]) -> list[Place]:
        async with reaching(self._office.kafka, self._office.kafka.timeout_s):
            places = [(one.partition, one.offset) for one in await asyncio.gather(*deliveries)]
        self._last_offsets |= dict(places)
        return places

    async def _remember(self, key: bytes, value: bytes | None) -> None:
        async with reaching(self._office.kafka, self._office.kafka.timeout_s):
            await self._producer.send_and_wait(self._office.topics.positions, value, key=key)

    async def _write(self, points: list[str]) -> str | None:
        """Why they are not stored, if they are not."""
        if self._influx_away is None:
            try:
                return " ".join(await asyncio.to_thread(self._database.write, points)) or None
            except Unavailable as error:
                self._influx_away = str(error)
        return self._influx_away


def _messages(letter: DeadLetter) -> Iterator[tuple[str, bytes]]:
    """The message as it was, under its gate's key; in parts if it is large or has several gates."""
    value = letter.value or b""
    items = decode_message(value)
    if len({item.gate for item in items}) == 1 and len(value) <= MESSAGE_BYTES:
        yield items[0].gate, value
    else:
        for gate, run in group_by_gate(items):
            yield from ((gate, part) for part in encode_messages(gate, run))
