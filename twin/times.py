"""Time inside the twin: whole milliseconds since 1970, in UTC."""

from datetime import UTC, date, datetime, timedelta

SECOND_MS = 1_000
MINUTE_MS = 60 * SECOND_MS
HOUR_MS = 60 * MINUTE_MS
DAY_MS = 24 * HOUR_MS
YEAR_MS = 36_525 * DAY_MS // 100

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def to_ms(moment: datetime | date) -> int:
    """A date stands for its midnight in UTC."""
    if not isinstance(moment, datetime):
        moment = datetime(moment.year, moment.month, moment.day, tzinfo=UTC)
    return (moment - _EPOCH) // timedelta(milliseconds=1)


def from_ms(time_ms: int) -> datetime:
    return _EPOCH + timedelta(milliseconds=int(time_ms))
