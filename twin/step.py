"""The twin's one step, which `replay`, the embedded service and the Faust worker all drive.

It is a pure function of the state and the readings. Its results do not depend on how the readings
are cut into batches, nor on the state being stored and loaded in between.
"""

import numpy as np
from msgspec.structs import replace

from schemas.messages import Event, ReadingCounts, Silence
from schemas.state.alerts import AlertState
from schemas.state.diagnosis import Order, Window
from schemas.state.gate import GateState, Life
from twin import changes, events
from twin.alerts.overload import find_overloads
from twin.alerts.silence import is_silent, note_pauses, silence_conditions
from twin.assessment import assess_lockage, dismiss, explain, judge, tell
from twin.diagnosis.findings import levels_condition
from twin.diagnosis.gauges import new_health
from twin.diagnosis.lockages import Hindrance, find_lockages
from twin.diagnosis.ordering import Admission, admit
from twin.gate import Step, Twin
from twin.prognosis.outlook import start_outlook
from twin.readings import Readings
from twin.succession import rename_repeats
from twin.times import from_ms, to_ms

__all__ = ["Step", "Twin", "advance", "start"]

_UNKNOWN_GAUGES_REMEMBERED = 256

_HINDRANCES = {
    "no_levels": "The readings lack a water level, so there is no estimate. Check the sensors.",
    "reverse_head": "The water stands far higher downstream than upstream, so there is no "
    "estimate. Check the level sensors, and whether their columns are swapped.",
    "no_idle": "Loaded readings have no unloaded ones near them in time, so the gauges' offsets "
    "are unknown and there is no estimate. Check both level sensors and log whole lockages. "
    "Set `zeroed = true` only if the gauges read what the model reads.",
    "no_load": "The levels have shown no head for three months, so there is no new estimate. If "
    "the lock is in use, check the level sensors.",
}


def start(twin: Twin) -> GateState:
    return GateState(
        counts=ReadingCounts(),
        order=Order(),
        window=Window(),
        life=Life(),
        alerts=AlertState(),
        gauges=new_health(twin.surrogate.gauges),
        outlook=start_outlook(),
        basis=twin.basis,
    )


def advance(twin: Twin, state: GateState, readings: Readings | Event | Silence) -> Step:
    step = Step(state)
    if state.basis != twin.basis:
        changes.adapt(twin, step)
    if isinstance(readings, Event):
        events.receive(twin, step, readings)
    elif isinstance(readings, Silence):
        judge(twin, step, to_ms(readings.time), silence_conditions(state, readings))
    else:
        _read(twin, step, readings)
    if step.alerts:
        rename_repeats(step, state)
    return step


def _read(twin: Twin, step: Step, readings: Readings) -> None:
    _note_unknown_gauges(twin, step, readings)
    waiting: Readings | None = readings.with_gauges(twin.surrogate.gauges)
    while waiting is not None:
        previous_ms = step.state.latest_ms
        admission = _admit(twin, step, waiting)
        _take(twin, step, previous_ms, admission.readings)
        wrong_ms, waiting = admission.turned_back or (0, None)
        if waiting is not None:
            _turn_back(twin, step, wrong_ms, int(waiting.time_ms[0]))


def _take(twin: Twin, step: Step, previous_ms: int | None, admitted: Readings) -> None:
    if len(admitted) and is_silent(step.state):
        dismiss(twin, step, int(admitted.time_ms[0]), ["gate_silent"], "Readings are arriving.")
    overload, overloads = find_overloads(twin, step.state.overload, admitted)
    pauses = note_pauses(step.state, previous_ms, admitted.time_ms)
    step.state = replace(step.state, overload=overload, pauses=pauses)
    # Each overload comes in its place among the lockages, however the readings were batched.
    first = 0
    for row, condition in overloads:
        _observe(twin, step, admitted[first : row + 1])
        judge(twin, step, int(admitted.time_ms[row]), [condition])
        first = row + 1
    _observe(twin, step, admitted[first:])


def _turn_back(twin: Twin, step: Step, wrong_ms: int, now_ms: int) -> None:
    state = replace(step.state, window=Window(), recent_gaps=[], pauses=[])
    if state.belief is not None and state.belief.time_ms > now_ms:
        # The gap that they showed is sound. What its date said of growth is not.
        state = replace(
            state,
            belief=replace(state.belief, time_ms=now_ms),
            outlook=start_outlook(state.outlook),
            estimated_ms=None,
        )
    step.state = state
    message = (
        f"The readings from {from_ms(wrong_ms):%Y-%m-%d %H:%M} on were dated too far ahead, and "
        "the twin goes on from the earlier time. Check the logger's clock."
    )
    tell(twin, step, now_ms, message)


def _observe(twin: Twin, step: Step, admitted: Readings) -> None:
    window, found = find_lockages(
        step.state.window, admitted, twin.surrogate.full_head_m, twin.settings.zeroed
    )
    step.state = replace(step.state, window=window)
    for finding in found:
        events.apply_due(twin, step, finding.time_ms)
        if not isinstance(finding, Hindrance):
            if changes.is_reopened(step.state):
                changes.bridge(twin, step, finding)
            assess_lockage(twin, step, finding)
            continue
        explain(twin, step, finding.time_ms, _HINDRANCES[finding.cause])
        if finding.lasting:
            judge(twin, step, finding.time_ms, [levels_condition(_HINDRANCES[finding.cause])])


def _admit(twin: Twin, step: Step, readings: Readings) -> Admission:
    counts = step.state.counts
    admission = admit(step.state.order, readings, twin.installed_ms, counts.used + counts.unusable)
    used = int(np.isfinite(admission.readings.loads[:, :2]).all(axis=1).sum())
    misdated = len(admission.ahead_ms) + len(admission.before_installation_ms)
    step.state = replace(
        step.state,
        order=admission.order,
        counts=ReadingCounts(
            used=counts.used + used,
            duplicate=counts.duplicate + admission.duplicate,
            late=counts.late + admission.late,
            misdated=counts.misdated + misdated,
            unusable=counts.unusable + len(admission.readings) - used,
            held=int(admission.order.held_ms is not None),
        ),
    )
    # Stamped with the gate's own time, since a wrong date would pin a notice to a chart's edge.
    for times_ms, fault in (
        (admission.ahead_ms, "far ahead of the others. Check the logger's clock"),
        (admission.before_installation_ms, "before `installed`. Check it and the logger's clock"),
    ):
        if times_ms:
            example = f"{from_ms(times_ms[0]):%Y-%m-%d %H:%M}"
            message = f"Set aside {len(times_ms)} reading(s), such as {example}, dated {fault}."
            tell(twin, step, admission.order.latest_ms or times_ms[0], message)
    if admission.behind_ms is not None and admission.order.latest_ms is not None:
        message = (
            f"Many readings, such as {from_ms(admission.behind_ms):%Y-%m-%d %H:%M}, are older than "
            "the newest, and give no estimate. If they are not old, check the logger's clock."
        )
        tell(twin, step, admission.order.latest_ms, message)
    return admission


def _note_unknown_gauges(twin: Twin, step: Step, readings: Readings) -> None:
    noted = step.state.unknown_gauges
    if readings.gauges == twin.surrogate.gauges or len(noted) >= _UNKNOWN_GAUGES_REMEMBERED:
        return
    unknown = sorted(set(readings.gauges).difference(twin.surrogate.gauges, noted))
    unknown = unknown[: _UNKNOWN_GAUGES_REMEMBERED - len(noted)]
    if unknown and len(readings):
        step.state = replace(step.state, unknown_gauges=noted + unknown)
        message = f"The surrogate has no gauge named {', '.join(unknown)}. These are not used."
        tell(twin, step, int(readings.time_ms[0]), message)
