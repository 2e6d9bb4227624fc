"""Puts the control room together, and takes it apart in the reverse order."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from importlib.metadata import version

from starlette.types import ASGIApp

from schemas.api import About
from schemas.errors import InputError
from schemas.leaf import LeafDrawing
from schemas.settings import Settings
from services.book.book import Book, Clock, wall_clock_ms
from services.book.file import open_book_file
from services.control_room.board import Board
from services.control_room.database import Cursors, file_of
from services.control_room.history import History
from services.control_room.link import Link
from services.control_room.view import ControlRoomView
from services.estimates.influx import Reader
from services.fleet.connection import client_options
from services.notify import notifying
from services.twins import load_twin
from services.web.app import build_app
from services.web.leaf import leaf_of
from services.web.ports import Unavailable


@contextmanager
def control_room(settings: Settings, clock: Clock = wall_clock_ms) -> Iterator[ASGIApp]:
    """Needs neither Kafka nor InfluxDB to start: it is the place that says they are away."""
    server, path = settings.server, file_of(settings.server)
    # A missing password or certificate is no outage, and is refused now.
    client_options(settings.kafka)
    about = About(
        gatetwin=version("gatetwin"),
        simulated=False,
        stale_after_minutes=server.stale_after_minutes,
        mode="fleet",
        longest_shelf_days=server.longest_shelf_days,
    )

    def leaf(gate: str) -> LeafDrawing:
        # Only the drawing needs a surrogate here.
        try:
            return leaf_of(load_twin(gate, settings.gates[gate]))
        except InputError as error:
            raise Unavailable(str(error)) from error

    with (
        open_book_file(path) as connection,
        closing(Book(path, clock, server.longest_shelf_days)) as book,
        closing(Reader(settings.influxdb)) as reader,
    ):
        board, history = Board(settings, clock), History(reader)
        link = Link(settings, book, Cursors(connection), board, history)
        view = ControlRoomView(about, board, link, history, book)
        # The notifier first, since a new route begins at the audit trail's end.
        with (
            notifying(settings.notifications, path, view.gates, failures=view.failures) as notifier,
            link.running(),
        ):
            view.problems = notifier.problems
            yield build_app(
                view,
                None,
                book=book,
                leaf=leaf,
                server=server,
                unready=view.unready,
                dead=link.dead,
            )
