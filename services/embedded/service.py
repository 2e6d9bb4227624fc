"""Puts the embedded service together, and takes it apart in the reverse order."""

import logging
import socket
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from importlib.metadata import version
from pathlib import Path

from schemas.api import About
from schemas.settings import GateSettings
from schemas.settings.embedded import ServerSettings
from schemas.settings.notifications import NotificationSettings
from services.book.book import Book
from services.cli.console import announce
from services.embedded.database import open_database
from services.embedded.failures import failures_of
from services.embedded.runtime import Runtime
from services.embedded.store import Store
from services.embedded.timers import keep_mending, keep_time
from services.embedded.view import EmbeddedView
from services.notify import notifying
from services.web.app import build_app
from services.web.leaf import leaf_of
from services.web.server import serve, url_of
from twin.step import Twin

# Feeds the runtime by itself, on a thread of its own, until the event is set.
Feeder = Callable[[Runtime, threading.Event], None]


def run_service(
    listener: socket.socket,
    server: ServerSettings,
    twins: Mapping[str, Twin],
    feeder: Feeder,
    *,
    simulated: bool = False,
    story: Sequence[str] = (),
    notifications: NotificationSettings | None = None,
    gates: Mapping[str, GateSettings] | None = None,
) -> None:
    """Blocks until a signal. Those of `gates` that are not among the `twins` begin halted."""
    about = About(
        gatetwin=version("gatetwin"),
        simulated=simulated,
        stale_after_minutes=server.stale_after_minutes,
        longest_shelf_days=server.longest_shelf_days,
        story=list(story),
    )
    database = Path(server.database)
    with (
        open_database(database) as connection,
        closing(Book(database, longest_shelf_days=server.longest_shelf_days)) as book,
        closing(Runtime(Store(connection), twins, book, gates)) as runtime,
        # Before anything can raise an alert, since a new route begins at the audit trail's end.
        notifying(
            notifications or NotificationSettings(),
            database,
            runtime.statuses,
            failures=lambda: failures_of(runtime),
        ) as notifier,
        _running(feeder, runtime, "Fetching readings"),
        _running(keep_time, runtime, "Watching for silent gates and ended shelvings"),
        _running(keep_mending, runtime, "Trying the disk and halted gates again"),
    ):
        app = build_app(
            EmbeddedView(runtime, database, about, notifier.problems),
            runtime,
            book=book,
            leaf=lambda gate: leaf_of(runtime.twin(gate)),
            server=server,
            dead=lambda: runtime.broken,
        )
        count = len(runtime.settings)
        shown = f"{count} {'simulated ' * simulated}gate{'s' * (count != 1)}"
        announce(f"gatetwin shows {shown} at {url_of(listener, server)} (Ctrl-C stops it)")
        for line in story:
            announce(line)
        serve(app, listener, server)


@contextmanager
def _running(feeder: Feeder, runtime: Runtime, work: str) -> Iterator[None]:
    stop = threading.Event()

    def feed() -> None:
        try:
            feeder(runtime, stop)
        except Exception as error:
            logging.getLogger(__name__).exception("%s has stopped", work)
            runtime.broken = f"{work} has stopped: {error}. Restart the service."

    thread = threading.Thread(target=feed, name=work)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()
