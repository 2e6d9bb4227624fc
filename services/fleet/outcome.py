"""What one Kafka message comes to. Nothing here writes anything."""

import logging
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import msgspec

from schemas.dead_letters import Cause
from schemas.errors import InputError
from schemas.messages import AlertChange, Estimate, Event, Notice, Silence
from schemas.settings import Settings
from schemas.state.gate import GateState
from services.decoding import decode_message, group_by_gate
from services.fleet.ledger import Ledger
from services.fleet.topics import home_partition
from services.influx import points
from services.settings import gate_settings
from services.twins import load_twin
from twin.readings import Readings
from twin.step import Twin, advance, start

# On a message passed on to its gate's partition: the partition and offset that it came from.
ORIGIN_HEADER = "gatetwin-origin"
# On a Silence from a worker's timer. Without it a message can only be readings and events.
SILENCE_HEADER = "gatetwin-silence"

Run = Readings | Event | Silence

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Message:
    partition: int
    offset: int
    sent_ms: int
    key: bytes | None
    value: bytes | None
    origin_header: bytes | None = None
    is_silence: bool = False

    @classmethod
    def from_record(cls, record: Any, sent_ms: int) -> "Message":
        """From aiokafka's record or Faust's, which differ in the unit of their timestamps."""
        headers = dict(record.headers or ())
        marks = headers.get(ORIGIN_HEADER), SILENCE_HEADER in headers
        return cls(record.partition, record.offset, sent_ms, record.key, record.value, *marks)

    @property
    def origin(self) -> tuple[int, int] | None:
        found = re.fullmatch(rb"(\d{1,9}):(\d{1,18})", self.origin_header or b"")
        return (int(found[1]), int(found[2])) if found else None


@dataclass(frozen=True)
class RawReadings:
    """With the gate's newest time before and after them."""

    gate: str
    readings: Readings
    before_ms: int | None
    after_ms: int | None

    @property
    def values(self) -> int:
        return self.readings.loads.size + self.readings.strain_ue.size


@dataclass
class Outcome:
    gate: str = ""
    # None when the message leaves the gate as it was.
    state: GateState | None = None
    estimates: list[Estimate] = field(default_factory=list)
    alerts: list[AlertChange] = field(default_factory=list)
    notices: list[Notice] = field(default_factory=list)
    lines: list[str] = field(default_factory=list)
    faults: list[tuple[Cause, str]] = field(default_factory=list)
    forward_to: int | None = None
    raw: list[RawReadings] = field(default_factory=list)

    @property
    def readings(self) -> int:
        return sum(len(raw.readings) for raw in self.raw)


class Fleet:
    """The twins of the gates in the settings."""

    def __init__(self, settings: Settings, partitions: int) -> None:
        self._settings = settings
        self._partitions = partitions
        self._twins: dict[str, Twin] = {}
        self._new_states: dict[str, GateState] = {}

    def twin(self, gate: str) -> Twin:
        # A failure is not remembered, so a surrogate that appears later is picked up.
        if gate not in self._twins:
            self._twins[gate] = load_twin(gate, self._settings.gates[gate])
        return self._twins[gate]

    def new_state(self, gate: str) -> GateState:
        if gate not in self._new_states:
            self._new_states[gate] = start(self.twin(gate))
        return self._new_states[gate]

    def work_out(self, message: Message, ledger: Ledger) -> Outcome:
        outcome = Outcome()
        cause: Cause = "undecodable"
        try:
            runs = _decode(message)
            if not runs:
                return outcome
            cause = "key"
            outcome.gate = gate = _keyed_gate(message.key, {gate for gate, _ in runs})
            cause = "unknown_gate"
            gate_settings(self._settings, gate)
            # Clients differ in how they hash a key, and a gate may have only one state.
            if (home := home_partition(gate, self._partitions)) != message.partition:
                outcome.forward_to = home
                return outcome
            cause = "no_twin"
            twin, entry = self.twin(gate), ledger.load(gate)
            if entry and entry.has_absorbed(message.origin):
                return outcome
            state = entry.state if entry else start(twin)
        except Exception as error:
            outcome.faults.append((cause, _reason(error)))
            return outcome

        for number, (_, run) in enumerate(runs, start=1):
            try:
                outcome.state = state = _apply(twin, state, run, outcome)
            except Exception as error:
                part = f"Part {number} of {len(runs)}, {_describe(run)}, was left out. "
                outcome.faults.append(
                    (
                        "refused" if isinstance(error, InputError) else "twin_failed",
                        (part if len(runs) > 1 else "") + _reason(error),
                    )
                )
        outcome.lines += points.notice_lines(outcome.notices)
        return outcome


def _decode(message: Message) -> Sequence[tuple[str, Run]]:
    if not message.is_silence:
        return group_by_gate(decode_message(message.value or b""))
    try:
        silence = msgspec.json.decode(message.value or b"", type=Silence)
    except msgspec.DecodeError as error:
        raise InputError(
            f"The message has the header {SILENCE_HEADER}, but is no silence: {error}. "
            "Only workers may set that header."
        ) from None
    return [(silence.gate, silence)]


def _apply(twin: Twin, state: GateState, run: Run, outcome: Outcome) -> GateState:
    step = advance(twin, state, run)
    lines = points.estimate_lines(step.estimates) + points.alert_lines(step.alerts)
    if isinstance(run, Readings):
        outcome.raw.append(RawReadings(twin.gate, run, state.latest_ms, step.state.latest_ms))
    elif isinstance(run, Event):
        lines += points.event_lines([run])
    outcome.lines += lines
    outcome.estimates += step.estimates
    outcome.alerts += step.alerts
    outcome.notices += step.notices
    return step.state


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


def _reason(error: Exception) -> str:
    if isinstance(error, InputError):
        return str(error)
    if isinstance(error, OSError) and error.filename is not None:
        return f"{error.filename}: {error.strerror}. Check the path and its permissions."
    log.error("A message met an unexpected failure", exc_info=error)
    return f"{type(error).__name__}: {error}. The worker's log has the details."
