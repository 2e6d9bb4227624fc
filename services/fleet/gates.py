"""One gate under a worker's timer: its silence, its back-fills, and when its status is due."""

from dataclasses import dataclass
from typing import NamedTuple

from msgspec.structs import replace

from schemas.api import Feed, GateStatus
from schemas.messages import ReadingCounts, Silence
from schemas.settings import GateSettings
from schemas.state.gate import GateState
from twin.alerts.silence import SilenceTimer, silence_limit_ms
from twin.ratings import scale_of
from twin.status import status_of
from twin.step import Twin
from twin.times import HOUR_MS, MINUTE_MS

# A silence that did not raise its alert became a dead letter, and the next would too.
RESEND_MS = HOUR_MS
# Producers need a while to deliver what they held while Kafka was away.
AFTER_OUTAGE_MS = 5 * MINUTE_MS
# A back-fill: readings this old, whose time runs this much faster than the clock.
_OLD_MS = HOUR_MS
_FASTER = 10
BACK_FILL_ENDS_MS = 30_000


def unreported(gate: str, settings: GateSettings, errors: list[str]) -> GateStatus:
    """The status of a gate of which only the settings are known."""
    return GateStatus(
        gate=gate,
        estimate=None,
        alerts=[],
        notice=None,
        latest_reading=None,
        counts=ReadingCounts(),
        rating_limits_cm=list(scale_of(settings).limits_cm),
        feed=Feed(errors=errors),
        lock=settings.lock,
    )


def differs_in_substance(old: GateStatus, new: GateStatus) -> bool:
    """In more than the readings' count and time, which change all the while."""
    return (old.estimate, old.alerts, old.notice, old.feed) != (
        (new.estimate, new.alerts, new.notice, new.feed)
    )


class Arrears(NamedTuple):
    """What a gate has not had."""

    dead_lettered: int = 0
    behind: bool = False
    # Why it cannot make up for that.
    error: str | None = None


_NONE = Arrears()


class Watched:
    """It outlives a rebalance that leaves the gate with this worker."""

    def __init__(self, twin: Twin, state: GateState, now_ms: int) -> None:
        self.twin = twin
        self._state = state
        self._timer = SilenceTimer(twin.gate, twin.settings.alerts, now_ms, state.latest_ms)
        self._moved_ms: int | None = None
        self._back_fill_until_ms = 0
        self._sent: _Sent | None = None
        self._silence: Silence | None = None
        self._status: GateStatus | None = None

    def look(self, state: GateState, now_ms: int, arrears: Arrears = _NONE) -> GateStatus:
        """Call it every second. The status is the same object for as long as nothing changed."""
        before_ms, latest_ms = self._state.latest_ms, state.latest_ms
        if latest_ms is not None and latest_ms != before_ms:
            fast = (
                before_ms is None
                or self._moved_ms is None
                or latest_ms - before_ms > _FASTER * (now_ms - self._moved_ms)
            )
            if now_ms - latest_ms <= _OLD_MS:
                self._back_fill_until_ms = 0
            elif fast:
                self._back_fill_until_ms = now_ms + BACK_FILL_ENDS_MS
            self._moved_ms = now_ms
        silence = self._timer.check(state, now_ms)
        # The readings of a gate that is behind do arrive.
        self._silence = None if arrears.behind else silence
        back_fill = now_ms < self._back_fill_until_ms or (arrears.behind and not arrears.error)
        feed = Feed(catching_up=back_fill, errors=[arrears.error] if arrears.error else [])
        status = self._status
        if (
            status is None
            or state is not self._state
            or (feed, arrears.dead_lettered) != (status.feed, status.dead_lettered)
        ):
            status = status_of(self.twin, state)
            self._status = status = replace(status, feed=feed, dead_lettered=arrears.dead_lettered)
        self._state = state
        return status

    def silence_to_send(self, now_ms: int, kafka_back_ms: int | None) -> Silence | None:
        """What the last look found, unless it is on its way or Kafka has only just returned."""
        silence, sent = self._silence, self._sent
        if silence is None:
            return None
        hold_ms = min(silence_limit_ms(self.twin.settings.alerts, self._state), AFTER_OUTAGE_MS)
        if kafka_back_ms is not None and now_ms - kafka_back_ms < hold_ms:
            return None
        if sent and sent.latest_ms == self._state.latest_ms and now_ms - sent.at_ms < RESEND_MS:
            return None
        self._sent = _Sent(self._state.latest_ms, now_ms)
        return silence

    def sending_failed(self) -> None:
        self._sent = None


@dataclass(frozen=True)
class _Sent:
    latest_ms: int | None
    at_ms: int
