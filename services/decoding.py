"""The body of an HTTP request or a Kafka message, checked and turned into readings and events."""

import codecs
import re
from collections import Counter, defaultdict
from collections.abc import Iterable
from difflib import get_close_matches
from itertools import groupby

import msgspec

from schemas.errors import InputError
from schemas.limits import (
    FIRST_YEAR,
    LAST_YEAR,
    MAX_CELLS,
    MAX_EVENTS,
    MAX_GAUGES,
    MAX_MESSAGE_BYTES,
    MAX_NAME_CHARACTERS,
    MAX_NOTE_CHARACTERS,
    MAX_READINGS,
)
from schemas.messages import Event, Reading
from services.nesting import check_depth, check_nesting, outer_items, skeleton_of
from services.text import shortened
from twin.readings import Readings

# Whatever so few bytes hold, decoding them is cheap.
_SMALL_BYTES = 1 << 20
_FLAT = "Send a reading, an event or a flat list of them."

_READINGS = msgspec.json.Decoder(Reading | list[Reading])
_ITEMS = msgspec.json.Decoder(list[msgspec.Raw])
_ONE = msgspec.json.Decoder(msgspec.Raw)
_FIELDS = msgspec.json.Decoder(dict[str, msgspec.Raw])
_READING = msgspec.json.Decoder(Reading)
_EVENT = msgspec.json.Decoder(Event)
_STRAIN = msgspec.json.Decoder(float | None)

_REMEDIES = {
    "timezone": "End the time with Z or an offset, as in 2026-03-01T12:00:15Z.",
    "RFC3339": "Write the time as in 2026-03-01T12:00:15Z.",
    "out of range": "Send finite numbers, and null for a missing value.",
    "matching regex": "A gate's name has 1 to 64 letters, digits, `_` or `-`.",
}


def decode_message(raw: bytes) -> list[Reading | Event]:
    """One reading or event, or a list of them. Any fault refuses the whole message."""
    if len(raw) > MAX_MESSAGE_BYTES:
        raise InputError(
            f"The message has {len(raw):,} bytes, and the limit is {MAX_MESSAGE_BYTES:,}. "
            "Send it in parts."
        )
    text = raw.removeprefix(codecs.BOM_UTF8)
    if len(text) > _SMALL_BYTES:
        _check_outline(text)
    items: list[Reading | Event]
    try:
        found = _READINGS.decode(text)
    except (ValueError, msgspec.DecodeError, RecursionError):
        items = _decode_each(text)
    else:
        items = list(found) if isinstance(found, list) else [found]
    for number, item in enumerate(items, start=1):
        if not FIRST_YEAR <= item.time.year <= LAST_YEAR:
            place = f"Item {number} of {len(items)}" if _is_list(text) else "The message"
            raise InputError(
                f"{place}, field `time`: the year {item.time.year} is not between {FIRST_YEAR} "
                f"and {LAST_YEAR}. Check the sender's clock."
            )
    _check_size(items)
    return items


def group_by_gate(items: Iterable[Reading | Event]) -> list[tuple[str, Readings | Event]]:
    """Each gate's readings joined into runs between its events, with the gate's order kept."""
    of_gate: dict[str, list[Reading | Event]] = defaultdict(list)
    for item in items:
        of_gate[item.gate].append(item)
    runs: list[tuple[str, Readings | Event]] = []
    for gate, own in of_gate.items():
        for _, alike in groupby(own, key=type):
            run = list(alike)
            if readings := [item for item in run if isinstance(item, Reading)]:
                runs.append((gate, Readings.from_messages(readings)))
            runs.extend((gate, item) for item in run if isinstance(item, Event))
    return runs


def _is_list(text: bytes) -> bool:
    return text.lstrip().startswith(b"[")


def _check_outline(text: bytes) -> None:
    """Decoded, a few bytes of JSON take twenty times the memory."""
    skeleton = skeleton_of(text)
    check_depth("The message", skeleton, _FLAT)
    if _is_list(text) and (count := outer_items(skeleton)) > MAX_READINGS:
        raise InputError(
            f"The message has {count:,} items, and the limit is {MAX_READINGS:,}. Send it in parts."
        )
    if b"," * MAX_GAUGES in skeleton:
        raise InputError(
            f"The message lists more than {MAX_GAUGES:,} values in one place, which is the limit "
            f"for the gauges of a reading. {_FLAT}"
        )


def _decode_each(text: bytes) -> list[Reading | Event]:
    """The slow way, which also takes events, and can say which item is at fault."""
    if not text.strip():
        raise InputError("The message is empty. Send a reading, an event or a list of them.")
    check_nesting("The message", text, _FLAT)
    listed = _is_list(text)
    try:
        parts = _ITEMS.decode(text) if listed else [_ONE.decode(text)]
        return [
            _decode_item(part, f"Item {number} of {len(parts)}" if listed else "The message")
            for number, part in enumerate(parts, start=1)
        ]
    except UnicodeDecodeError:
        raise InputError("The message is not UTF-8 text. Send JSON in UTF-8.") from None
    except msgspec.DecodeError as error:
        raise InputError(_why_not_json(text, str(error))) from None


def _decode_item(part: msgspec.Raw, place: str) -> Reading | Event:
    try:
        return _READING.decode(part)
    except msgspec.ValidationError as error:
        event = _decode_event(part, place, why_no_reading=str(error))
    check_words(event, place)
    return event


def check_words(event: Event, place: str) -> None:
    for field, limit in (("note", MAX_NOTE_CHARACTERS), ("gauge", MAX_NAME_CHARACTERS)):
        if len(text := getattr(event, field) or "") > limit:
            raise InputError(
                f"{place}, field `{field}`: {len(text):,} characters, and the limit is {limit:,}. "
                "Shorten it."
            )


def _decode_event(part: msgspec.Raw, place: str, why_no_reading: str) -> Event:
    try:
        fields = _FIELDS.decode(part)
    except msgspec.ValidationError:
        raise InputError(
            f"{place} is not a JSON object. Send a reading, an event or a flat list of them."
        ) from None
    if "event" not in fields:
        raise InputError(_explain(place, why_no_reading, Reading, fields))
    try:
        return _EVENT.decode(part)
    except msgspec.ValidationError as error:
        raise InputError(_explain(place, str(error), Event, fields)) from None


def _explain(
    place: str, error: str, kind: type[Reading | Event], fields: dict[str, msgspec.Raw]
) -> str:
    cause, _, path = error.partition(" - at `$.")
    field = path.removesuffix("`")
    if field == "strain[...]" and "strain" in fields:
        field = f"strain.{_first_bad_gauge(fields['strain'])}"
    remedy = next((remedy for sign, remedy in _REMEDIES.items() if sign in cause), "")
    if unknown := re.fullmatch(r"Object contains unknown field `(.*)`", cause, re.DOTALL):
        known = kind.__struct_fields__
        nearest = get_close_matches(unknown[1][:80], known, n=1)
        remedy = f"Did you mean `{nearest[0]}`?" if nearest else f"Fields: {', '.join(known)}."
    where = f"{place}, field `{field[:80]}`" if field else place
    cause = cause.removeprefix("Object ").partition(" '^")[0][:200]
    return f"{where}: {cause[0].lower()}{cause[1:]}. {remedy}".rstrip()


def _first_bad_gauge(strain: msgspec.Raw) -> str:
    # Of a field that is given twice, this is the last, which may be anything.
    for gauge, value in _FIELDS.decode(strain).items() if bytes(strain)[:1] == b"{" else ():
        try:
            _STRAIN.decode(value)
        except msgspec.ValidationError:
            return gauge
    return "*"


def _why_not_json(text: bytes, error: str) -> str:
    position = re.search(r"\(byte (\d+)\)", error)
    at = int(position[1]) if position else len(text)
    near = text[max(at - 40, 0) : at + 20].decode(errors="replace")
    remedy = "Send one JSON object, or a list of them."
    if re.search(r"[:\[,]\s*-?(nan|inf)", near, re.IGNORECASE):
        remedy = "JSON has no NaN or Infinity: send null for a missing value."
    cause = error.removeprefix("JSON is malformed: ")
    return f"The message is not valid JSON: {cause}, near {near!r}. {remedy}"


def _check_size(items: list[Reading | Event]) -> None:
    gauges: dict[str, set[str]] = defaultdict(set)
    rows: Counter[str] = Counter()
    for item in items:
        if isinstance(item, Reading):
            gauges[item.gate].update(item.strain)
            rows[item.gate] += 1
    if (events := len(items) - rows.total()) > MAX_EVENTS:
        raise InputError(
            f"The message has {events:,} events, and the limit is {MAX_EVENTS:,}. Send it in parts."
        )
    for gate, names in gauges.items():
        if "" in names or len(max(names, key=len, default="")) > MAX_NAME_CHARACTERS:
            name = "" if "" in names else shortened(max(names, key=len))
            raise InputError(
                f'Gate {gate}, field `strain`: "{name}" is no name of a gauge, for which the '
                f"limit is 1 to {MAX_NAME_CHARACTERS} characters. Use the surrogate's names."
            )
        if len(names) > MAX_GAUGES:
            raise InputError(
                f"Gate {gate}, field `strain`: {len(names):,} different gauges, and the limit is "
                f"{MAX_GAUGES:,}. Give each gauge the same name in every reading."
            )
    if sum(rows[gate] * len(names) for gate, names in gauges.items()) > MAX_CELLS:
        raise InputError(
            f"The message's readings times its gauges exceed {MAX_CELLS:,}. Send it in parts."
        )
