"""What the text of a date and time means."""

import re
from datetime import date
from functools import lru_cache
from typing import NamedTuple

from schemas.limits import MAX_VALUE_CHARACTERS
from services.files.cells import tidy
from twin.times import DAY_MS, HOUR_MS, MINUTE_MS, SECOND_MS, to_ms

ORDERS = ("dmy", "mdy", "ymd")
FIRST_YEAR, LAST_YEAR = 1900, 2200
_CENTURY_TURNS_AT = 70

# English, German, French, Spanish, Italian and Dutch. A name may be cut to three letters.
_MONTHS = (
    "january januar jänner janvier enero gennaio januari",
    "february februar février febrero febbraio februari fevrier",
    "march märz mars marzo maart mrz mrt",
    "april avril abril aprile",
    "may mai mayo maggio mei",
    "june juni juin junio giugno",
    "july juli juillet julio luglio",
    "august août agosto augustus aout",
    "september septembre septiembre settembre",
    "october oktober octobre octubre ottobre",
    "november novembre noviembre",
    "december dezember décembre diciembre dicembre decembre",
)
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +")
_CLOCK = re.compile(
    r"(?:^|[t ,_]+|(?<=日))(?P<hour>\d{1,2})[:h](?P<minute>\d\d)(?::(?P<second>\d\d)"
    r"(?P<fraction>[.,]\d+)?)? ?(?:(?P<half>[ap])\.? ?m\b\.?)? ?(?P<zone>[a-z+(-].*)?$"
)
# Without colons, a clock is known only by what stands before it.
_BARE_CLOCK = re.compile(
    r"(?P<day>\d{8}|\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}(?=[t _]))[t _-]?(?P<hour>\d\d)[.-]?"
    r"(?P<minute>\d\d)(?:[.-]?(?P<second>\d\d)(?P<fraction>[.,]\d+)?)?(?P<half>)"
    r" ?(?P<zone>[a-z+-].*)?"
)
# As C and Unix print it: Wed Sep 30 01:30:00 2015.
_YEAR_LAST = re.compile(r"^([a-z ]+ \d{1,2}) (\d\d:\d\d\S*(?: \S+)?) (\d{4})$")
_OFFSET = re.compile(r"(?:z|utc|gmt)?(?: ?([+-])(\d{1,2})(?::?([0-5]\d))?)?(?: ?utc|\[.*\])?")


class Stamp(NamedTuple):
    day: str
    # None for a date alone.
    clock_ms: int | None
    # Milliseconds ahead of UTC, a name such as "cdt", or None if the text gives neither.
    zone: int | str | None


def split_stamp(cell: str) -> Stamp | None:
    """None if the time of day is impossible. The day is not looked at."""
    text = " ".join(tidy(cell).lower().removeprefix("'").split())
    if len(text) > MAX_VALUE_CHARACTERS:
        return None
    text = _YEAR_LAST.sub(r"\1 \3 \2", text)
    if match := _BARE_CLOCK.fullmatch(text):
        day = match["day"]
    elif match := _CLOCK.search(text):
        day = text[: match.start()].removesuffix(" at")
    else:
        return Stamp(text, None, None)
    hour, minute, second = int(match["hour"]), int(match["minute"]), int(match["second"] or 0)
    if match["half"]:
        if hour > 12:
            return None
        hour = hour % 12 + 12 * (match["half"] == "p")
    fraction_ms = int((match["fraction"] or ".")[1:4].ljust(3, "0"))
    clock_ms = hour * HOUR_MS + minute * MINUTE_MS + second * SECOND_MS + fraction_ms
    # Campbell loggers may write midnight as 24:00:00 of the day that ends.
    if minute > 59 or second > 60 or clock_ms > DAY_MS:
        return None
    return Stamp(day, clock_ms, match["zone"] and read_zone(match["zone"]))


@lru_cache(maxsize=256)
def read_zone(text: str) -> int | str:
    word = text.lower().strip("() ")
    match = _OFFSET.fullmatch(word)
    if match is None or int(match[2] or 0) > 14:
        return word
    size_ms = int(match[2] or 0) * HOUR_MS + int(match[3] or 0) * MINUTE_MS
    return -size_ms if match[1] == "-" else size_ms


@lru_cache(maxsize=4_096)
def day_meanings(text: str) -> dict[str, int]:
    """The day's midnight under each order in which it can be read. Do not change the result."""
    text = _WEEKDAY.sub("", text)
    if re.fullmatch(r"\d{8}", text):
        text = f"{text[:4]}-{text[4:6]}-{text[6:]}"
    text = re.sub(r"(?<=\d)(st|nd|rd|th|er)\b|\b(of|de)\b|[年月日]", " ", text)
    parts = re.findall(r"[0-9]+|[^\W\d_]+|[^-/., ]", text)
    words = [part for part in parts if not part.isascii() or not part.isdigit()]
    if len(parts) != 3 or len(words) > 1:
        return {}
    if not words and len(parts[0]) != 4:
        spelt = {order: dict(zip(order, parts, strict=True)) for order in ORDERS}
    elif not words:
        spelt = {order: dict(zip("ymd", parts, strict=True)) for order in ORDERS}
    else:
        parts.remove(words[0])
        day, year = reversed(parts) if len(parts[0]) == 4 else parts
        month = _month_named(words[0])
        spelt = {order: {"y": year, "m": month, "d": day} for order in ORDERS}
        if len(year) == 2 and not text.startswith(words[0]):
            spelt["ymd"] = {"y": day, "m": month, "d": year}
    meanings = {order: _midnight_ms(**fields) for order, fields in spelt.items()}
    return {order: day_ms for order, day_ms in meanings.items() if day_ms is not None}


def _month_named(word: str) -> str:
    fits = [
        number
        for number, names in enumerate(_MONTHS, start=1)
        if len(word) >= 3 and any(name.startswith(word) for name in names.split())
    ]
    return str(fits[0]) if len(fits) == 1 else "0"


def _midnight_ms(y: str, m: str, d: str) -> int | None:
    if len(y) not in (2, 4) or len(m) > 2 or len(d) > 2:
        return None
    year = int(y) if len(y) == 4 else int(y) + (2000 if int(y) < _CENTURY_TURNS_AT else 1900)
    try:
        return to_ms(date(year, int(m), int(d))) if FIRST_YEAR <= year <= LAST_YEAR else None
    except ValueError:
        return None


def day_of(cell: str) -> str | None:
    """The part of a cell that is a date, if it has one."""
    stamp = split_stamp(cell)
    return stamp.day if stamp is not None and day_meanings(stamp.day) else None


def is_clock(cell: str) -> bool:
    """Whether a cell holds a time of day alone."""
    stamp = split_stamp(cell)
    return stamp is not None and stamp.clock_ms is not None and not stamp.day
