"""Runs the notifier beside a service: a thread for alerts, for outages, and for each route."""

import logging
import sqlite3
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

from schemas.errors import InputError
from schemas.settings.notifications import NotificationSettings
from services.book.book import Book, Clock, wall_clock_ms
from services.embedded.database import connect
from services.notify.courier import Courier
from services.notify.dispatcher import Dispatcher, Statuses
from services.notify.outages import Failures
from services.notify.outbox import Outbox
from services.notify.senders import senders_of
from services.notify.sentry import Sentry
from services.notify.tables import create_tables, has_tables
from services.web.ports import Unavailable

_TICK_S = 0.5
# A message still under way after this is left to be sent again at the next start.
_FAREWELL_S = 3.0

# Does a little work, and says whether there is more.
Job = Callable[[], bool]


class Notifier:
    def __init__(self) -> None:
        self.jobs: dict[str, Job] = {}
        self._of_queue: list[str] = []
        self._faults: dict[str, str] = {}

    def problems(self) -> list[str]:
        """Sentences for the page and for health. For any thread."""
        return [*self._faults.copy().values(), *self._of_queue]

    def survey(self, outbox: Outbox) -> None:
        self._of_queue = outbox.problems()

    def work(self, name: str) -> bool:
        """A job that fails has changed nothing, and is tried again."""
        try:
            more = self.jobs[name]()
        except Exception as error:
            if name not in self._faults:
                logging.getLogger(__name__).exception("Sending notifications failed.")
            known = isinstance(error, sqlite3.Error | Unavailable)
            cause = str(error).rstrip(".") if known else type(error).__name__
            self._faults[name] = f"Notifications are held up ({name}): {cause}. See the log."
            return False
        self._faults.pop(name, None)
        return more


@contextmanager
def open_notifier(
    settings: NotificationSettings,
    database: Path,
    statuses: Statuses,
    clock: Clock = wall_clock_ms,
    failures: Callable[[], Failures] = dict,
) -> Iterator[Notifier]:
    """With its jobs ready, and nothing running them."""
    senders, notifier = senders_of(settings), Notifier()
    with ExitStack() as stack:
        try:
            connection = stack.enter_context(closing(connect(database)))
            # Without routes, a queue that earlier ones left is still looked after.
            if (exists := has_tables(connection, database)) or settings.routes:
                book = stack.enter_context(closing(Book(database, clock)))
                if not exists:
                    create_tables(connection, book.last_number())
                dispatcher = Dispatcher(settings, connection, book, statuses)

                def dispatch() -> bool:
                    notifier.survey(Outbox(connection))
                    return dispatcher.step()

                notifier.jobs["queue"] = dispatch
            if settings.routes:
                own = stack.enter_context(closing(connect(database)))
                notifier.jobs["outages"] = Sentry(settings, own, senders, failures, clock).step
            for name, route in settings.routes.items():
                own = stack.enter_context(closing(connect(database)))
                courier = Courier(name, route, senders[name], own, clock)
                notifier.jobs[f"route {name}"] = courier.step
        except (sqlite3.Error, Unavailable) as error:
            raise InputError(
                f"{database}: cannot keep the queue of notifications: {error}. "
                "Check the file's permissions and the free space."
            ) from None
        yield notifier


@contextmanager
def notifying(
    settings: NotificationSettings,
    database: Path,
    statuses: Statuses,
    clock: Clock = wall_clock_ms,
    failures: Callable[[], Failures] = dict,
) -> Iterator[Notifier]:
    """Enter it once the book's tables exist, and before changes flow into them."""
    stop = threading.Event()

    def run(name: str) -> None:
        while not stop.wait(_TICK_S):
            while notifier.work(name) and not stop.is_set():
                pass

    with ExitStack() as stack:
        notifier = stack.enter_context(open_notifier(settings, database, statuses, clock, failures))
        threads = [
            threading.Thread(target=run, args=[name], name=f"notify {name}", daemon=True)
            for name in notifier.jobs
        ]
        for thread in threads:
            thread.start()
        try:
            yield notifier
        finally:
            stop.set()
            deadline_s = time.monotonic() + _FAREWELL_S
            for thread in threads:
                thread.join(max(0.0, deadline_s - time.monotonic()))
            if any(thread.is_alive() for thread in threads):
                threading.Thread(
                    target=_close_after, args=[threads, stack.pop_all()], daemon=True
                ).start()


def _close_after(threads: list[threading.Thread], stack: ExitStack) -> None:
    with stack:
        for thread in threads:
            thread.join()
