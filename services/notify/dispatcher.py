"""Follows the book's audit trail, and decides what enters the outbox for which route."""

import sqlite3
from collections.abc import Callable, Collection, Iterable
from datetime import datetime
from typing import NamedTuple

from schemas.api import GateStatus
from schemas.lifecycle import AlertRecord, AuditEntry
from schemas.settings.notifications import SEVERITIES, NotificationSettings, RouteSettings, Step
from services.book.book import Book
from services.notify.outbox import Outbox
from services.notify.tables import transaction
from services.notify.timing import Progress, Verdict, follow, judge
from services.notify.wording import notification
from twin.times import DAY_MS, SECOND_MS, to_ms

Statuses = Callable[[], Iterable[GateStatus]]

# Few enough that the twins never wait long for the database.
_ENTRIES_AT_ONCE = 200
_REVIEW_EVERY_MS = 5 * SECOND_MS


class _Held(NamedTuple):
    entry: int
    alert: str
    gate: str
    entered_ms: int


def concerns(route: RouteSettings, step: Step, alert: AlertRecord) -> bool:
    rank = SEVERITIES.index
    return (
        step in route.steps
        and rank(route.severity_from) <= rank(alert.severity) <= rank(route.severity_to)
        and (route.gates is None or alert.gate in route.gates)
        and (route.kinds is None or alert.kind in route.kinds)
    )


class Dispatcher:
    """The cursor moves in the transaction that queues or holds what it passed."""

    def __init__(
        self,
        settings: NotificationSettings,
        connection: sqlite3.Connection,
        book: Book,
        statuses: Statuses,
    ) -> None:
        self._settings, self._book, self._statuses = settings, book, statuses
        self._connection, self._run = connection, connection.execute
        self._outbox = Outbox(connection)
        self._progress: dict[str, Progress] = {}
        self._reviewed_ms = 0
        self._since = self._enrol()

    def step(self) -> bool:
        """True if more is waiting."""
        (cursor,) = self._run("SELECT cursor FROM notify_state").fetchone()
        news = self._book.news(cursor, _ENTRIES_AT_ONCE)
        if news:
            with transaction(self._connection):
                for entry, alert in news:
                    self._take(entry, alert)
                self._run("UPDATE notify_state SET cursor = ?", (news[-1][0].number,))
        if len(news) == _ENTRIES_AT_ONCE:
            return True
        if abs(self._book.clock() - self._reviewed_ms) >= _REVIEW_EVERY_MS:
            self._review()
        return False

    def _enrol(self) -> dict[str, int]:
        with transaction(self._connection):
            for (route,) in self._run("SELECT route FROM notify_routes").fetchall():
                if route not in self._settings.routes:
                    self._run("DELETE FROM notify_routes WHERE route = ?", (route,))
                    self._outbox.abandon(route)
            last = self._book.last_number()
            for route in self._settings.routes:
                self._run("INSERT OR IGNORE INTO notify_routes VALUES (?, ?, NULL)", (route, last))
            # A restart often follows the mending of a setting.
            self._outbox.hurry()
        return dict(self._run("SELECT route, since FROM notify_routes"))

    def _take(self, entry: AuditEntry, alert: AlertRecord) -> None:
        """`alert` is as it stands now, which may be some entries further."""
        query = "SELECT * FROM notify_held WHERE alert = ?"
        row = self._run(query, (alert.id,)).fetchone()
        if entry.action == "raised":
            held = _Held(entry.number, alert.id, alert.gate, to_ms(entry.time))
            self._run("INSERT OR IGNORE INTO notify_held VALUES (?, ?, ?, ?)", held)
            self._decide(held, alert, self._judge(held, alert, None))
        elif row is not None:
            # Nobody has heard of it, so there is nothing to follow up.
            self._decide(_Held(*row), alert, self._judge(_Held(*row), alert, None))
        elif entry.action == "shelved":
            self._outbox.shelve(alert.id)
        elif entry.action == "unshelved":
            resumed = self._outbox.unshelve(alert.id)
            if not entry.by and alert.state == "active":
                routes = self._routes_at(entry.number) - resumed
                self._queue("returned", self._shelved_until(entry), alert, routes)
        elif entry.action == "cleared":
            self._outbox.drop_shelved(alert.id)
            self._follow_up(alert)
        elif alert.acknowledged is not None:
            routes = self._outbox.routes_told(alert.id)
            self._queue("acknowledged", alert.acknowledged.time, alert, routes)

    def _review(self) -> None:
        now_ms = self._book.clock()
        waiting = [_Held(*row) for row in self._run("SELECT * FROM notify_held ORDER BY entry")]
        gates = {held.gate for held in waiting}
        self._progress = {
            status.gate: follow(self._progress.get(status.gate), status, now_ms)
            for status in (self._statuses() if gates else ())
            if status.gate in gates
        }
        decided = []
        for held in waiting:
            alert = self._book.alert(held.alert)
            if (verdict := self._judge(held, alert, self._progress.get(held.gate))) != "hold":
                decided.append((held, alert, verdict))
        if decided:
            with transaction(self._connection):
                for decision in decided:
                    self._decide(*decision)
        self._reviewed_ms = now_ms

    def _judge(self, held: _Held, alert: AlertRecord, progress: Progress | None) -> Verdict:
        recent_ms = round(self._settings.recent_days * DAY_MS)
        return judge(alert, held.entered_ms, progress, self._book.clock(), recent_ms)

    def _decide(self, held: _Held, alert: AlertRecord, verdict: Verdict) -> None:
        if verdict != "hold":
            self._run("DELETE FROM notify_held WHERE alert = ?", (alert.id,))
        if verdict == "send":
            self._queue("raised", alert.raised, alert, self._routes_at(held.entry))
            self._follow_up(alert)

    def _follow_up(self, alert: AlertRecord) -> None:
        if alert.cleared is not None:
            self._queue("cleared", alert.cleared, alert, self._outbox.routes_told(alert.id))

    def _routes_at(self, entry: int) -> set[str]:
        return {route for route, since in self._since.items() if since < entry}

    def _shelved_until(self, entry: AuditEntry) -> datetime:
        """Unlike the entry's time, this does not depend on when the service noticed."""
        trail = self._book.audit(alert=entry.alert)
        ends = [one.until for one in trail if one.until and one.number < entry.number]
        return ends[-1] if ends else entry.time

    def _queue(self, step: Step, time: datetime, alert: AlertRecord, to: Collection[str]) -> None:
        for name, route in self._settings.routes.items():
            if name in to and concerns(route, step, alert):
                one = notification(name, step, time, alert, self._settings.page_url)
                self._outbox.add(one, self._book.clock())
