"""The page's read side: the present from the workers' reports, the past from InfluxDB."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from msgspec.structs import replace

from schemas.api import About, EstimatePage, GateStatus, MessagePage, Trend
from schemas.messages import AlertChange, Event, Notice
from services.book.book import Book
from services.control_room.board import Board
from services.control_room.history import History
from services.control_room.link import Link
from services.influx import database
from services.notify.outages import Failures
from services.web.ports import NotOffered, Unavailable
from twin.alerts.lifecycle import changes_of

# Requests share a pool of threads, and slow charts must leave some for acknowledging.
_QUERIES_AT_ONCE = 12
_NAMED_STRANGERS = 5


class ControlRoomView:
    def __init__(
        self, about: About, board: Board, link: Link, history: History, book: Book
    ) -> None:
        self._about = about
        self._board = board
        self._link = link
        self._history = history
        self._book = book
        self._queries = threading.BoundedSemaphore(_QUERIES_AT_ONCE)
        # The notifier's, which in turn needs this view to start.
        self.problems: Callable[[], list[str]] = list

    def about(self) -> About:
        problems = self.problems()
        if strangers := self._board.strangers():
            names = ", ".join(strangers[:_NAMED_STRANGERS])
            problems = [
                *problems,
                f"The workers have {len(strangers):,} gate(s) that are not shown, such as {names}. "
                "Add them to the control room's settings, and restart it.",
            ]
        return replace(self._about, problems=problems)

    def gates(self) -> list[GateStatus]:
        kafka, influx = self._link.kafka_trouble(), self._link.influx_trouble()
        errors = [f"This may not be the gate's present state. {kafka}"] if kafka else []
        # Without Kafka there is no telling how the workers are.
        return self._board.statuses(errors + ([influx] if influx else []), judge_workers=not kafka)

    def failure(self) -> str | None:
        troubles = self._link.kafka_trouble() or self._board.failure(), self._link.influx_trouble()
        return " ".join(filter(None, troubles)) or None

    def failures(self) -> Failures:
        """For the notifier. Workers wait for both servers, and are not blamed while one is away."""
        kafka, influx = self._link.kafka_trouble(), self._link.influx_trouble()
        faults = self._board.faults()
        workers: dict[str, str | None] = {}
        twins: dict[str, str | None] = {}
        for gate, (of_worker, of_twin) in faults.items():
            if kafka or of_worker:
                workers[gate], twins[gate] = None if kafka or influx else of_worker, None
            elif of_twin:
                twins[gate] = of_twin
        return {
            "kafka": dict.fromkeys(faults, kafka) if kafka else {},
            "influxdb": dict.fromkeys(faults, influx) if influx else {},
            "workers": workers,
            "twin": twins,
        }

    def unready(self) -> str | None:
        """A worker that has stopped is something to show, and no reason not to be asked."""
        troubles = self._link.kafka_trouble(), self._link.influx_trouble()
        return " ".join(filter(None, troubles)) or None

    def estimates(self, gate: str, *, after: int, limit: int) -> EstimatePage:
        with self._asking() as history:
            return history.estimates(gate, after, limit)

    def messages(self, gate: str, *, after: int, limit: int) -> MessagePage:
        raise NotOffered(
            "The fleet's control room does not keep the messages as they arrived. Read them from "
            "Kafka's readings topic, or see the recent readings in Grafana."
        )

    def trend(self, gate: str, *, since_ms: int, until_ms: int, points: int) -> Trend:
        with self._asking() as history:
            return history.trend(gate, since_ms, until_ms, points)

    def alerts(self, gate: str, *, limit: int) -> list[AlertChange]:
        changes = [c for record in self._book.alerts("all", gate=gate) for c in changes_of(record)]
        # At one instant the twin clears before it raises.
        changes.sort(key=lambda change: (change.time, change.state == "raised"), reverse=True)
        return changes[:limit]

    def events(self, gate: str, *, limit: int) -> list[Event]:
        with self._asking() as history:
            return history.events(gate, limit)

    def notices(self, gate: str, *, limit: int) -> list[Notice]:
        with self._asking() as history:
            return history.notices(gate, limit)

    @contextmanager
    def _asking(self) -> Iterator[History]:
        if trouble := self._link.influx_trouble():
            raise Unavailable(trouble)
        if not self._queries.acquire(timeout=1):
            raise Unavailable("InfluxDB is busy with other queries of this page. Try again.")
        try:
            yield self._history
        except database.Unavailable as error:
            raise Unavailable(str(error)) from error
        finally:
            self._queries.release()
