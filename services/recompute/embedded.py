"""In the embedded service's database. It is one transaction, so all of it counts or none."""

import sqlite3
import uuid
from collections.abc import Iterable, Iterator
from contextlib import closing
from itertools import takewhile
from pathlib import Path

import msgspec
from msgspec.structs import replace

from schemas.errors import InputError
from schemas.messages import Event
from schemas.state.gate import GateState
from services.book.book import Book
from services.embedded.database import open_database
from services.embedded.store import Store
from services.recompute.history import Extent, History, Request, Summary, newer, only_readings
from twin.alerts.lifecycle import changes_of
from twin.readings import Readings
from twin.step import Step, start
from twin.succession import succeed


def recompute_embedded(path: Path, request: Request) -> Summary:
    if not path.is_file():
        raise InputError(
            f"{path}: there is no such database, so there is nothing to recompute. Check "
            "`database` under [server]. To run the twin over files, use `gatetwin replay`."
        )
    with open_database(path) as connection, closing(Book(path)) as book:
        try:
            with (store := Store(connection)).transaction():
                return _Recomputation(connection, store, book, request).run()
        except sqlite3.DatabaseError as error:
            raise InputError(
                f"{path}: cannot store the new history: {error}. Nothing was changed. It needs "
                "free space of about twice its size."
            ) from None


class _Recomputation:
    """New rows are added before the old ones go, so that their ids follow any reader's cursor."""

    def __init__(
        self, connection: sqlite3.Connection, store: Store, book: Book, request: Request
    ) -> None:
        self._run, self._store, self._book, self._request = connection.execute, store, book, request
        self._twin, self._gate = request.twin, request.twin.gate
        self._last_ids = {
            table: self._run(f"SELECT ifnull(max(id), 0) FROM {table}").fetchone()[0]
            for table in ("arrivals", "estimates", "notices")
        }
        self._history = History(request, self._keep)

    def run(self) -> Summary:
        gate, store, history, request = self._gate, self._store, self._history, self._request
        old = self._old_state()
        extent = self._extent(old)
        query = "SELECT body FROM arrivals WHERE gate = ? AND gauge_set IS NULL ORDER BY id"
        events, added = history.events(
            msgspec.json.decode(body, type=Event) for (body,) in self._run(query, (gate,))
        )
        for event in added:
            store.add_arrival(gate, event)
        if request.readings is None:
            self._check_stored(old)
            history.take_all(self._stored(), events)
        else:
            history.take_all(self._stored_as_read(request.readings), events)
            self._set_old_readings_aside()
        history.require_no_shorter_than(extent)

        for table in ("estimates", "notices"):
            query = f"DELETE FROM {table} WHERE gate = ? AND id <= ?"
            self._run(query, (gate, self._last_ids[table]))
        step = succeed(self._twin, old, history.state, uuid.uuid4().hex)
        history.state = step.state
        store.add_results(gate, step)
        store.add_to_book(self._book, step.alerts)
        store.set_state(gate, step.state)
        store.go_on_waiting(gate, None)
        ended = sum(alert.state == "cleared" for alert in step.alerts)
        return history.summary("embedded", extent, ended, len(step.alerts) - ended)

    def _keep(self, step: Step) -> None:
        """Without the alerts: nobody was told of them at the time."""
        self._store.add_results(self._gate, Step(step.state, step.estimates, [], step.notices))

    def _old_state(self) -> GateState:
        try:
            return self._store.state(self._gate) or start(self._twin)
        except InputError as error:
            self._request.warn(f"gate {self._gate}: {error} It is made anew instead.")
        state = start(self._twin)
        records = self._book.alerts(gate=self._gate)
        active = [changes_of(record)[0] for record in records if record.cleared is None]
        return replace(state, alerts=replace(state.alerts, active=active))

    def _extent(self, old: GateState) -> Extent:
        first_ms, estimated_ms = self._run(
            "SELECT min(time_ms), max(time_ms) FROM estimates WHERE gate = ?", (self._gate,)
        ).fetchone()
        latest_ms = old.latest_ms or estimated_ms
        # Only files can lack the readings that wait for a halted twin.
        after = self._store.waiting_after(self._gate)
        if after is not None and self._request.readings is not None:
            query = "SELECT max(last_ms) FROM arrivals WHERE gate = ? AND id > ? AND gauge_set"
            (waiting_ms,) = self._run(query, (self._gate, after)).fetchone()
            latest_ms = max(filter(None, [latest_ms, waiting_ms]), default=None)
        return Extent(old.counts.used, first_ms, latest_ms)

    def _check_stored(self, old: GateState) -> None:
        if next(self._stored(), None) is None:
            raise InputError(
                f"The database has no reading of gate {self._gate}. Name its logger files."
            )
        if old.basis is not None and old.basis.columns != self._twin.basis.columns:
            self._request.warn(
                "The stored readings were converted under the old `columns`. To apply the new "
                "ones to the past, name the logger files."
            )

    def _stored(self) -> Iterator[Readings]:
        last_id = self._last_ids["arrivals"]
        numbered = takewhile(lambda pair: pair[0] <= last_id, self._store.arrivals(self._gate))
        return only_readings(arrival for _, arrival in numbered)

    def _stored_as_read(self, of_files: Iterable[Readings]) -> Iterator[Readings]:
        for readings in of_files:
            self._store.add_arrival(self._gate, readings)
            yield readings
        end_ms = self._history.state.latest_ms
        for stored in self._stored() if self._request.keep_newer else ():
            if len(readings := newer(stored, end_ms)):
                self._store.add_arrival(self._gate, readings)
                yield readings

    def _set_old_readings_aside(self) -> None:
        old = "FROM arrivals WHERE gate = ? AND id <= ? AND gauge_set IS NOT NULL"
        for statement in (f"INSERT INTO replaced_arrivals SELECT * {old}", f"DELETE {old}"):
            self._run(statement, (self._gate, self._last_ids["arrivals"]))
