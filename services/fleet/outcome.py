"""What one Kafka message comes to. Nothing here writes anything."""

import logging
import re
from dataclasses import dataclass, field
from typing import Any

from schemas.dead_letters import Cause
from schemas.errors import InputError
from schemas.messages import AlertChange, Estimate, Event, Notice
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

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Message:
    partition: int
    offset: int
    sent_ms: int
    key: bytes | None
    value: bytes | None
    origin_header: bytes | None = None

    @classmethod
    def from_record(cls, record: Any, sent_ms: int) -> "Message":
        """From aiokafka's record or Faust's, which differ in the unit of their timestamps."""
        origin = dict(record.headers or ()).get(ORIGIN_HEADER)
        return cls(record.partition, record.offset, sent_ms, record.key, record.value, origin)

    @property
    def origin(self) -> tuple[int, int] | None:
        found = re.fullmatch(rb"(\d{1,9}):(\d{1,18})", self.origin_header or b"")
        return (int(found[1]), int(found[2])) if found else None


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


class Fleet:
    """The twins of the gates in the settings."""

    def __init__(self, settings: Settings, partitions: int) -> None:
        self._settings = settings
        self._partitions = partitions
        self._twins: dict[str, Twin] = {}

    def twin(self, gate: str) -> Twin:
        # A failure is not remembered, so a surrogate that appears later is picked up.
        if gate not in self._twins:
            self._twins[gate] = load_twin(gate, self._settings.gates[gate])
        return self._twins[gate]

    def work_out(self, message: Message, ledger: Ledger) -> Outcome:
        outcome = Outcome()
        cause: Cause = "undecodable"
        try:
            runs = group_by_gate(decode_message(message.value or b""))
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


def _apply(twin: Twin, state: GateState, run: Readings | Event, outcome: Outcome) -> GateState:
    step = advance(twin, state, run)
    lines = points.estimate_lines(step.estimates) + points.alert_lines(step.alerts)
    if isinstance(run, Readings):
        lines += points.load_lines(twin.gate, run, state.latest_ms, step.state.latest_ms)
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


def _describe(run: Readings | Event) -> str:
    return f"the {run.event} event" if isinstance(run, Event) else f"{len(run)} reading(s)"


def _reason(error: Exception) -> str:
    if isinstance(error, InputError):
        return str(error)
    if isinstance(error, OSError) and error.filename is not None:
        return f"{error.filename}: {error.strerror}. Check the path and its permissions."
    log.error("A message met an unexpected failure", exc_info=error)
    return f"{type(error).__name__}: {error}. The worker's log has the details."
