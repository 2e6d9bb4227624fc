"""The book of alerts: takes the twin's changes and people's actions, and answers questions."""

import sqlite3
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from schemas.errors import InputError
from schemas.lifecycle import AlertRecord, AuditEntry, Remark, Selection, ShelveRequest
from schemas.messages import AlertChange
from schemas.settings.embedded import ServerSettings
from services.book.tables import Pages, decode_entry, decode_record
from services.embedded.database import connect
from services.web.ports import Unavailable
from twin.alerts import lifecycle

# Milliseconds since 1970.
Clock = Callable[[], int]

# What `lifecycle.at` says, for SQLite to choose and order by.
_BACK = "(state = 'shelved' AND shelved_until_ms <= :now)"
_SHELVED = "(state = 'shelved' AND shelved_until_ms > :now)"
_UNSEEN = "(state = 'cleared' AND unseen_until_ms > :now)"
_OPEN = f"(state IN ('active', 'acknowledged', 'shelved') OR {_UNSEEN})"
_SELECTIONS: dict[Selection, str] = {
    "open": _OPEN,
    "all": "1",
    "active": f"(state = 'active' OR {_BACK})",
    "acknowledged": "state = 'acknowledged'",
    "shelved": _SHELVED,
    "cleared": "state = 'cleared'",
}
_WORST_FIRST = (
    f"CASE WHEN {_SHELVED} THEN 1 WHEN {_OPEN} THEN 0 ELSE 2 END, "
    f"CASE WHEN {_OPEN} THEN -severity END, state = 'acknowledged', raised_ms DESC, id"
)


class UnknownAlert(InputError):
    """The book has no alert with this id."""


def wall_clock_ms() -> int:
    return time.time_ns() // 1_000_000


class Book:
    """For any thread. The file must have been laid out by `open_database` or `open_book_file`.

    It has connections of its own, so an action waits for another's commit at most, and never
    for a twin. A write is on disk when it returns; one that fails raises Unavailable.
    """

    def __init__(
        self,
        path: Path,
        clock: Clock = wall_clock_ms,
        longest_shelf_days: float = ServerSettings().longest_shelf_days,
    ) -> None:
        self.clock = clock
        self.longest_shelf_days = longest_shelf_days
        self._writer, self._writing = connect(path), threading.Lock()
        self._reader, self._reading = connect(path), threading.Lock()

    def close(self) -> None:
        with self._writing, self._reading:
            self._reader.close()
            self._writer.close()

    def record(
        self,
        changes: Iterable[AlertChange],
        within: sqlite3.Connection | None = None,
        *,
        imported: bool = False,
    ) -> list[AlertRecord]:
        """Returns the records that changed. `within` is a connection with a transaction begun.

        Changes that are `imported` are history, and no news.
        """
        with self._transaction(within, imported=imported) as pages:
            return pages.enter(changes)

    def restore(self, record: AlertRecord, within: sqlite3.Connection | None = None) -> None:
        """Imports a published record after the file was lost. Give copies oldest first."""
        with self._transaction(within, imported=True) as pages:
            pages.restore(record)

    def expire(self) -> list[AlertRecord]:
        """Audits the shelvings that ran out. Call it every second or so: it seldom writes."""
        with self._looking() as pages:
            if not pages.overdue():
                return []
        with self._transaction() as pages:
            return pages.expire()

    def acknowledge(self, alert: str, remark: Remark) -> AlertRecord:
        with self._acting_on(alert) as (pages, before):
            record = lifecycle.acknowledge(before, remark, pages.now_ms)
            if record != before:
                pages.write(record, "acknowledged", remark.by, remark.comment)
        return record

    def shelve(self, alert: str, request: ShelveRequest) -> AlertRecord:
        with self._acting_on(alert) as (pages, before):
            record = lifecycle.shelve(before, request, pages.now_ms, self.longest_shelf_days)
            if record != before:
                pages.write(record, "shelved", request.by, request.comment)
                # Or the longer shelving of an earlier alert would cover the next one.
                _end_like(pages, record, request.by, f"Replaced by the shelving of {record.id}.")
        return record

    def unshelve(self, alert: str, remark: Remark) -> AlertRecord:
        """Ends the shelving for every alert that it covers, and for those to come."""
        with self._acting_on(alert) as (pages, before):
            record = lifecycle.unshelve(before, pages.now_ms)
            if record != before:
                pages.write(record, "unshelved", remark.by, remark.comment)
                _end_like(pages, record, remark.by, remark.comment)
        return record

    def alert(self, alert: str) -> AlertRecord:
        with self._looking() as pages:
            return _standing(pages, alert)

    def alerts(
        self,
        state: Selection = "open",
        *,
        gate: str | None = None,
        prefix: str = "",
        limit: int | None = None,
    ) -> list[AlertRecord]:
        """Open ones by severity, the shelved among them last; then the rest, newest first."""
        conditions = [_SELECTIONS[state]]
        if gate is not None:
            conditions.append("gate = :gate")
        if prefix:
            conditions.append("id >= :prefix AND id < :prefix || char(0x10FFFF)")
        now_ms = self.clock()
        rows = self._rows(
            f"SELECT body FROM alert_records WHERE {' AND '.join(conditions)} "
            f"ORDER BY {_WORST_FIRST} LIMIT ifnull(:limit, -1)",
            {"now": now_ms, "gate": gate, "prefix": prefix, "limit": limit},
        )
        return [lifecycle.at(decode_record(body), now_ms) for (body,) in rows]

    def audit(
        self,
        *,
        alert: str | None = None,
        gate: str | None = None,
        after: int = 0,
        limit: int | None = None,
    ) -> list[AuditEntry]:
        """Oldest first. `after` is the number of the last entry already seen."""
        named = {"alert": alert, "gate": gate}
        conditions = "".join(f" AND {key} = :{key}" for key in named if named[key] is not None)
        rows = self._rows(
            f"SELECT body FROM audit WHERE number > :after{conditions} "
            "ORDER BY number LIMIT ifnull(:limit, -1)",
            {**named, "after": after, "limit": limit},
        )
        return [decode_entry(body) for (body,) in rows]

    def news(self, after: int, limit: int = 1_000) -> list[tuple[AuditEntry, AlertRecord]]:
        """Entries after a cursor, each with its alert as it stands now. None is an imported one."""
        now_ms = self.clock()
        rows = self._rows(
            "SELECT audit.body, alert_records.body FROM audit JOIN alert_records ON id = alert "
            "WHERE number > :after AND NOT imported ORDER BY number LIMIT :limit",
            {"after": after, "limit": limit},
        )
        return [(decode_entry(one), lifecycle.at(decode_record(its), now_ms)) for one, its in rows]

    def last_number(self) -> int:
        """Of the newest audit entry; 0 without any."""
        return self._rows("SELECT ifnull(max(number), 0) FROM audit", {})[0][0]

    def _rows(self, query: str, values: Mapping[str, object]) -> list[tuple]:
        with self._looking():
            return self._reader.execute(query, values).fetchall()

    @contextmanager
    def _looking(self) -> Iterator[Pages]:
        with self._reading, _or_unavailable("read"):
            yield Pages(self._reader, self.clock())

    @contextmanager
    def _transaction(
        self, within: sqlite3.Connection | None = None, *, imported: bool = False
    ) -> Iterator[Pages]:
        if within is not None:
            yield Pages(within, self.clock(), imported=imported)
            return
        with self._writing, _or_unavailable("written"):
            self._writer.execute("BEGIN IMMEDIATE")
            with self._writer:
                yield Pages(self._writer, self.clock(), imported=imported)

    @contextmanager
    def _acting_on(self, alert: str) -> Iterator[tuple[Pages, AlertRecord]]:
        with self._transaction() as pages:
            # So that the trail shows a shelving's end before what followed it.
            pages.expire()
            yield pages, _standing(pages, alert)


def _end_like(pages: Pages, record: AlertRecord, by: str, comment: str) -> None:
    for other in pages.shelved_like(record):
        pages.write(lifecycle.unshelve(other, pages.now_ms), "unshelved", by, comment)


def _standing(pages: Pages, alert: str) -> AlertRecord:
    record = pages.find(alert)
    if record is None:
        raise UnknownAlert(f"There is no alert {alert!r}. /api/alerts?state=all lists them.")
    return lifecycle.at(record, pages.now_ms)


@contextmanager
def _or_unavailable(done: str) -> Iterator[None]:
    try:
        yield
    except sqlite3.DatabaseError as error:
        raise Unavailable(
            f"The alerts cannot be {done}: {error}. Check the database's disk and permissions."
        ) from error
