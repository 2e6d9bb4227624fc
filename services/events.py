"""Files of events, one JSON object a line, and their place among a gate's readings."""

import re
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

import msgspec
import numpy as np

from schemas.errors import InputError
from schemas.limits import MAX_EVENT_FILE_BYTES
from schemas.messages import Event
from services.decoding import decode_message
from twin.events import check_event
from twin.gate import Twin
from twin.readings import Readings
from twin.times import to_ms


def append_event(path: Path, event: Event) -> None:
    existing = _content(path) if path.exists() else b""
    # Refuse a file that holds anything else, such as a logger file named by mistake.
    _decode_lines(path, existing)
    with path.open("ab") as file:
        unfinished = existing and not existing.endswith(b"\n")
        file.write((b"\n" if unfinished else b"") + msgspec.json.encode(event) + b"\n")


def read_events(path: Path, gate: str) -> list[Event]:
    """This gate's events, oldest first."""
    events = [event for event in _decode_lines(path, _content(path)) if event.gate == gate]
    return sorted(events, key=lambda event: event.time)


def twin_events(twin: Twin, path: Path | None, warn: Callable[[str], None]) -> list[Event]:
    """The events of `--events`, all checked before any reading is used."""
    events = [] if path is None else read_events(path, twin.gate)
    if path is not None and not events:
        warn(f"{path} has no event of gate {twin.gate}.")
    for event in events:
        check_event(twin, event)
    return events


def interleave(batches: Iterable[Readings], events: list[Event]) -> Iterator[Readings | Event]:
    """Puts each event before the first readings that are not older than it."""
    waiting = deque(events)
    for batch in batches:
        while waiting:
            # Two in a row, so that one misdated reading does not call up every event.
            reached = batch.time_ms >= to_ms(waiting[0].time)
            reached[:-1] &= reached[1:]
            if not reached.any():
                break
            row = int(np.argmax(reached))
            if row:
                yield batch[:row]
            yield waiting.popleft()
            batch = batch[row:]
        yield batch
    yield from waiting


def _content(path: Path) -> bytes:
    with path.open("rb") as file:
        raw = file.read(MAX_EVENT_FILE_BYTES + 1)
    if len(raw) > MAX_EVENT_FILE_BYTES:
        raise InputError(
            f"{path} has more than {MAX_EVENT_FILE_BYTES:,} bytes, which is the limit for a file "
            "of events. Check that it is one, and give each gate its own."
        )
    return raw


def _decode_lines(path: Path, raw: bytes) -> list[Event]:
    events = []
    for line in re.finditer(rb"\S[^\r\n]*", raw):
        try:
            items = decode_message(line[0])
            if not all(isinstance(item, Event) for item in items):
                raise InputError("It is a reading, not an event.")
        except InputError as error:
            before = raw[: line.start()]
            number = 1 + before.count(b"\n") + before.count(b"\r") - before.count(b"\r\n")
            raise InputError(
                f"{path}, line {number}: {error} A file of events has one on each line, in "
                "UTF-8, as `gatetwin event --to FILE` writes it."
            ) from None
        events += [item for item in items if isinstance(item, Event)]
    return events
