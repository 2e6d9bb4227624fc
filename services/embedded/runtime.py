"""Feeds the twins on one thread of their own, and stores what they return."""

import sqlite3
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from difflib import get_close_matches

from msgspec.structs import asdict, replace

from schemas.api import Feed, GateStatus, Receipt
from schemas.errors import InputError
from schemas.messages import Event, ReadingCounts, Silence
from schemas.settings import GateSettings
from schemas.state.gate import GateState
from services.book.book import Book
from services.decoding import decode_message, group_by_gate
from services.embedded.gates import Gate, require_finite
from services.embedded.store import Store
from services.web.ports import Unavailable
from twin.assessment import tell
from twin.readings import Readings
from twin.step import Step, Twin, advance
from twin.times import to_ms

Arrivals = Sequence[tuple[str, Readings | Event | Silence]]

# A mended gate catches up for about this many readings before the others have their turn.
_ROWS_IN_A_TURN = 5_000


class Runtime:
    """Work is done in the order it was handed in. Memory changes only after the disk has.

    A gate whose twin cannot run is halted: what arrives for it is stored, and waits for `mend`.
    """

    def __init__(
        self,
        store: Store,
        twins: Mapping[str, Twin],
        book: Book,
        gates: Mapping[str, GateSettings] | None = None,
    ) -> None:
        """`gates` may name more than `twins` has, and theirs are then loaded when they can be."""
        self._store = store
        self.book = book
        self.settings = gates or {name: twin.settings for name, twin in twins.items()}
        self._gates = {name: Gate(name, own) for name, own in self.settings.items()}
        for name, gate in self._gates.items():
            gate.open(store, book.clock(), twins.get(name))
        self._statuses = {name: gate.status() for name, gate in self._gates.items()}
        self._feeds = dict.fromkeys(self._gates, Feed())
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

    def mend(self) -> Future[bool]:
        """Tries the disk and the halted gates again. True if readings still wait their turn."""
        return self._thread.submit(self._mend)

    def position(self, gate: str) -> bytes | None:
        return self._thread.submit(self._store.position, gate).result()

    def twin(self, gate: str) -> Twin:
        own = self._gates[gate]
        if own.twin is None:
            raise Unavailable(own.fault)
        return own.twin

    def is_halted(self, gate: str) -> bool:
        return self._gates[gate].is_halted

    def report(self, gate: str, feed: Feed) -> None:
        self._feeds[gate] = feed

    def statuses(self) -> list[GateStatus]:
        return [
            replace(status, feed=self._gates[name].feed(self._feeds[name]))
            for name, status in self._statuses.copy().items()
        ]

    def problems(self) -> list[str]:
        faulty = [name for name, gate in self._gates.items() if gate.fault]
        if not faulty:
            return []
        count = f"{len(faulty):,} of {len(self._gates):,} gates"
        return [f"Not watched: {count}, such as {faulty[0]}. {self._gates[faulty[0]].fault}"]

    def close(self) -> None:
        """Finishes the work that is under way. What only waits was never acknowledged."""
        self._thread.shutdown(cancel_futures=True)

    def _silences(self) -> Arrivals:
        now_ms = self.book.clock()
        return [
            (name, silence)
            for name, gate in self._gates.items()
            if not self._feeds[name].catching_up and (silence := gate.silence(now_ms))
        ]

    def _take(self, arrivals: Arrivals, positions: Mapping[str, bytes]) -> Receipt:
        for name, _ in arrivals:
            self._require_known(name)
        states: dict[str, GateState] = {}
        failures: dict[str, Exception] = {}
        # None for an arrival that has to wait.
        steps: list[Step | None] = []
        for name, arrival in arrivals:
            gate, step = self._gates[name], None
            if name not in failures and not gate.is_halted:
                try:
                    step = _advance(gate, states.get(name), arrival)
                    states[name] = step.state
                except InputError:
                    raise
                except Exception as error:
                    failures[name] = error
            steps.append(step)
        if arrivals or positions:
            self._write(arrivals, steps, states, positions)

        outcomes: Counter[str] = Counter()
        for name, state in states.items():
            outcomes.update(asdict(state.counts))
            outcomes.subtract(asdict(self._statuses[name].counts))
        self._adopt(states)
        done = [step for step in steps if step is not None]
        rows = [len(one) if isinstance(one, Readings) else 0 for _, one in arrivals]
        for (name, _), step in zip(arrivals, steps, strict=True):
            self._gates[name].is_behind |= step is None
        for name, failure in failures.items():
            self._gates[name].halt(failure, self.book.clock())
        return Receipt(
            **asdict(ReadingCounts(**outcomes)),
            waiting=sum(count for count, step in zip(rows, steps, strict=True) if step is None),
            readings=sum(rows),
            events=sum(isinstance(one, Event) for _, one in arrivals),
            estimates=sum(len(step.estimates) for step in done),
            alerts=[alert for step in done for alert in step.alerts],
            notices=[notice for step in done for notice in step.notices],
        )

    def _write(
        self,
        arrivals: Arrivals,
        steps: list[Step | None],
        states: Mapping[str, GateState],
        positions: Mapping[str, bytes],
    ) -> None:
        with self._writing():
            for (name, arrival), step in zip(arrivals, steps, strict=True):
                if step is None:
                    self._store.begin_waiting(name)
                else:
                    self._add(name, step)
                # The arrivals can be posted again, which a silence cannot.
                if not isinstance(arrival, Silence):
                    self._store.add_arrival(name, arrival)
            for name, state in states.items():
                self._store.set_state(name, state)
            for name, position in positions.items():
                self._store.set_position(name, position)

    def _mend(self) -> bool:
        if self.failure is not None:
            with self._reporting():
                self._store.try_room()
        for name, gate in self._gates.items():
            if gate.is_due(self.book.clock()):
                gate.open(self._store, self.book.clock())
                self._statuses[name] = gate.status()
            if gate.is_behind and gate.fault is None:
                self._catch_up(gate)
        return any(gate.is_behind and gate.fault is None for gate in self._gates.values())

    def _catch_up(self, gate: Gate) -> None:
        with self._reporting(clears=False):
            after = self._store.waiting_after(gate.name)
            waiting = [] if after is None else self._store.some(gate.name, after, _ROWS_IN_A_TURN)
        steps: list[Step] = []
        failure = None
        for number, arrival in waiting:
            try:
                steps.append(_advance_late(gate, steps[-1].state if steps else None, arrival))
            except Exception as error:
                failure = error
                break
            after = number
        with self._writing():
            for step in steps:
                self._add(gate.name, step)
            if steps:
                self._store.set_state(gate.name, steps[-1].state)
            is_behind = self._store.go_on_waiting(gate.name, after)
        self._adopt({gate.name: steps[-1].state} if steps else {})
        if failure is not None:
            gate.halt(failure, self.book.clock())
        gate.is_behind = is_behind

    def _add(self, name: str, step: Step) -> None:
        self._store.add_results(name, step)
        self._store.add_to_book(self.book, step.alerts)

    def _adopt(self, states: Mapping[str, GateState]) -> None:
        for name, state in states.items():
            self._gates[name].state = state
        # In one call, so that a reader on another thread sees all of a message or none.
        self._statuses.update({name: self._gates[name].status() for name in states})

    @contextmanager
    def _writing(self) -> Iterator[None]:
        with self._reporting(), self._store.transaction():
            yield

    @contextmanager
    def _reporting(self, *, clears: bool = True) -> Iterator[None]:
        try:
            yield
        except sqlite3.DatabaseError as error:
            self.failure = (
                f"The database cannot be written: {error}. New readings are not being kept. "
                "Check its disk and permissions. The service goes on by itself once there is room."
            )
            raise Unavailable(self.failure) from error
        if clears:
            self.failure = None

    def _require_known(self, gate: str) -> None:
        if gate not in self._gates:
            nearest = get_close_matches(gate, self._gates, n=1)
            hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
            raise InputError(
                f"Field `gate`: the settings have no gate {gate!r}.{hint} "
                f"For a new gate, add [gates.{gate}] to them and restart the service."
            )


def _advance(gate: Gate, state: GateState | None, arrival: Readings | Event | Silence) -> Step:
    state = state or gate.state
    assert gate.twin is not None and state is not None
    return require_finite(advance(gate.twin, state, arrival))


def _advance_late(gate: Gate, state: GateState | None, arrival: Readings | Event) -> Step:
    """Whoever sent an event that waited is no longer there to be refused."""
    try:
        return _advance(gate, state, arrival)
    except InputError as error:
        state = state or gate.state
        if not isinstance(arrival, Event) or gate.twin is None or state is None:
            raise
        step = Step(state)
        tell(gate.twin, step, to_ms(arrival.time), f"An event was left out. {error}")
        return step
