"""Writing to the database, and reading back what a restart needs."""

import sqlite3
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import msgspec
import numpy as np

from schemas.messages import LOAD_NAMES, AlertChange, Estimate, Event
from schemas.state.codec import decode_state, encode_state
from schemas.state.gate import GateState
from services.book.book import Book
from twin.readings import Readings
from twin.step import Step
from twin.times import to_ms

# More than a usual batch needs, so that a disk with a few bytes left does not pass for mended.
_ROOM_BYTES = 2**20


class Store:
    """For one thread at a time. Every write belongs inside `transaction`."""

    def __init__(self, connection: sqlite3.Connection) -> None:
        self._connection = connection

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """All of it is on disk when the block ends, or none of it if that raises."""
        self._connection.execute("BEGIN IMMEDIATE")
        with self._connection:
            yield

    def add_arrival(self, gate: str, arrival: Readings | Event) -> None:
        row: tuple[int, int, int | None, bytes]
        if isinstance(arrival, Event):
            row = to_ms(arrival.time), to_ms(arrival.time), None, msgspec.json.encode(arrival)
        elif len(arrival):
            first_ms, last_ms = int(arrival.time_ms.min()), int(arrival.time_ms.max())
            row = first_ms, last_ms, self._gauge_set(arrival.gauges), _pack(arrival)
        else:
            return
        self._connection.execute("INSERT INTO arrivals VALUES (NULL, ?, ?, ?, ?, ?)", (gate, *row))

    def add_results(self, gate: str, step: Step) -> None:
        insert = self._connection.executemany
        insert(
            "INSERT INTO estimates VALUES (NULL, ?, ?, ?, ?)",
            [(gate, to_ms(one.time), one.gap_cm.p50, _json(one)) for one in step.estimates],
        )
        insert("INSERT INTO alerts VALUES (NULL, ?, ?)", [(gate, _json(a)) for a in step.alerts])
        insert("INSERT INTO notices VALUES (NULL, ?, ?)", [(gate, _json(n)) for n in step.notices])

    def add_to_book(self, book: Book, changes: Sequence[AlertChange]) -> None:
        if changes:
            book.record(changes, within=self._connection)

    def set_state(self, gate: str, state: GateState) -> None:
        # An update in place lets SQLite skip the pages that did not change.
        self._connection.execute(
            "INSERT INTO gates VALUES (?, ?) "
            "ON CONFLICT (gate) DO UPDATE SET state = excluded.state",
            (gate, encode_state(state)),
        )

    def set_position(self, gate: str, position: bytes) -> None:
        self._connection.execute("REPLACE INTO file_positions VALUES (?, ?)", (gate, position))

    def begin_waiting(self, gate: str) -> None:
        """The gate's next arrival is one that its twin has not had, unless earlier ones wait."""
        query = "INSERT OR IGNORE INTO waiting SELECT ?, ifnull(max(id), 0) FROM arrivals"
        self._connection.execute(query, (gate,))

    def go_on_waiting(self, gate: str, after: int | None) -> bool:
        """Records that the twin has had the arrivals up to this id, and says if more wait."""
        run = self._connection.execute
        run("DELETE FROM waiting WHERE gate = ?", (gate,))
        query = "INSERT INTO waiting SELECT gate, ?2 FROM arrivals WHERE gate = ?1 AND id > ?2"
        return run(f"{query} LIMIT 1", (gate, after)).rowcount > 0

    def waiting_after(self, gate: str) -> int | None:
        return self._value("SELECT after FROM waiting WHERE gate = ?", gate)

    def try_room(self) -> None:
        """Raises unless the disk takes a write again. Outside a transaction."""
        run = self._connection.execute
        # Lets the log start over, in the space that it already has.
        run("PRAGMA wal_checkpoint(PASSIVE)").fetchall()
        try:
            run("REPLACE INTO file_positions VALUES ('', zeroblob(?))", (_ROOM_BYTES,))
        finally:
            run("DELETE FROM file_positions WHERE gate = ''")

    def state(self, gate: str) -> GateState | None:
        stored = self._value("SELECT state FROM gates WHERE gate = ?", gate)
        return None if stored is None else decode_state(stored)

    def position(self, gate: str) -> bytes | None:
        return self._value("SELECT position FROM file_positions WHERE gate = ?", gate)

    def latest_estimate(self, gate: str) -> Estimate | None:
        body = self._value("SELECT body FROM estimates WHERE gate = ? ORDER BY id DESC", gate)
        return None if body is None else msgspec.json.decode(body, type=Estimate)

    def arrivals(self, gate: str, after: int = 0) -> Iterator[tuple[int, Readings | Event]]:
        """All that the gate's twin was given, exactly and in order, each with its id."""
        rows = self._connection.execute(
            "SELECT arrivals.id, names, body FROM arrivals "
            "LEFT JOIN gauge_sets ON gauge_set = gauge_sets.id "
            "WHERE gate = ? AND arrivals.id > ? ORDER BY arrivals.id",
            (gate, after),
        )
        for number, names, body in rows:
            if names is None:
                yield number, msgspec.json.decode(body, type=Event)
            else:
                yield number, _unpack(body, msgspec.json.decode(names, type=tuple[str, ...]))

    def some(self, gate: str, after: int, rows: int) -> list[tuple[int, Readings | Event]]:
        """The next arrivals, until they hold so many readings and events."""
        found = []
        for number, arrival in self.arrivals(gate, after):
            found.append((number, arrival))
            rows -= 1 if isinstance(arrival, Event) else len(arrival)
            if rows <= 0:
                break
        return found

    def _value(self, query: str, gate: str) -> Any:
        row = self._connection.execute(f"{query} LIMIT 1", (gate,)).fetchone()
        return None if row is None else row[0]

    def _gauge_set(self, gauges: tuple[str, ...]) -> int:
        names = (_json(gauges),)
        self._connection.execute("INSERT OR IGNORE INTO gauge_sets VALUES (NULL, ?)", names)
        query = "SELECT id FROM gauge_sets WHERE names = ?"
        return self._connection.execute(query, names).fetchone()[0]


def _json(value: object) -> str:
    return msgspec.json.encode(value).decode()


def _pack(readings: Readings) -> bytes:
    """Time steps, then each load's and gauge's column: neighbours are alike, and so compress."""
    steps_ms = np.diff(readings.time_ms, prepend=0).astype("<i8")
    columns = np.hstack([readings.loads, readings.strain_ue]).T.astype("<f8")
    return zlib.compress(steps_ms.tobytes() + columns.tobytes(), level=1)


def _unpack(body: bytes, gauges: tuple[str, ...]) -> Readings:
    loads = len(LOAD_NAMES)
    columns = np.frombuffer(zlib.decompress(body), "<f8").reshape(1 + loads + len(gauges), -1)
    values = columns[1:].T.copy()
    return Readings(np.cumsum(columns[0].view("<i8")), values[:, :loads], values[:, loads:], gauges)
