"""Works out what a batch of messages comes to, and enters that in the ledger once it is delivered.

A gate's plain readings go through the twin together. Whenever that meets anything unusual they
go one message at a time, so the results do not depend on how the messages were batched.

A gate that cannot work falls behind: its messages become dead letters, and the ledger keeps the
first one's offset. Once it is mended they are read again, and its new messages wait for that.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass

import msgspec
import numpy as np
from msgspec.structs import replace

from schemas.dead_letters import Cause
from schemas.errors import InputError
from schemas.messages import Event, Reading, Silence
from schemas.state.diagnosis import Window
from schemas.state.gate import GateState
from services.decoding import decode_message, group_by_gate
from services.fleet.changelog import Behind
from services.fleet.ledger import Entry, Ledger
from services.fleet.outcome import SILENCE_HEADER, Batch, Fault, Message, Outcome, RawReadings
from services.fleet.recomputing import take
from services.fleet.roster import Roster, reason_of, stands_trial
from services.influx import points
from twin.readings import Readings
from twin.step import Step, Twin, advance, start

Run = Readings | Event | Silence

# A message with more readings gains nothing from company.
_MOST_ROWS_TO_JOIN = 64


@dataclass(slots=True)
class _Post:
    """A message that could be decoded."""

    message: Message
    items: Sequence[Reading | Event | Silence]

    @property
    def readings(self) -> list[Reading]:
        return [item for item in self.items if isinstance(item, Reading)]

    def joins(self, first: "_Post") -> bool:
        head = next(iter(first.items), None)
        return (
            isinstance(head, Reading)
            and 0 < len(self.items) <= _MOST_ROWS_TO_JOIN
            and all(
                isinstance(item, Reading) and item.strain.keys() == head.strain.keys()
                for item in self.items
            )
        )


def work_out(batch: Batch, roster: Roster, ledger: Ledger) -> None:
    """Fills in the batch's outcomes. It writes nothing, and leaves the ledger as it is."""
    of_gate: dict[str, list[_Post]] = defaultdict(list)
    for message in batch.messages:
        cause: Cause = "undecodable"
        try:
            if message.is_recomputation:
                cause = "key"
                of_gate[_recomputed_gate(message, roster, ledger)].append(_Post(message, ()))
                continue
            items = _decode(message)
            cause = "key"
            if items:
                gate = _keyed_gate(message.key, {item.gate for item in items})
                of_gate[gate].append(_Post(message, items))
        except Exception as error:
            # It became a dead letter when it was first read.
            if not batch.mended:
                batch.outcomes.append(Outcome(message, faults=[(cause, reason_of(error))]))
    for gate, posts in of_gate.items():
        batch.outcomes += _of_gate(gate, posts, roster, ledger, again=bool(batch.mended))


def enter(batch: Batch, roster: Roster, ledger: Ledger) -> dict[str, Behind]:
    """Returns the gates that have caught up with this batch."""
    stops = dict.fromkeys(batch.mended, batch.stop)
    for outcome in batch.outcomes:
        gate, offset = outcome.gate, outcome.message.offset
        if outcome.entry is not None:
            ledger.update(gate, outcome.entry)
        if gate in stops and outcome.waiting is not None:
            stops[gate] = offset
        elif gate in stops:
            old = ledger.behind[gate]
            ledger.behind[gate] = replace(old, readings=max(old.readings - outcome.readings, 0))
        elif outcome.waiting is not None:
            ledger.hold(gate, offset, outcome.waiting, stranger=gate not in roster)
    ledger.next_offset = max(ledger.next_offset, batch.stop)
    for gate, stop in stops.items():
        ledger.behind[gate] = replace(old := ledger.behind[gate], offset=max(old.offset, stop))
    level = [gate for gate in stops if ledger.behind[gate].offset >= ledger.next_offset]
    return {gate: ledger.behind.pop(gate) for gate in level}


def mended_gates(roster: Roster, ledger: Ledger) -> frozenset[str]:
    """Those that are behind, and can work as far as is known."""
    return frozenset(g for g in ledger.behind if g in roster and not roster.admit(g, ledger))


def _of_gate(
    gate: str, posts: list[_Post], roster: Roster, ledger: Ledger, *, again: bool
) -> Iterator[Outcome]:
    # Clients differ in how they hash a key, and a gate may have only one state.
    if (home := roster.home(gate)) != ledger.partition:
        yield from (Outcome(post.message, gate, forward_to=home) for post in posts)
        return
    fault, behind = roster.admit(gate, ledger), ledger.behind.get(gate)
    if fault is None and behind and not again:
        return
    if behind and again:
        posts = [post for post in posts if post.message.offset >= behind.offset]
    if fault is None:
        twin, entry = roster.twin(gate), roster.entry(gate, ledger)
        posts = _not_absorbed(posts, entry)
        for outcome in _in_order(twin, entry, posts):
            if outcome.waiting is not None:
                fault = roster.condemn(gate, outcome.faults[0])
                posts = [post for post in posts if post.message.offset >= outcome.message.offset]
                break
            yield outcome
    if fault is not None and again:
        yield from (Outcome(post.message, gate, waiting=0) for post in posts[:1])
    elif fault is not None:
        for post in posts:
            if post.message.is_recomputation and (rescue := _rescue(gate, post, roster, ledger)):
                yield rescue
                continue
            faults = [] if post.message.is_silence else [fault]
            yield Outcome(post.message, gate, faults=faults, waiting=len(post.readings))


def _rescue(gate: str, post: _Post, roster: Roster, ledger: Ledger) -> Outcome | None:
    """A recomputation for a gate that is held up, perhaps by its state. None without a twin."""
    try:
        twin = roster.twin(gate)
    except Exception:
        return None
    try:
        entry = roster.entry(gate, ledger)
    except InputError:
        entry = Entry(start(twin))
    outcome = _recomputed(twin, entry, post)
    new, outcome.entry, outcome.waiting = outcome.entry, None, 0
    if new is not None and new.state is not entry.state:
        # At the old offset, so that the messages which wait come on top of it.
        outcome.entry = Entry(new.state, entry.offset, entry.forwarded)
    return outcome


def _not_absorbed(posts: list[_Post], entry: Entry) -> list[_Post]:
    """A crash repeats messages, also those that another partition's worker passes on."""
    fresh, forwarded = [], entry.forwarded
    for post in posts:
        origin = post.message.origin
        if post.message.offset <= entry.offset:
            continue
        if origin is not None:
            if origin[1] <= forwarded.get(origin[0], -1):
                continue
            forwarded = forwarded | dict([origin])
        fresh.append(post)
    return fresh


def _in_order(twin: Twin, entry: Entry, posts: list[_Post]) -> Iterator[Outcome]:
    first = 0
    while first < len(posts):
        stop = first + 1
        if stop < len(posts) and posts[first].joins(posts[first]):
            while stop < len(posts) and posts[stop].joins(posts[first]):
                stop += 1
        group, first = posts[first:stop], stop
        if len(group) > 1 and (outcome := _together(twin, entry, group)):
            entry = outcome.entry or entry
            yield outcome
            continue
        for post in group:
            outcome = (_recomputed if post.message.is_recomputation else _alone)(twin, entry, post)
            entry = outcome.entry or entry
            yield outcome


def _together(twin: Twin, entry: Entry, posts: list[_Post]) -> Outcome | None:
    """None on a failure, and on a notice, whose words and time may depend on the batch."""
    outcome = Outcome(posts[-1].message, twin.gate)
    with suppress(Exception):
        run = Readings.from_messages([reading for post in posts for reading in post.readings])
        step = _apply(twin, entry.state, run, outcome)
        if not step.notices:
            outcome.entry = _after(entry, step.state, posts)
            return outcome
    return None


def _alone(twin: Twin, entry: Entry, post: _Post) -> Outcome:
    outcome, state, left_out = Outcome(post.message, twin.gate), entry.state, 0
    runs = _runs(post)
    for number, run in enumerate(runs, start=1):
        try:
            state = _apply(twin, state, run, outcome).state
        except Exception as error:
            refused, reason = isinstance(error, InputError), reason_of(error)
            if not stands_trial(twin, state):
                # It may be a reading in the lockage under way that the twin cannot digest.
                state = replace(state, window=Window())
                if not stands_trial(twin, state):
                    fault: Fault = ("no_twin" if refused else "twin_failed", reason)
                    return Outcome(post.message, twin.gate, faults=[fault], waiting=0)
            if len(runs) > 1:
                reason = f"Part {number} of {len(runs)}, {_describe(run)}, was left out. {reason}"
            outcome.faults.append(("refused" if refused else "twin_failed", reason))
            left_out += len(run) if isinstance(run, Readings) else 0
    outcome.entry = _after(entry, state, [post], left_out)
    return outcome


def _recomputed(twin: Twin, entry: Entry, post: _Post) -> Outcome:
    try:
        effect = take(twin, entry.state, post.message.value or b"")
    except Exception as error:
        return Outcome(post.message, twin.gate, faults=[("refused", reason_of(error))])
    # A new state has counted all readings anew.
    after = _after(
        entry, effect.state, [post], 0 if effect.state is entry.state else -entry.left_out
    )
    return Outcome(
        post.message,
        twin.gate,
        after,
        alerts=effect.alerts,
        lines=effect.lines,
        removal=effect.removal,
    )


def _after(entry: Entry, state: GateState, posts: list[_Post], left_out: int = 0) -> Entry:
    origins = [origin for post in posts if (origin := post.message.origin)]
    forwarded = entry.forwarded | dict(origins) if origins else entry.forwarded
    return Entry(state, posts[-1].message.offset, forwarded, entry.left_out + left_out)


def _apply(twin: Twin, state: GateState, run: Run, outcome: Outcome) -> Step:
    step = advance(twin, state, run)
    lines = points.estimate_lines(step.estimates) + points.alert_lines(step.alerts)
    lines += points.notice_lines(step.notices)
    if isinstance(run, Readings):
        outcome.readings += len(run)
        raw = _behind_held(state, run)
        outcome.raw.append(RawReadings(twin.gate, raw, state.latest_ms, step.state.latest_ms))
    elif isinstance(run, Event):
        lines += points.event_lines([run])
    outcome.lines += lines
    outcome.estimates += step.estimates
    outcome.alerts += step.alerts
    return step


def _behind_held(state: GateState, run: Readings) -> Readings:
    """The first reading after a long pause counts only once the next has confirmed its time."""
    order = state.order
    if order.held_row is None:
        return run
    row = order.held_row[np.newaxis]
    held = Readings(np.array([order.held_ms]), row[:, :4], row[:, 4:], state.gauges.names)
    return Readings.concatenate([held.with_gauges(run.gauges), run])


def _runs(post: _Post) -> Sequence[Run]:
    if len(readings := post.readings) == len(post.items):
        return [Readings.from_messages(readings)]
    items = [item for item in post.items if not isinstance(item, Silence)]
    silences = [item for item in post.items if isinstance(item, Silence)]
    return silences or [run for _, run in group_by_gate(items)]


def _decode(message: Message) -> Sequence[Reading | Event | Silence]:
    if not message.is_silence:
        return decode_message(message.value or b"")
    try:
        return [msgspec.json.decode(message.value or b"", type=Silence)]
    except msgspec.DecodeError as error:
        raise InputError(
            f"The message has the header {SILENCE_HEADER}, but is no silence: {error}. "
            "Only workers may set that header."
        ) from None


def _recomputed_gate(message: Message, roster: Roster, ledger: Ledger) -> str:
    gate = (message.key or b"").decode(errors="replace")
    if gate not in roster or roster.home(gate) != ledger.partition:
        raise InputError(
            f"The recomputation has the key {gate[:80]!r}, which is no gate of this partition in "
            "the worker's settings. Give the command and the workers the same settings."
        )
    return gate


def _keyed_gate(key: bytes | None, gates: set[str]) -> str:
    gate, *others = sorted(gates)
    if others:
        fault = f"The message holds {len(gates)} gates, among them {gate} and {others[0]}"
    elif not key:
        fault = f"The message for gate {gate} has no key"
    elif key != gate.encode():
        fault = f"The message for gate {gate} has the key {key[:80].decode(errors='replace')!r}"
    else:
        return gate
    raise InputError(
        f"{fault}, so Kafka does not keep it in order with the gate's other messages. "
        "Send each gate's readings apart, with the gate's name as the key."
    )


def _describe(run: Run) -> str:
    if isinstance(run, Silence):
        return "the silence"
    return f"the {run.event} event" if isinstance(run, Event) else f"{len(run)} reading(s)"
