"""The body of an HTTP request or a Kafka message, checked and turned into readings and events."""

import codecs
import re
from collections import Counter, defaultdict
from collections.abc import Iterable
from difflib import get_close_matches
from itertools import groupby

import msgspec

from schemas.errors import InputError
from schemas.messages import Event, Reading
from twin.readings import Readings

MAX_MESSAGE_BYTES = 32 * 2**20
MAX_GAUGES = 2_000
# Readings become a dense table of rows by gauges, which a small sparse message could blow up.
MAX_CELLS = 5_000_000
FIRST_YEAR, LAST_YEAR = 1900, 2999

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
    if not text.strip():
        raise InputError("The message is empty. Send a reading, an event or a list of them.")
    listed = text.lstrip().startswith(b"[")
    try:
        parts = _ITEMS.decode(text) if listed else [_ONE.decode(text)]
        items = [
            _decode_item(part, f"Item {number} of {len(parts)}" if listed else "The message")
            for number, part in enumerate(parts, start=1)
        ]
    except RecursionError:
        raise InputError(
            "The message is nested too deeply. Send a reading, an event or a flat list of them."
        ) from None
    except UnicodeDecodeError:
        raise InputError("The message is not UTF-8 text. Send JSON in UTF-8.") from None
    except msgspec.DecodeError as error:
        raise InputError(_why_not_json(text, str(error))) from None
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


def _decode_item(part: msgspec.Raw, place: str) -> Reading | Event:
    item: Reading | Event
    try:
        item = _READING.decode(part)
    except msgspec.ValidationError as error:
        item = _decode_event(part, place, why_no_reading=str(error))
    if not FIRST_YEAR <= item.time.year <= LAST_YEAR:
        raise InputError(
            f"{place}, field `time`: the year {item.time.year} is not between {FIRST_YEAR} and "
            f"{LAST_YEAR}. Check the sender's clock."
        )
    return item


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
    if field == "strain[...]":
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
    for gauge, value in _FIELDS.decode(strain).items():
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
    for gate, names in gauges.items():
        if len(names) > MAX_GAUGES:
            raise InputError(
                f"Gate {gate}, field `strain`: {len(names):,} different gauges, and the limit is "
                f"{MAX_GAUGES:,}. Give each gauge the same name in every reading."
            )
    if sum(rows[gate] * len(names) for gate, names in gauges.items()) > MAX_CELLS:
        raise InputError(
            f"The message's readings times its gauges exceed {MAX_CELLS:,}. Send it in parts."
        )
