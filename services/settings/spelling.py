"""Numbers, dates and truth values written as text. Each raises ValueError with the remedy."""

import calendar
import math
import re
from datetime import date, datetime

_TRUTH = dict.fromkeys(("true", "yes", "on", "1"), True) | dict.fromkeys(
    ("false", "no", "off", "0"), False
)
_PLAIN_NUMBER = re.compile(r"[+-]?(\d++\.?\d*+|\.\d+)([eE][+-]?\d+)?")
_GROUPED = r"[+-]?[1-9]\d{0,2}(?:%s\d{3})+(?:%s\d+)?"
_CLOCK = re.compile(r"[T ,]+\d{1,2}:\d\d.*", re.IGNORECASE)
_MONTHS = [
    *("january", "february", "march", "april", "may", "june", "july"),
    *("august", "september", "october", "november", "december"),
]


def to_bool(value: object) -> bool:
    try:
        return _TRUTH[str(value).strip().lower()]
    except KeyError:
        raise ValueError(f"{show(value)} is neither true nor false. Write one of them.") from None


def to_number(value: object) -> int | float:
    number = _parse_number(value) if isinstance(value, str) else value
    if isinstance(number, bool) or not isinstance(number, int | float):
        raise ValueError(f"{show(value)} is not a number. Write one without a unit, such as 12.5.")
    if abs(number) > 1e300 or math.isnan(number):
        raise ValueError(f"{show(value)} is not a finite number. Write one such as 12.5.")
    return number


def to_date(value: object) -> date:
    if isinstance(value, date):
        return value.date() if isinstance(value, datetime) else value
    dates = sorted(_possible_dates(str(value)))
    if len(dates) > 1:
        raise ValueError(f"{show(value)} may be {dates[0]} or {dates[1]}. Write one of these.")
    if not dates:
        raise ValueError(
            f"{show(value)} is not a date. Write the year in full, the month and the day, "
            "as in 2009-03-01."
        )
    return dates[0]


def show(value: object) -> str:
    if isinstance(value, dict | list):
        return "a table" if isinstance(value, dict) else "a list"
    return f'"{value[:200]}"' if isinstance(value, str) else str(value).lower()[:200]


def _parse_number(typed: str) -> float | None:
    text = typed.strip().replace("−", "-")
    if re.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}", text):
        raise ValueError(
            f'"{text}" may be {text.replace(",", ".")} or {text.replace(",", "")}. '
            "Write one of these."
        )
    if re.fullmatch(_GROUPED % (",", r"\."), text):
        text = text.replace(",", "")
    elif "," in text and re.fullmatch(_GROUPED % (r"\.", ","), text):
        text = text.replace(".", "")
    elif re.fullmatch(_GROUPED % (r"[\s']", "[.,]"), text):
        text = re.sub(r"[\s']", "", text)
    text = text.replace(",", ".")
    return float(text) if _PLAIN_NUMBER.fullmatch(text) else None


def _possible_dates(typed: str) -> set[date]:
    text = re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", _CLOCK.sub("", typed.strip()).lower())
    compact = re.fullmatch(r"(\d{4})(\d\d)(\d\d)", text)
    parts = list(compact.groups()) if compact else re.findall(r"\d+|[^\W\d]+", text)
    numbers = [int(part) for part in parts if part.isdecimal() and len(part) < 9]
    months = [
        number
        for number, month in enumerate(_MONTHS, start=1)
        if any(len(part) >= 3 and month.startswith(part) for part in parts)
    ]
    if len(parts) != 3 or len(numbers) + len(months) != 3:
        return set()
    if len(months) == 1:
        candidates = [(max(numbers), months[0], min(numbers))]
    elif len(numbers) == 3:
        first, second, third = numbers
        candidates = [(first, second, third), (third, second, first), (third, first, second)]
    else:
        return set()
    return {
        date(year, month, day)
        for year, month, day in candidates
        if 1000 <= year <= 9999
        and 1 <= month <= 12
        and 1 <= day <= calendar.monthrange(year, month)[1]
    }
