"""The page's read side: the present from memory, the past from the database."""

import sqlite3
from collections.abc import Callable
from pathlib import Path

import msgspec
from msgspec.structs import replace

from schemas.api import About, EstimatePage, GateStatus, MessagePage, Trend, TrendPoint
from schemas.messages import AlertChange, Estimate, Event, Notice, Reading
from services.embedded.database import open_for_reading
from services.embedded.runtime import Runtime
from services.embedded.store import Store

_SPAN = "FROM estimates WHERE gate = :gate AND time_ms BETWEEN :since AND :until"


class EmbeddedView:
    """Never waits for the twins."""

    def __init__(
        self,
        runtime: Runtime,
        database: Path,
        about: About,
        problems: Callable[[], list[str]] = list,
    ) -> None:
        self._runtime = runtime
        self._database = database
        self._about = about
        self._problems = problems

    def about(self) -> About:
        return replace(self._about, problems=[*self._runtime.problems(), *self._problems()])

    def gates(self) -> list[GateStatus]:
        return self._runtime.statuses()

    def failure(self) -> str | None:
        return self._runtime.broken or self._runtime.failure

    def estimates(self, gate: str, *, after: int, limit: int) -> EstimatePage:
        query = "SELECT id, body FROM estimates WHERE gate = ? AND id > ? ORDER BY id LIMIT ?"
        rows = self._rows(query, gate, after, limit)
        return EstimatePage(
            estimates=[msgspec.json.decode(body, type=Estimate) for _, body in rows],
            next=rows[-1][0] if rows else after,
        )

    def messages(self, gate: str, *, after: int, limit: int) -> MessagePage:
        with open_for_reading(self._database) as connection:
            found = Store(connection).some(gate, after, limit)
        messages: list[Reading | Event] = []
        for _, arrival in found:
            messages += [arrival] if isinstance(arrival, Event) else arrival.to_messages(gate)
        return MessagePage(messages=messages, next=found[-1][0] if found else after)

    def trend(self, gate: str, *, since_ms: int, until_ms: int, points: int) -> Trend:
        span = {"gate": gate, "since": since_ms, "until": until_ms}
        with open_for_reading(self._database) as connection:
            connection.execute("BEGIN")  # one snapshot for all the queries
            total, chosen = _thin(connection, span, points)
            rows = connection.execute(
                "SELECT body FROM estimates WHERE id IN (SELECT value FROM json_each(?)) "
                "ORDER BY time_ms, id",
                (msgspec.json.encode(chosen).decode(),),
            ).fetchall()
        return Trend(
            total=total, points=[msgspec.json.decode(body, type=TrendPoint) for (body,) in rows]
        )

    def alerts(self, gate: str, *, limit: int) -> list[AlertChange]:
        query = "SELECT body FROM alerts WHERE gate = ? ORDER BY id DESC LIMIT ?"
        rows = self._rows(query, gate, limit)
        return [msgspec.json.decode(body, type=AlertChange) for (body,) in rows]

    def events(self, gate: str, *, limit: int) -> list[Event]:
        query = (
            "SELECT body FROM arrivals WHERE gate = ? AND gauge_set IS NULL "
            "GROUP BY first_ms, body ORDER BY first_ms DESC LIMIT ?"
        )
        return [msgspec.json.decode(body, type=Event) for (body,) in self._rows(query, gate, limit)]

    def notices(self, gate: str, *, limit: int) -> list[Notice]:
        query = "SELECT body FROM notices WHERE gate = ? ORDER BY id DESC LIMIT ?"
        return [
            msgspec.json.decode(body, type=Notice) for (body,) in self._rows(query, gate, limit)
        ]

    def _rows(self, query: str, *values: str | int) -> list[tuple]:
        with open_for_reading(self._database) as connection:
            return connection.execute(query, values).fetchall()


def _thin(connection: sqlite3.Connection, span: dict, points: int) -> tuple[int, set[int]]:
    """How many estimates the span holds, and the ids of at most `points` that keep its shape."""
    total, first_ms, last_ms, first, last = connection.execute(
        f"SELECT count(*), min(time_ms), max(time_ms), min(id), max(id) {_SPAN}", span
    ).fetchone()
    if total <= points:
        return total, {row[0] for row in connection.execute(f"SELECT id {_SPAN}", span)}
    # The least and the greatest gap of each stretch of time: no jump or excursion is hidden.
    stretch_ms = (last_ms - first_ms) // ((points - 2) // 2) + 1
    chosen = {first, last}
    for extreme in ("min", "max"):
        query = f"SELECT id, {extreme}(gap_cm) {_SPAN} GROUP BY (time_ms - :first) / :stretch"
        rows = connection.execute(query, {**span, "first": first_ms, "stretch": stretch_ms})
        chosen.update(row[0] for row in rows)
    return total, chosen
