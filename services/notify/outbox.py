"""The durable queue: what enters it, and what people see of it and do to it.

Methods that write belong inside a transaction. `calls` marks the steps that call for attention.
"""

import sqlite3
from collections.abc import Collection, Sequence

import msgspec

from schemas.notifications import Delivery, Notification
from twin.times import from_ms

# A hiccup that two more tries mend is not worth anyone's attention.
_ATTEMPTS_UNREMARKED = 2
_TOLD = "calls AND (state IN ('waiting', 'shelved', 'sent') OR reached != '')"
_AFRESH = "parcel = iif(reached = '', NULL, parcel), aside = 0, attempts = 0, due_ms = 0"

decode_notification = msgspec.json.Decoder(Notification).decode


class Outbox:
    def __init__(self, connection: sqlite3.Connection) -> None:
        self._run = connection.execute

    def add(self, one: Notification, now_ms: int) -> None:
        assert one.alert is not None
        calls = one.step in ("raised", "returned")
        critical = calls and one.alert.severity == "critical"
        body = msgspec.json.encode(one).decode()
        self._run(
            "INSERT OR IGNORE INTO notify_outbox (id, route, alert, calls, critical, queued_ms, "
            "body) VALUES (?, ?, ?, ?, ?, ?, ?)",
            (one.id, one.route, one.alert.id, calls, critical, now_ms, body),
        )
        if not calls:
            self.refuse_orphans(one.alert.id)

    def routes_told(self, alert: str) -> set[str]:
        """Those that have the alert's raising, or may yet get it."""
        query = (
            "SELECT route FROM notify_outbox "
            "WHERE alert = ? AND calls AND (state != 'dismissed' OR reached != '')"
        )
        return {route for (route,) in self._run(query, (alert,))}

    def uncleared(self, prefix: str) -> list[Notification]:
        """The raisings, oldest first, of alerts whose id starts so and that have no clearing."""
        rows = self._run(
            "SELECT body FROM notify_outbox WHERE alert GLOB :ids AND alert NOT IN "
            "(SELECT alert FROM notify_outbox WHERE alert GLOB :ids AND NOT calls) ORDER BY number",
            {"ids": f"{prefix}*"},
        )
        return [decode_notification(body) for (body,) in rows]

    def mark_sent(self, one: str) -> None:
        self._run("UPDATE notify_outbox SET state = 'sent', error = '' WHERE id = ?", (one,))

    def refuse_orphans(self, alert: str) -> None:
        """What follows a refused raising shares its fate, so that a retry keeps the order."""
        self._run(
            "UPDATE notify_outbox SET state = 'refused', error = 'its raising did not go out' "
            "WHERE alert = :alert AND NOT calls AND +state = 'waiting' AND route NOT IN "
            f"(SELECT route FROM notify_outbox WHERE alert = :alert AND {_TOLD})",
            {"alert": alert},
        )

    def shelve(self, alert: str) -> None:
        self._run(
            f"UPDATE notify_outbox SET state = 'shelved', {_AFRESH} "
            "WHERE alert = ? AND +state = 'waiting'",
            (alert,),
        )

    def unshelve(self, alert: str) -> set[str]:
        """Returns the routes whose call goes out after all."""
        query = "SELECT route FROM notify_outbox WHERE alert = ? AND +state = 'shelved' AND calls"
        routes = {route for (route,) in self._run(query, (alert,))}
        self._run(
            "UPDATE notify_outbox SET state = 'waiting' WHERE alert = ? AND +state = 'shelved'",
            (alert,),
        )
        return routes

    def drop_shelved(self, alert: str) -> None:
        self._run(
            "UPDATE notify_outbox SET state = 'dismissed', error = 'it cleared while shelved' "
            "WHERE alert = ? AND +state = 'shelved'",
            (alert,),
        )

    def abandon(self, route: str) -> None:
        self._run(
            "UPDATE notify_outbox SET state = 'refused', error = 'the route left the settings' "
            "WHERE state IN ('waiting', 'shelved') AND route = ?",
            (route,),
        )

    def hurry(self, route: str | None = None) -> int:
        """Ends the pauses between attempts."""
        return self._run(
            "UPDATE notify_outbox SET due_ms = 0 "
            "WHERE state = 'waiting' AND route = ifnull(?, route)",
            (route,),
        ).rowcount

    def retry(self, ids: Sequence[str], shelved_alerts: Collection[str]) -> None:
        for one in ids:
            query = f"UPDATE notify_outbox SET state = 'waiting', {_AFRESH} WHERE id = ?"
            self._run(query, (one,))
        for alert in shelved_alerts:
            self.shelve(alert)

    def dismiss(self, ids: Sequence[str]) -> None:
        for one in ids:
            self._run("UPDATE notify_outbox SET state = 'dismissed' WHERE id = ?", (one,))

    def deliveries(self, states: Collection[str], route: str | None = None) -> list[Delivery]:
        rows = self._run(
            "SELECT body, state, queued_ms, attempts, due_ms, error, reached FROM notify_outbox "
            f"WHERE state IN ({', '.join('?' * len(states))}) AND route = ifnull(?, route) "
            "ORDER BY number",
            (*states, route),
        )
        return [
            Delivery(
                notification=decode_notification(body),
                state=state,
                queued=from_ms(queued_ms),
                attempts=attempts,
                next_attempt=from_ms(due_ms) if due_ms and state == "waiting" else None,
                error=error,
                reached=reached.split(),
            )
            for body, state, queued_ms, attempts, due_ms, error, reached in rows
        ]

    def held(self) -> list[str]:
        return [alert for (alert,) in self._run("SELECT alert FROM notify_held ORDER BY entry")]

    def problems(self) -> list[str]:
        # With max(), SQLite takes `error` from the row that has the greatest.
        stuck = self._run(
            "SELECT route, count(*), error, max(attempts) AS most FROM notify_outbox "
            "WHERE state = 'waiting' GROUP BY route HAVING most > ?",
            (_ATTEMPTS_UNREMARKED,),
        ).fetchall()
        refused = self._run(
            "SELECT route, count(*), error, max(calls * number) FROM notify_outbox "
            "WHERE state = 'refused' GROUP BY route"
        ).fetchall()
        return [
            f"Route {route} has {_count(count)} waiting: {error}. Attempts go on."
            for route, count, error, _ in stuck
        ] + [
            f"Route {route} has {_count(count)} refused: {error}. "
            "Mend the cause and run `gatetwin notifications retry`, or `dismiss`."
            for route, count, error, _ in refused
        ]


def _count(count: int) -> str:
    return f"{count} notification{'s' * (count != 1)}"
