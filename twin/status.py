"""A gate at a glance, the same in every driver."""

from schemas.api import GateStatus
from schemas.state.gate import GateState
from twin.alerts.silence import silence_limit_ms, usual_pause_ms
from twin.gate import Twin
from twin.times import MINUTE_MS, from_ms


def status_of(twin: Twin, state: GateState) -> GateStatus:
    return GateStatus(
        gate=twin.gate,
        estimate=state.estimate,
        alerts=state.alerts.active,
        notice=state.notice,
        latest_reading=None if state.latest_ms is None else from_ms(state.latest_ms),
        counts=state.counts,
        rating_limits_cm=list(twin.scale.limits_cm),
        lock=twin.settings.lock,
        usual_pause_minutes=usual_pause_ms(state) / MINUTE_MS,
        silent_after_minutes=silence_limit_ms(twin.settings.alerts, state) / MINUTE_MS,
    )
