"""Empties one route's part of the outbox, in order, and records what came of each attempt."""

import json
import sqlite3
from collections.abc import Callable, Iterator
from itertools import groupby
from typing import NamedTuple

from schemas.settings.notifications import RouteSettings
from services.cli.console import warn
from services.notify.outbox import Outbox, decode_notification
from services.notify.outcome import Outcome, Sender
from services.notify.tables import transaction
from twin.times import HOUR_MS, MINUTE_MS, SECOND_MS

_FIRST_PAUSE_MS = 2 * SECOND_MS
_LONGEST_PAUSE_MS = 5 * MINUTE_MS
_LONGEST_RETRY_AFTER_MS = HOUR_MS
_CRITICAL_DIGEST_MS = 15 * SECOND_MS
_LARGEST_DIGEST = 500
# After so many failures the message is suspected, and another is tried to find out.
_SUSPECT_AFTER = 5
_THESE = "number IN (SELECT value FROM json_each(?))"


class _Row(NamedTuple):
    number: int
    alert: str
    parcel: int | None
    critical: bool
    aside: bool
    attempts: int
    due_ms: int
    error: str
    reached: str


# The rows of one message.
_Parcel = list[_Row]


def pause_ms(attempts: int, retry_after_s: float) -> int:
    backed_off_ms = min(_FIRST_PAUSE_MS << min(attempts - 1, 20), _LONGEST_PAUSE_MS)
    return max(backed_off_ms, round(min(retry_after_s * SECOND_MS, _LONGEST_RETRY_AFTER_MS)))


class Courier:
    """No transaction is open while it sends. Killed just after sending, it sends that again."""

    def __init__(
        self,
        name: str,
        route: RouteSettings,
        sender: Sender,
        connection: sqlite3.Connection,
        clock: Callable[[], int],
    ) -> None:
        self._name, self._route, self._sender, self._clock = name, route, sender, clock
        self._connection, self._run = connection, connection.execute
        # Kept until it is on disk, or a full disk would have one message sent without end.
        self._unrecorded: tuple[_Parcel, Outcome] | None = None

    def step(self) -> bool:
        """Sends the next message that is due. False if there is none."""
        self._settle()
        for parcel in self._ready():
            if self._is_due(parcel):
                outcome = self._attempt(parcel)
                suspect = outcome.result == "failed" and parcel[0].attempts + 1 >= _SUSPECT_AFTER
                if suspect and not parcel[0].aside and not outcome.reached:
                    self._try_to_pass(parcel)
                return True
            if not parcel[0].aside:
                break
        return False

    def _try_to_pass(self, suspect: _Parcel) -> None:
        """If another gets through just after it failed, the route is sound and need not wait."""
        others = [
            parcel
            for parcel in self._ready()
            if parcel[0].number != suspect[0].number and not parcel[0].aside
        ]
        # The least tried, since the next in line may be poison too.
        other = min(others, key=lambda parcel: parcel[0].attempts, default=None)
        if other is not None and self._attempt(other).result == "sent":
            with transaction(self._connection):
                self._update(suspect, "aside = 1")

    def _ready(self) -> Iterator[_Parcel]:
        """In order, without those that must follow an earlier one about the same alert."""
        rows = self._run(
            f"SELECT {', '.join(_Row._fields)} FROM notify_outbox WHERE state = 'waiting' "
            "AND route = ? ORDER BY ifnull(parcel, number), number",
            (self._name,),
        ).fetchall()
        pending: set[str] = set()
        loose: _Parcel = []
        for _, group in groupby(map(_Row._make, rows), _message_of):
            parcel = list(group)
            alerts = {row.alert for row in parcel}
            if alerts & pending:
                pending |= alerts
            elif self._route.to and parcel[0].parcel is None:
                loose += parcel
            else:
                if loose:
                    yield loose[:_LARGEST_DIGEST]
                    pending |= {row.alert for row in loose}
                    loose = []
                if not alerts & pending:
                    yield parcel
                # One recipient's full mailbox is no reason to keep the others waiting.
                if not parcel[0].reached:
                    pending |= alerts
        if loose:
            yield loose[:_LARGEST_DIGEST]

    def _is_due(self, parcel: _Parcel) -> bool:
        now_ms, due_ms = self._clock(), parcel[0].due_ms
        if self._route.to and parcel[0].parcel is None:
            query = "SELECT ifnull(packed_ms, 0) FROM notify_routes WHERE route = ?"
            (packed_ms,) = self._run(query, (self._name,)).fetchone()
            gather_ms = self._route.digest_minutes * MINUTE_MS
            if any(row.critical for row in parcel):
                gather_ms = min(gather_ms, _CRITICAL_DIGEST_MS)
            return not 0 <= now_ms - packed_ms < gather_ms
        # A longer wait than any that is set means that the clock was put back.
        return not 0 < due_ms - now_ms <= _LONGEST_RETRY_AFTER_MS

    def _attempt(self, parcel: _Parcel) -> Outcome:
        if self._route.to and parcel[0].parcel is None:
            # Fixed before it is sent, so that a repeat has the same content and Message-ID.
            with transaction(self._connection):
                self._update(parcel, "parcel = ?", parcel[0].number)
                query = "UPDATE notify_routes SET packed_ms = ? WHERE route = ?"
                self._run(query, (self._clock(), self._name))
        query = f"SELECT body FROM notify_outbox WHERE {_THESE} ORDER BY number"
        bodies = self._run(query, (_numbers(parcel),)).fetchall()
        try:
            notifications = [decode_notification(body) for (body,) in bodies]
            outcome = self._sender.send(notifications, parcel[0].reached.split())
        except Exception as error:
            # Its text may hold a secret.
            outcome = Outcome("unwanted", f"it could not be composed ({type(error).__name__})")
        self._unrecorded = parcel, outcome
        self._settle()
        if outcome.error and outcome.error != parcel[0].error:
            warn(f"notifications, route {self._name}: {outcome.error}.")
        return outcome

    def _settle(self) -> None:
        if self._unrecorded is not None:
            with transaction(self._connection):
                self._record(*self._unrecorded)
            self._unrecorded = None

    def _record(self, parcel: _Parcel, outcome: Outcome) -> None:
        attempts = parcel[0].attempts + 1
        reached = " ".join([*parcel[0].reached.split(), *outcome.reached])
        self._update(
            parcel, "attempts = ?, error = ?, reached = ?", attempts, outcome.error, reached
        )
        if outcome.result == "sent":
            self._update(parcel, "state = 'sent'")
        elif outcome.result == "unwanted" and len(parcel) > 1:
            # Halving finds the one that is objected to, and delivers the rest.
            for half in parcel[: len(parcel) // 2], parcel[len(parcel) // 2 :]:
                self._update(half, "parcel = ?, attempts = 0", half[0].number)
        elif outcome.result in ("refused", "unwanted"):
            self._update(parcel, "state = 'refused'")
            for row in parcel:
                Outbox(self._connection).refuse_orphans(row.alert)
        else:
            due_ms = self._clock() + pause_ms(attempts, outcome.retry_after_s)
            self._update(parcel, "due_ms = ?, aside = aside OR reached != ''", due_ms)

    def _update(self, parcel: _Parcel, changes: str, *values: int | str) -> None:
        self._run(f"UPDATE notify_outbox SET {changes} WHERE {_THESE}", (*values, _numbers(parcel)))


def _message_of(row: _Row) -> tuple[int | None, int | None, str]:
    return row.parcel, None if row.parcel else row.number, row.reached


def _numbers(parcel: _Parcel) -> str:
    return json.dumps([row.number for row in parcel])
