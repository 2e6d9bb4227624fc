"""Whether an alert is news or history. Pure: the clock is an argument."""

from dataclasses import dataclass
from typing import Literal

from schemas.api import GateStatus
from schemas.lifecycle import AlertRecord
from twin.times import HOUR_MS, MINUTE_MS, to_ms

FRESH_MS = HOUR_MS
# Longer than a gate's status and its alert changes can be apart in a fleet.
SETTLING_MS = MINUTE_MS
# Live readings do not gain this much within the settling time, except across a pause.
_RACING_MS = 10 * MINUTE_MS

Verdict = Literal["send", "hold", "drop"]


@dataclass(frozen=True)
class Progress:
    """How a gate's readings advance against the clock."""

    status: GateStatus
    # The clock when they were last seen racing ahead.
    raced_ms: int
    # The newest reading's time at the start of the present span of watching, and the clock then.
    marked_reading_ms: int
    marked_ms: int


def follow(before: Progress | None, status: GateStatus, now_ms: int) -> Progress:
    """At first sight a gate counts as racing, since nothing shows that it is not."""
    newest_ms = 0 if status.latest_reading is None else to_ms(status.latest_reading)
    if (
        before is None
        or status.feed.catching_up
        or abs(newest_ms - before.marked_reading_ms) > _RACING_MS
        or now_ms < before.marked_ms
    ):
        return Progress(status, now_ms, newest_ms, now_ms)
    if now_ms - before.marked_ms >= SETTLING_MS:
        return Progress(status, before.raced_ms, newest_ms, now_ms)
    return Progress(status, before.raced_ms, before.marked_reading_ms, before.marked_ms)


def has_caught_up(progress: Progress | None, now_ms: int, recent_ms: int) -> bool:
    if progress is None or not _has_settled(progress, now_ms):
        return False
    newest = progress.status.latest_reading
    return newest is not None and now_ms - to_ms(newest) <= recent_ms


def judge(
    alert: AlertRecord, entered_ms: int, progress: Progress | None, now_ms: int, recent_ms: int
) -> Verdict:
    """What becomes of an alert's raising, which entered the book at `entered_ms` by the clock."""
    cleared = alert.state == "cleared"
    if alert.shelved is not None:
        return "drop" if cleared else "hold"
    raised_ms = to_ms(alert.raised)
    if abs(entered_ms - raised_ms) <= FRESH_MS:
        return "send"
    if alert.severity == "critical" and now_ms - raised_ms <= recent_ms:
        return "send" if has_caught_up(progress, now_ms, recent_ms) else "hold"
    if cleared:
        return "drop"
    if alert.state != "active" or progress is None:
        return "hold"
    # In a fleet the status may know of a clearing that is still on its way to the book.
    if all(one.id != alert.id for one in progress.status.alerts):
        return "hold"
    # A silent gate never catches up, and that is the news.
    if alert.kind == "gate_silent":
        return "send" if _has_settled(progress, now_ms) else "hold"
    return "send" if has_caught_up(progress, now_ms, recent_ms) else "hold"


def _has_settled(progress: Progress, now_ms: int) -> bool:
    return now_ms - progress.raced_ms >= SETTLING_MS
