"""`gate_silent`: no reading can raise it, so each driver has a timer that reports the silence."""

from dataclasses import dataclass

import numpy as np

from schemas.messages import Silence
from schemas.settings.alerts import AlertSettings
from schemas.state.alerts import Pause
from schemas.state.gate import GateState
from twin.alerts.engine import Condition
from twin.alerts.words import duration
from twin.arrays import Ints
from twin.times import DAY_MS, HOUR_MS, MINUTE_MS, from_ms, to_ms

# Many loggers are collected once a day.
_LEAST_USUAL_LIMIT_MS = 26 * HOUR_MS
_PAUSES_IN_LIMIT = 3
# One reading or one lockage may be the first of a monthly record.
_ONE_VISIT_MS, _FEW_RUNS, _LIMIT_AFTER_ONE_VISIT_MS = HOUR_MS, 128, 45 * DAY_MS
_SHORTEST_PAUSE_MS = 20 * MINUTE_MS
_PAUSE_REMEMBERED_MS = 30 * DAY_MS
_LONG_PAUSE_MS, _BUSY_ROWS = 7 * DAY_MS, 1_500
_MOST_PAUSES = 16
# After a start, readings that waited in files or queues have this long to show up.
_GRACE_MS = 5 * MINUTE_MS


def note_pauses(state: GateState, previous_ms: int | None, times_ms: Ints) -> list[Pause]:
    """Keeps each pause until a longer one follows or it is forgotten. `state` has counted these."""
    pauses, first_row = state.pauses, _rows(state) - len(times_ms)
    if not len(times_ms) or times_ms[-1] - (previous_ms or times_ms[0]) < _SHORTEST_PAUSE_MS:
        return pauses
    lengths_ms = np.diff(times_ms, prepend=times_ms[0] if previous_ms is None else previous_ms)
    for row in np.flatnonzero(lengths_ms >= _SHORTEST_PAUSE_MS).tolist():
        new = Pause(int(lengths_ms[row]), int(times_ms[row]), first_row + row)
        longer = [
            one
            for one in pauses
            if one.length_ms > new.length_ms and _is_usual(one, new.end_ms, new.row)
        ]
        pauses = [*longer[: _MOST_PAUSES - 1], new]
    return pauses


def _rows(state: GateState) -> int:
    return state.counts.used + state.counts.unusable


def _is_usual(pause: Pause, now_ms: int, row: int) -> bool:
    # A sparse history, or an outage, says nothing of a logger that has been busy since.
    outgrown = pause.length_ms > _LONG_PAUSE_MS and row - pause.row > _BUSY_ROWS
    return now_ms - pause.end_ms <= _PAUSE_REMEMBERED_MS and not outgrown


def usual_pause_ms(state: GateState) -> int:
    """The longest recent pause between readings. Zero for a gate that logs without a break."""
    now_ms, row = state.latest_ms or 0, _rows(state)
    return max((one.length_ms for one in state.pauses if _is_usual(one, now_ms, row)), default=0)


def silence_limit_ms(limits: AlertSettings, state: GateState) -> int:
    if limits.silent_after_minutes is not None:
        return round(limits.silent_after_minutes * MINUTE_MS)
    runs = state.order.runs
    if 0 < len(runs) <= _FEW_RUNS and (state.latest_ms or 0) - runs[0][0] <= _ONE_VISIT_MS:
        return _LIMIT_AFTER_ONE_VISIT_MS
    return max(_LEAST_USUAL_LIMIT_MS, _PAUSES_IN_LIMIT * usual_pause_ms(state))


@dataclass
class SilenceTimer:
    """One gate's timer. It goes by when readings arrive, so a back-fill is no silence."""

    gate: str
    limits: AlertSettings
    started_ms: int
    # The newest reading's own time at the last check, and the clock when that last changed.
    latest_ms: int | None
    arrived_ms: int | None = None

    def check(self, state: GateState, now_ms: int) -> Silence | None:
        """Call it every few seconds, and give what it returns to `advance`."""
        if state.latest_ms != self.latest_ms:
            self.latest_ms, self.arrived_ms = state.latest_ms, now_ms
        if is_silent(state):
            return None
        limit_ms = silence_limit_ms(self.limits, state)
        since_ms = self.arrived_ms
        if since_ms is None:
            since_ms = min(self.started_ms, self.latest_ms or self.started_ms)
        if now_ms - since_ms < limit_ms or now_ms - self.started_ms < min(limit_ms, _GRACE_MS):
            return None
        return Silence(
            gate=self.gate,
            time=from_ms(now_ms),
            since=from_ms(since_ms),
            latest_reading=None if self.latest_ms is None else from_ms(self.latest_ms),
        )


def is_silent(state: GateState) -> bool:
    return any(alert.kind == "gate_silent" for alert in state.alerts.active)


def silence_conditions(state: GateState, silence: Silence) -> list[Condition]:
    """None if readings have overtaken the timer's report."""
    latest = silence.latest_reading
    if state.latest_ms != (None if latest is None else to_ms(latest)):
        return []
    quiet = duration(to_ms(silence.time) - to_ms(silence.since))
    finding = (
        f"This gate has never reported, in {quiet} of waiting"
        if latest is None
        else f"No new reading has arrived for {quiet}; the newest is of {latest:%Y-%m-%d %H:%M} UTC"
    )
    message = f"{finding}. The gate is not being watched. Check its logger, power and connection."
    return [Condition("gate_silent", "", "warning", holds=True, ended=False, message=message)]
