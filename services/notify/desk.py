"""The queue as the command line sees it, whether or not the service is running."""

import sqlite3
from collections.abc import Collection, Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import get_args, get_type_hints

from schemas.errors import InputError
from schemas.notifications import Delivery, Queue
from schemas.settings.embedded import ServerSettings
from services.book.book import Book
from services.control_room.database import file_of
from services.embedded.database import connect
from services.notify.outbox import Outbox
from services.notify.tables import has_tables, transaction
from services.notify.wording import headline, one_line
from services.settings import load_settings
from services.settings.convert import suggestion
from services.web.ports import Unavailable

_OPEN = ("waiting", "shelved", "refused")
_ID_SHOWN = 12


class Desk:
    def __init__(self, connection: sqlite3.Connection, book: Book, routes: Collection[str]) -> None:
        self._connection, self._book, self._routes = connection, book, routes
        self._outbox = Outbox(connection)

    def queue(self, route: str | None, everything: bool) -> Queue:
        states = get_args(get_type_hints(Delivery)["state"]) if everything else _OPEN
        held = [self._book.alert(alert) for alert in self._outbox.held()]
        return Queue(deliveries=self._chosen(states, [], route), held=held)

    def retry(self, ids: Sequence[str], route: str | None) -> int:
        with transaction(self._connection):
            chosen = self._chosen(("refused", "waiting"), ids, route)
            again = [one.notification for one in chosen if one.state == "refused"]
            if gone := {one.route for one in again}.difference(self._routes):
                raise InputError(
                    f"The settings no longer have route {min(gone)}. Put it back, choose another "
                    f"with --route, or run `gatetwin notifications dismiss --route {min(gone)}`."
                )
            alerts = {one.alert.id for one in again if one.alert}
            booked = alerts - {one.outage.id for one in again if one.outage}
            shelved = [alert for alert in booked if self._book.alert(alert).state == "shelved"]
            self._outbox.retry([one.id for one in again], shelved)
            for alert in alerts:
                self._outbox.refuse_orphans(alert)
            self._outbox.hurry(route)
        return len(again)

    def dismiss(self, ids: Sequence[str], route: str | None) -> int:
        with transaction(self._connection):
            chosen = self._chosen(_OPEN if ids else ("refused",), ids, route)
            self._outbox.dismiss([one.notification.id for one in chosen])
            for one in chosen:
                if one.notification.alert is not None:
                    self._outbox.refuse_orphans(one.notification.alert.id)
        return len(chosen)

    def _chosen(
        self, states: Sequence[str], ids: Sequence[str], route: str | None
    ) -> list[Delivery]:
        found = self._outbox.deliveries(states, route)
        if route is not None and not found:
            require_route(route, self._routes)
        for start in ids:
            count = sum(one.notification.id.startswith(start) for one in found)
            if count != 1:
                raise InputError(
                    f"{count or 'No'} notifications that are {' or '.join(states)} have an id "
                    f"that starts with {start!r}. Copy one from `gatetwin notifications list`."
                )
        return [one for one in found if not ids or one.notification.id.startswith(tuple(ids))]


@contextmanager
def open_desk(config: Path, database: Path | None) -> Iterator[Desk]:
    settings = load_settings(config)
    path = _find(settings.server, database)
    try:
        with closing(connect(path)) as connection:
            if not has_tables(connection, path):
                raise InputError(
                    f"{path}: there is no queue of notifications here. Add a route to the "
                    "settings and restart the service, or name its file with --database."
                )
            with closing(Book(path)) as book:
                yield Desk(connection, book, settings.notifications.routes)
    except (sqlite3.Error, Unavailable) as error:
        raise InputError(
            f"{path}: cannot use the queue: {error}. Check the path and its permissions."
        ) from None


def require_route(route: str, routes: Collection[str]) -> None:
    if route not in routes:
        raise InputError(
            f"--route {route}: the settings have no table [notifications.routes.{route}]. "
            f"{suggestion(route, routes)}Their routes: {', '.join(routes) or 'none'}."
        )


def describe(queue: Queue) -> str:
    lines = []
    for one in queue.deliveries:
        what = one.notification
        lines.append(
            f"{what.id[:_ID_SHOWN]}  {one.state:9}  {one.queued:%Y-%m-%d %H:%M} UTC  "
            f"{what.route}  {headline(what)}"
        )
        if one.error:
            then = f"; next at {one.next_attempt:%H:%M:%S} UTC" if one.next_attempt else ""
            reached = f"; it reached {', '.join(one.reached)}" if one.reached else ""
            lines.append(f"{'':{_ID_SHOWN}}  {one.error}{reached} (attempts: {one.attempts}{then})")
    lines = lines or ["No notification waits or was refused."]
    if queue.held:
        lines.append("\nHeld until the gate has caught up and the alert is active:")
    for alert in queue.held:
        what_of = one_line(f"{alert.gate}, {alert.kind} {alert.subject}")
        lines.append(f"{alert.id}  {alert.state:12}  {alert.raised:%Y-%m-%d %H:%M} UTC  {what_of}")
    return "\n".join(lines)


def _find(server: ServerSettings, named: Path | None) -> Path:
    places = [named] if named else [Path(server.database), file_of(server)]
    found = [path for path in places if path.is_file()]
    if not found:
        raise InputError(
            f"{places[0]}: there is no such database. Run this where `gatetwin serve` or "
            "`gatetwin control-room` runs, or name its file with --database."
        )
    if len(found) > 1:
        raise InputError(f"{found[0]} and {found[1]} both exist. Choose one with --database.")
    return found[0]
