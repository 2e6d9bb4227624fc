"""Feeds the twins on one thread of their own, and stores what they return."""

import sqlite3
from collections import Counter
from collections.abc import Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from difflib import get_close_matches

from msgspec.structs import asdict, replace

from schemas.api import Feed, GateStatus, Receipt
from schemas.errors import InputError
from schemas.messages import Estimate, Event, ReadingCounts, Silence
from schemas.state.gate import GateState
from services.book.book import Book
from services.decoding import decode_message, group_by_gate
from services.embedded.store import Store
from services.web.ports import Unavailable
from twin.alerts.silence import SilenceTimer
from twin.readings import Readings
from twin.status import status_of
from twin.step import Step, Twin, advance, start

Arrivals = Sequence[tuple[str, Readings | Event | Silence]]


class Runtime:
    """Work is done in the order it was handed in. Memory changes only after the disk has."""

    def __init__(self, store: Store, twins: Mapping[str, Twin], book: Book) -> None:
        self._store = store
        self.book = book
        self._twins = twins
        self._states = {gate: self._restore(gate) for gate in twins}
        self._statuses = {
            gate: _status(self._twins[gate], state, store.latest_estimate(gate))
            for gate, state in self._states.items()
        }
        self._feeds = dict.fromkeys(twins, Feed())
        started_ms = book.clock()
        self._timers = {
            gate: SilenceTimer(gate, twins[gate].settings.alerts, started_ms, state.latest_ms)
            for gate, state in self._states.items()
        }
        self._thread = ThreadPoolExecutor(max_workers=1, thread_name_prefix="twins")
        # Why the latest write failed. None once one succeeds.
        self.failure: str | None = None
        # A fault that only a restart mends.
        self.broken: str | None = None

    def submit(self, message: bytes) -> Future[Receipt]:
        return self._thread.submit(lambda: self._take(group_by_gate(decode_message(message)), {}))

    def feed(self, arrivals: Arrivals, positions: Mapping[str, bytes] | None = None) -> Receipt:
        """Blocks until stored, with the gates' `positions` in their files."""
        return self._thread.submit(self._take, arrivals, positions or {}).result()

    def check_silence(self) -> Future[Receipt]:
        """Takes its turn behind the readings that wait, so that they are not taken for silence."""
        return self._thread.submit(lambda: self._take(self._silences(), {}))

    def position(self, gate: str) -> bytes | None:
        return self._thread.submit(self._store.position, gate).result()

    def report(self, gate: str, feed: Feed) -> None:
        self._feeds[gate] = feed

    def statuses(self) -> list[GateStatus]:
        return [replace(status, feed=self._feeds[gate]) for gate, status in self._statuses.items()]

    def close(self) -> None:
        """Finishes the work that is under way. What only waits was never acknowledged."""
        self._thread.shutdown(cancel_futures=True)

    def _restore(self, gate: str) -> GateState:
        twin = self._twins[gate]
        try:
            state = self._store.state(gate) or start(twin)
        except InputError as error:
            raise InputError(f"Gate {gate} in the database: {error}") from None
        # A state that does not fit its twin is refused at once, and not at the first reading.
        advance(twin, state, Readings.from_messages([]))
        return state

    def _silences(self) -> Arrivals:
        now_ms = self.book.clock()
        return [
            (gate, silence)
            for gate, timer in self._timers.items()
            if not self._feeds[gate].catching_up
            and (silence := timer.check(self._states[gate], now_ms))
        ]

    def _take(self, arrivals: Arrivals, positions: Mapping[str, bytes]) -> Receipt:
        for gate, _ in arrivals:
            self._require_known(gate)
        states: dict[str, GateState] = {}
        steps: list[tuple[str, Step]] = []
        for gate, arrival in arrivals:
            step = advance(self._twins[gate], states.get(gate, self._states[gate]), arrival)
            states[gate] = step.state
            steps.append((gate, step))
        self._write(arrivals, steps, states, positions)

        changed = {
            gate: _status(self._twins[gate], state, self._statuses[gate].estimate)
            for gate, state in states.items()
        }
        outcomes: Counter[str] = Counter()
        for gate, state in states.items():
            outcomes.update(asdict(state.counts))
            outcomes.subtract(asdict(self._states[gate].counts))
        self._states.update(states)
        # Replaced whole, so that a reader on another thread sees all of a message or none.
        self._statuses = {**self._statuses, **changed}
        return Receipt(
            **asdict(ReadingCounts(**outcomes)),
            readings=sum(len(one) for _, one in arrivals if isinstance(one, Readings)),
            events=sum(isinstance(one, Event) for _, one in arrivals),
            estimates=sum(len(step.estimates) for _, step in steps),
            alerts=[alert for _, step in steps for alert in step.alerts],
            notices=[notice for _, step in steps for notice in step.notices],
        )

    def _write(
        self,
        arrivals: Arrivals,
        steps: list[tuple[str, Step]],
        states: Mapping[str, GateState],
        positions: Mapping[str, bytes],
    ) -> None:
        if not arrivals and not positions:
            return
        try:
            with self._store.transaction():
                for gate, arrival in arrivals:
                    # The arrivals can be posted again, which a silence cannot.
                    if not isinstance(arrival, Silence):
                        self._store.add_arrival(gate, arrival)
                for gate, step in steps:
                    self._store.add_results(gate, step)
                    self._store.add_to_book(self.book, step.alerts)
                for gate, state in states.items():
                    self._store.set_state(gate, state)
                for gate, position in positions.items():
                    self._store.set_position(gate, position)
        except sqlite3.DatabaseError as error:
            self.failure = (
                f"The database cannot be written: {error}. New readings are not being kept. "
                "Check its disk and permissions."
            )
            raise Unavailable(self.failure) from error
        self.failure = None

    def _require_known(self, gate: str) -> None:
        if gate not in self._twins:
            nearest = get_close_matches(gate, self._twins, n=1)
            hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
            raise InputError(
                f"Field `gate`: the settings have no gate {gate!r}.{hint} "
                f"For a new gate, add [gates.{gate}] to them and restart the service."
            )


def _status(twin: Twin, state: GateState, stored: Estimate | None) -> GateStatus:
    """A state from a database of format 1 lacks its estimate, until the next one is made."""
    return replace(status_of(twin, state), estimate=state.estimate or stored)
