"""The worker's part in `gatetwin recompute`: it stores what the command has computed.

Each message says all that it does, so working one off again after a crash does the same.
"""

import zlib
from dataclasses import dataclass, field

import msgspec
from msgspec.structs import replace

from schemas.errors import InputError
from schemas.messages import AlertChange
from schemas.recomputation import Answer, Handover, Question, Recomputation, Span
from schemas.state.codec import decode_state
from schemas.state.gate import GateState
from services.influx import points
from services.influx.database import Database
from services.influx.protocol import line
from twin.step import Twin
from twin.succession import succeed

RECOMPUTE_HEADER = "gatetwin-recompute"
ANSWERS = "recomputation"
# Alerts, what people did, and raw readings are records, and no results.
_RESULTS = ("estimate", "residual", "notice")
_MOST_UNPACKED_BYTES = 64 * 2**20


@dataclass(frozen=True)
class Removal:
    """Of the results after one time, up to and with another. None sets no bound."""

    gate: str
    after_ms: int | None
    until_ms: int | None


@dataclass(frozen=True)
class Effect:
    state: GateState
    lines: list[str]
    alerts: list[AlertChange] = field(default_factory=list)
    removal: Removal | None = None


def encode(message: Recomputation) -> bytes:
    return zlib.compress(msgspec.msgpack.encode(message), level=1)


def decode(value: bytes) -> Recomputation:
    try:
        unpacked = zlib.decompressobj().decompress(value, _MOST_UNPACKED_BYTES)
        return msgspec.msgpack.decode(unpacked, type=Recomputation)
    except (zlib.error, ValueError, RecursionError, msgspec.DecodeError) as error:
        raise InputError(
            f"The message has the header {RECOMPUTE_HEADER}, but cannot be read: {error}. Only "
            "`gatetwin recompute` may set that header, in the workers' version."
        ) from None


def take(twin: Twin, state: GateState, value: bytes) -> Effect:
    message = decode(value)
    if isinstance(message, Span):
        gates = {one.gate for one in message.estimates} | {one.gate for one in message.notices}
        if gates - {twin.gate}:
            raise InputError(f"A recomputation of gate {twin.gate} holds another gate's results.")
        lines = points.estimate_lines(message.estimates) + points.notice_lines(message.notices)
        return Effect(state, lines, removal=Removal(twin.gate, message.after_ms, message.until_ms))

    answer = Answer(
        basis=twin.basis,
        readings=state.counts.used,
        latest_ms=state.latest_ms,
        estimated_ms=state.estimated_ms,
        latest_event=next(reversed(state.life.seen), None),
    )
    if isinstance(message, Question):
        return Effect(state, _answer_lines(twin, message, answer))
    new = decode_state(message.state)
    if _is_overtaken(message, answer, new):
        return Effect(state, _answer_lines(twin, message, answer))
    step = succeed(twin, state, new, message.run)
    ended = sum(alert.state == "cleared" for alert in step.alerts)
    answer = replace(
        answer, accepted=True, alerts_ended=ended, alerts_raised=len(step.alerts) - ended
    )
    lines = points.alert_lines(step.alerts) + points.event_lines(message.events)
    lines += points.notice_lines([*message.notices, *step.notices])
    removal = Removal(twin.gate, message.after_ms, None)
    return Effect(step.state, lines + _answer_lines(twin, message, answer), step.alerts, removal)


def remove(database: Database, removal: Removal) -> list[str]:
    return database.remove(removal.gate, _RESULTS, removal.after_ms, removal.until_ms)


def _is_overtaken(handover: Handover, old: Answer, new: GateState) -> bool:
    newer_reading = old.latest_ms is not None and (
        handover.known_ms is None or old.latest_ms > handover.known_ms
    )
    return newer_reading or old.latest_event not in (handover.known_event, *new.life.seen)


def _answer_lines(twin: Twin, message: Recomputation, answer: Answer) -> list[str]:
    fields = {"run": message.run, "json": msgspec.json.encode(answer).decode()}
    return line(ANSWERS, message.sent_ms, {"gate": twin.gate}, fields, apart=message.run)
