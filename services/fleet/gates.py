"""One gate under a worker's timer: its silence, its back-fills, and when its status is due."""

from dataclasses import dataclass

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
    return any(
        getattr(old, name) != getattr(new, name)
        for name in ("estimate", "alerts", "notice", "feed")
    )


class Watched:
    """It outlives a rebalance that leaves the gate with this worker."""

    def __init__(self, twin: Twin, state: GateState, now_ms: int) -> None:
        self._twin = twin
        self._state = state
        self._timer = SilenceTimer(twin.gate, twin.settings.alerts, now_ms, state.latest_ms)
        self._moved_ms: int | None = None
        self._back_fill_until_ms = 0
        self._sent: _Sent | None = None
        self._silence: Silence | None = None
        self._status: GateStatus | None = None

    def look(self, state: GateState, now_ms: int) -> GateStatus:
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
        self._silence = self._timer.check(state, now_ms)
        feed = Feed(catching_up=now_ms < self._back_fill_until_ms, errors=self._errors(state))
        if self._status is None or state is not self._state or feed != self._status.feed:
            self._status = replace(status_of(self._twin, state), feed=feed)
        self._state = state
        return self._status

    def silence_to_send(self, now_ms: int, kafka_back_ms: int | None) -> Silence | None:
        """What the last look found, unless it is on its way or Kafka has only just returned."""
        silence, sent = self._silence, self._sent
        if silence is None:
            return None
        hold_ms = min(silence_limit_ms(self._twin.settings.alerts, self._state), AFTER_OUTAGE_MS)
        if kafka_back_ms is not None and now_ms - kafka_back_ms < hold_ms:
            return None
        if sent and sent.latest_ms == self._state.latest_ms and now_ms - sent.at_ms < RESEND_MS:
            return None
        self._sent = _Sent(self._state.latest_ms, now_ms)
        return silence

    def sending_failed(self) -> None:
        self._sent = None

    def _errors(self, state: GateState) -> list[str]:
        if state.gauges.names == self._twin.surrogate.gauges:
            return []
        return [
            "The gate's stored state belongs to a surrogate with other gauges, so its readings "
            "become dead letters. Go back to that surrogate, or give the gate a new name."
        ]


@dataclass(frozen=True)
class _Sent:
    latest_ms: int | None
    at_ms: int
