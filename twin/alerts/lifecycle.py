"""An alert's life after ISA-18.2. The twin raises and clears it; people acknowledge and shelve it.

Each rule takes a record and the time, and returns the record that follows. Nothing to do
returns an equal record, which is why a repeated request is harmless.
"""

from collections.abc import Iterable
from typing import get_args

from msgspec.structs import replace

from schemas.errors import InputError
from schemas.lifecycle import AlertRecord, Handling, Remark, ShelveRequest, Standing
from schemas.messages import AlertChange, Severity
from twin.times import DAY_MS, from_ms, to_ms

# Long enough to span a holiday, and short enough that loaded history does not fill the list.
UNSEEN_FOR_MS = 7 * DAY_MS


class Conflict(InputError):
    """The request is sound, but not for an alert in this state."""


def rank(severity: Severity) -> int:
    """Higher is worse."""
    return get_args(Severity).index(severity)


def at(record: AlertRecord, now_ms: int) -> AlertRecord:
    """The record as it stands at that time, however long ago it was stored."""
    if record.cleared is None and record.shelved is not None and not is_shelved(record, now_ms):
        # It calls for attention anew, even if it was acknowledged before it was shelved.
        record = replace(record, shelved=None, acknowledged=None)
    state: Standing
    if record.cleared is not None:
        state = "cleared"
    elif record.shelved is not None:
        state = "shelved"
    else:
        state = "active" if record.acknowledged is None else "acknowledged"
    unseen_ms = unseen_until_ms(record)
    waits = state == "active" or (unseen_ms is not None and now_ms < unseen_ms)
    return replace(record, state=state, needs_attention=waits)


def shelved_until_ms(record: AlertRecord) -> int | None:
    return to_ms(record.shelved.until) if record.shelved and record.shelved.until else None


def is_shelved(record: AlertRecord, now_ms: int) -> bool:
    """Whether its shelving holds. That outlasts the clearing, for the alert may come again."""
    until_ms = shelved_until_ms(record)
    return until_ms is not None and now_ms < until_ms


def unseen_until_ms(record: AlertRecord) -> int | None:
    """How long a critical alert that cleared before anyone saw it waits to be acknowledged."""
    seen = record.acknowledged is not None or record.shelved is not None
    if record.cleared is None or record.severity != "critical" or seen:
        return None
    return to_ms(record.raised) + UNSEEN_FOR_MS


def follow(record: AlertRecord | None, change: AlertChange, now_ms: int) -> AlertRecord:
    """After the twin's change. A clearing that comes first stands in for the raising meanwhile."""
    if record is None:
        record = AlertRecord(
            id=change.id,
            gate=change.gate,
            kind=change.kind,
            subject=change.subject,
            severity=change.severity,
            message=change.message,
            raised=change.time,
            state="active",
            needs_attention=True,
        )
    record = at(record, now_ms)
    if change.state == "raised":
        return at(replace(record, raised=change.time, message=change.message), now_ms)
    return at(replace(record, cleared=change.time, cleared_message=change.message), now_ms)


def changes_of(record: AlertRecord) -> list[AlertChange]:
    """What the twin has said of the alert."""
    raised = AlertChange(
        id=record.id,
        gate=record.gate,
        time=record.raised,
        kind=record.kind,
        subject=record.subject,
        state="raised",
        severity=record.severity,
        message=record.message,
    )
    if record.cleared is None:
        return [raised]
    cleared = replace(raised, time=record.cleared, state="cleared", message=record.cleared_message)
    return [raised, cleared]


def cover(record: AlertRecord, earlier: Iterable[AlertRecord], now_ms: int) -> AlertRecord:
    """A new alert takes over the shelving of the same one before it, unless it is worse."""
    for other in earlier:
        same = (other.gate, other.kind, other.subject) == (record.gate, record.kind, record.subject)
        if same and is_shelved(other, now_ms) and rank(record.severity) <= rank(other.severity):
            return at(replace(record, shelved=other.shelved), now_ms)
    return record


def acknowledge(record: AlertRecord, remark: Remark, now_ms: int) -> AlertRecord:
    """The first acknowledgement stands."""
    record = at(record, now_ms)
    if record.acknowledged is not None:
        return record
    if record.state == "shelved":
        raise Conflict(f"Alert {record.id} is shelved. To acknowledge it, unshelve it first.")
    handling = Handling(by=remark.by, time=from_ms(now_ms), comment=remark.comment)
    return at(replace(record, acknowledged=handling), now_ms)


def shelve(
    record: AlertRecord, request: ShelveRequest, now_ms: int, longest_days: float
) -> AlertRecord:
    """A second shelving replaces the first."""
    record, until_ms = at(record, now_ms), to_ms(request.until)
    before = record.shelved
    asked = request.by, request.comment, until_ms
    if before is not None and (before.by, before.comment, shelved_until_ms(record)) == asked:
        return record
    if record.state == "cleared":
        raise Conflict(f"Alert {record.id} has cleared, so there is nothing to shelve.")
    if until_ms <= now_ms:
        raise InputError(
            f"Field `until`: {request.until.isoformat(timespec='seconds')} is not in the future. "
            f"By the service's clock it is {_minute(now_ms)}. Give a later time."
        )
    latest_ms = now_ms + round(longest_days * DAY_MS)
    # The asker's clock may be a little ahead, and "for the longest time" must still work.
    if until_ms > latest_ms + 60_000:
        raise InputError(
            f"Field `until`: an alert can be shelved for at most {longest_days:g} days, until "
            f"{_minute(latest_ms)}. Give an earlier time, or raise `longest_shelf_days` "
            "under [server]."
        )
    handling = Handling(
        by=request.by, time=from_ms(now_ms), comment=request.comment, until=from_ms(until_ms)
    )
    return at(replace(record, shelved=handling), now_ms)


def unshelve(record: AlertRecord, now_ms: int) -> AlertRecord:
    """Ends the shelving now, as if it had run out."""
    if record.shelved is not None and is_shelved(record, now_ms):
        record = replace(record, shelved=replace(record.shelved, until=from_ms(now_ms)))
    return at(record, now_ms)


def _minute(time_ms: int) -> str:
    return f"{from_ms(time_ms):%Y-%m-%d %H:%M} UTC"
