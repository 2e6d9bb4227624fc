"""Numbers as they stand in an alert's message."""

from twin.times import DAY_MS, HOUR_MS, MINUTE_MS, SECOND_MS

_UNITS = (("day", DAY_MS), ("hour", HOUR_MS), ("minute", MINUTE_MS))


def percent(probability: float) -> str:
    """Never 0% or 100%: the twin is not that sure."""
    if probability > 0.99:
        return "over 99%"
    return "under 1%" if probability < 0.01 else f"{probability:.0%}"


def in_years(years: float) -> str:
    number = f"{round(years, 1 if years < 10 else 0):g}"
    return "1 year" if number == "1" else f"{number} years"


def duration(span_ms: float) -> str:
    name, unit_ms = next((one for one in _UNITS if span_ms >= 2 * one[1]), ("second", SECOND_MS))
    count = round(span_ms / unit_ms)
    return f"{count:,} {name}{'s' * (count != 1)}"
