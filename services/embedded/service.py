"""Puts the embedded service together, and takes it apart in the reverse order."""

import socket
import threading
import traceback
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager
from importlib.metadata import version
from pathlib import Path

from schemas.api import About
from schemas.settings.embedded import ServerSettings
from services.cli.console import warn
from services.embedded.database import open_database
from services.embedded.runtime import Runtime
from services.embedded.store import Store
from services.embedded.view import EmbeddedView
from services.web.app import build_app
from services.web.guard import is_loopback
from services.web.server import serve, url_of
from twin.step import Twin

# Fetches readings by itself, on a thread of its own, until the event is set.
Feeder = Callable[[Runtime, threading.Event], None]


def run_service(
    listener: socket.socket,
    server: ServerSettings,
    twins: Mapping[str, Twin],
    feeder: Feeder,
    *,
    simulated: bool = False,
) -> None:
    """Blocks until a signal."""
    address = listener.getsockname()[0]
    local = is_loopback(address)
    if not local:
        warn(
            f"listening on {address}, beyond this machine, without authentication. Anyone who can "
            "reach the port can see the gates and send them readings and events."
        )
    about = About(
        gatetwin=version("gatetwin"),
        simulated=simulated,
        stale_after_minutes=server.stale_after_minutes,
    )
    database = Path(server.database)
    with (
        open_database(database) as connection,
        closing(Runtime(Store(connection), twins)) as runtime,
        _feeding(feeder, runtime),
    ):
        names = [server.host, *server.allowed_hosts] if local or server.allowed_hosts else None
        app = build_app(EmbeddedView(runtime, database, about), runtime, allowed_hosts=names)
        gates = f"{len(twins)} {'simulated ' * simulated}gate{'s' * (len(twins) != 1)}"
        print(f"gatetwin shows {gates} at {url_of(listener)} (Ctrl-C stops it)", flush=True)
        serve(app, listener)


@contextmanager
def _feeding(feeder: Feeder, runtime: Runtime) -> Iterator[None]:
    stop = threading.Event()

    def feed() -> None:
        try:
            feeder(runtime, stop)
        except Exception as error:
            traceback.print_exc()
            runtime.broken = f"Fetching readings has stopped: {error}. Restart the service."

    thread = threading.Thread(target=feed, name="feeder")
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()
