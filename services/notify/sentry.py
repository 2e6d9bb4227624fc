"""Tells the routes of outages, which no twin can do. The outbox is its only memory."""

import sqlite3
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from msgspec.structs import replace

from schemas.notifications import Notification, Outage
from schemas.settings.notifications import NotificationSettings, RouteSettings
from services.notify.courier import pause_ms
from services.notify.outages import ID_PREFIX, Failures, Outages
from services.notify.outbox import Outbox
from services.notify.outcome import Sender
from services.notify.tables import transaction
from services.notify.wording import outage_notification
from services.secrecy import redact
from twin.times import MINUTE_MS


@dataclass
class _Unqueued:
    notification: Notification
    sent: bool = False
    reached: tuple[str, ...] = ()
    attempts: int = 0
    due_ms: int = 0


def hears_of_outages(route: RouteSettings) -> bool:
    if route.outages is not None:
        return route.outages
    return route.severity_to == "critical" and (route.kinds is None or "gate_silent" in route.kinds)


class Sentry:
    def __init__(
        self,
        settings: NotificationSettings,
        connection: sqlite3.Connection,
        senders: Mapping[str, Sender],
        failures: Callable[[], Failures],
        clock: Callable[[], int],
    ) -> None:
        self._settings, self._senders, self._failures = settings, senders, failures
        self._connection, self._outbox, self._clock = connection, Outbox(connection), clock
        self._unqueued: list[_Unqueued] = []
        # Each standing outage as each route has it, with that route's gates only.
        self._told: dict[str, dict[str, Outage]] = {}
        standing: dict[str, Outage] = {}
        for one in self._outbox.uncleared(ID_PREFIX):
            assert one.outage is not None
            self._told.setdefault(one.outage.id, {})[one.route] = one.outage
            gates = standing.get(one.outage.id, one.outage).gates
            standing[one.outage.id] = replace(one.outage, gates=[*{*gates, *one.outage.gates}])
        after_ms = round(settings.outage_minutes * MINUTE_MS)
        self._outages = Outages(after_ms, standing.values(), clock())

    def step(self) -> bool:
        failures = self._failures()
        for outage in self._outages.observe(failures, self._clock()):
            for route, its in self._shares(outage).items():
                one = outage_notification(route, its, self._settings.page_url)
                self._unqueued.append(_Unqueued(one))
        # The queue shares its disk with the store, so it may be the very thing that has failed.
        if failures.get("store") and not self._send_past_the_queue():
            return False
        try:
            self._queue()
        except sqlite3.Error:
            self._send_past_the_queue()
            raise
        return False

    def _shares(self, outage: Outage) -> dict[str, Outage]:
        if outage.ended is not None:
            told = self._told.pop(outage.id, {})
            return {route: replace(its, ended=outage.ended) for route, its in told.items()}
        shares = self._told[outage.id] = {}
        for name, route in self._settings.routes.items():
            gates = [gate for gate in outage.gates if route.gates is None or gate in route.gates]
            if gates and hears_of_outages(route):
                # The reason is the first gate's, which may be another route's.
                reason = self._failures().get(outage.cause, {}).get(gates[0]) or outage.reason
                shares[name] = replace(outage, gates=gates, reason=redact(reason))
        return shares

    def _queue(self) -> None:
        if not self._unqueued:
            return
        with transaction(self._connection):
            for waiting in self._unqueued:
                one = waiting.notification
                assert one.outage is not None
                told = self._outbox.routes_told(one.outage.id) & set(self._senders)
                self._outbox.add(one, self._clock())
                if waiting.sent:
                    self._outbox.mark_sent(one.id)
                elif one.step == "cleared" and one.route not in told:
                    self._outbox.dismiss([one.id])
        self._unqueued.clear()

    def _send_past_the_queue(self) -> bool:
        """Each route's in order. True once all have gone out."""
        held_up = set()
        for waiting in self._unqueued:
            route = waiting.notification.route
            if waiting.sent or route in held_up or route not in self._senders:
                continue
            if self._clock() >= waiting.due_ms:
                outcome = self._senders[route].send([waiting.notification], waiting.reached)
                waiting.sent = outcome.result == "sent"
                waiting.reached += tuple(outcome.reached)
                waiting.attempts += 1
                waiting.due_ms = self._clock() + pause_ms(waiting.attempts, outcome.retry_after_s)
            if not waiting.sent:
                held_up.add(route)
        return not held_up
