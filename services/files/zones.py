"""Time zones by name."""

import re
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from difflib import get_close_matches
from functools import cache
from zoneinfo import ZoneInfo, available_timezones

from schemas.errors import InputError

_OFFSET = re.compile(r"(?:UTC|GMT)?\s*([+-])\s*(\d{1,2})(?::?([0-5]\d))?", re.IGNORECASE)
_WIDEST_OFFSET = timedelta(hours=14)


@cache
def zone(name: str) -> tzinfo:
    """A zone such as "America/Chicago", or a fixed offset such as "UTC-6" or "-06:00"."""
    text = name.strip().replace("−", "-")
    if text.upper() in ("UTC", "GMT", "Z"):
        return UTC
    if match := _OFFSET.fullmatch(text):
        offset = timedelta(hours=int(match[2]), minutes=int(match[3] or 0))
        if offset <= _WIDEST_OFFSET:
            return timezone(-offset if match[1] == "-" else offset)
    known = {key.lower(): key for key in available_timezones() if key != "localtime"}
    wanted = text.lower().replace(" ", "_")
    if wanted in known:
        return ZoneInfo(known[wanted])
    places = {key.rpartition("/")[2]: key for key in sorted(known) if "/" in key}
    nearest = get_close_matches(wanted, known, 1, 0.8) or [
        places[place] for place in get_close_matches(wanted, places, 1, 0.8)
    ]
    hint = f' Did you mean "{known[nearest[0]]}"?' if nearest else ""
    raise InputError(
        f'"{name}" is not a time zone.{hint} Name a place, such as "America/Chicago", for a '
        'clock that follows daylight saving, or an offset, such as "UTC-6", for one that does not.'
    )


def offset_named(place: tzinfo, name: str, wall_ms: int) -> int | None:
    """How far "CST" or "CDT" is ahead of UTC, if the place knows the name in that year."""
    wall = datetime(1970, 1, 1, tzinfo=place) + timedelta(milliseconds=wall_ms)
    for days in (0, -120, 120, -240, 240):
        moment = wall + timedelta(days=days)
        if (moment.tzname() or "").lower() == name:
            return (moment.utcoffset() or timedelta()) // timedelta(milliseconds=1)
    return None
