"""Puts the embedded service together, and takes it apart in the reverse order."""

import socket
import threading
import traceback
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from importlib.metadata import version
from pathlib import Path

from schemas.api import About
from schemas.settings.embedded import ServerSettings
from schemas.settings.notifications import NotificationSettings
from services.book.book import Book
from services.cli.console import warn
from services.embedded.database import open_database
from services.embedded.runtime import Runtime
from services.embedded.store import Store
from services.embedded.timers import keep_time
from services.embedded.view import EmbeddedView
from services.notify import notifying
from services.web.app import build_app
from services.web.guard import is_loopback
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
) -> None:
    """Blocks until a signal."""
    address = listener.getsockname()[0]
    local = is_loopback(address)
    if not local:
        warn(
            f"listening on {address}, beyond this machine, without authentication. Anyone who can "
            "reach the port can see the gates, send them readings and events, and acknowledge and "
            "shelve their alerts."
        )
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
        closing(Runtime(Store(connection), twins, book)) as runtime,
        # Before anything can raise an alert, since a new route begins at the audit trail's end.
        notifying(notifications or NotificationSettings(), database, runtime.statuses) as notifier,
        _running(feeder, runtime, "Fetching readings"),
        _running(keep_time, runtime, "Watching for silent gates and ended shelvings"),
    ):
        names = [server.host, *server.allowed_hosts] if local or server.allowed_hosts else None
        app = build_app(
            EmbeddedView(runtime, database, about, notifier.problems),
            runtime,
            book=book,
            leaf=lambda gate: leaf_of(twins[gate]),
            allowed_hosts=names,
        )
        gates = f"{len(twins)} {'simulated ' * simulated}gate{'s' * (len(twins) != 1)}"
        print(f"gatetwin shows {gates} at {url_of(listener)} (Ctrl-C stops it)", flush=True)
        for line in story:
            print(line, flush=True)
        serve(app, listener)


@contextmanager
def _running(feeder: Feeder, runtime: Runtime, work: str) -> Iterator[None]:
    stop = threading.Event()

    def feed() -> None:
        try:
            feeder(runtime, stop)
        except Exception as error:
            traceback.print_exc()
            runtime.broken = f"{work} has stopped: {error}. Restart the service."

    thread = threading.Thread(target=feed, name=work)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()
