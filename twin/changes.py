"""What a change of surrogate or settings does to a state.

What was measured holds: the order of the readings, the gauges' health, the rate of growth. What
was concluded under the old model is reopened, since its error is what the change means to mend.
"""

import numpy as np
from msgspec.structs import replace

from schemas.state.alerts import OverloadState
from schemas.state.basis import Basis
from schemas.state.diagnosis import Window
from schemas.state.gate import GateState
from schemas.state.outlook import GrowthBelief, OutlookState, Point
from twin.alerts.engine import Condition
from twin.assessment import assess_lockage, judge, tell
from twin.diagnosis.lockages import Lockage
from twin.gate import Step, Twin
from twin.prognosis.growth import GrowthLaw
from twin.prognosis.outlook import start_outlook
from twin.prognosis.stages import log_rates, one_stage
from twin.prognosis.track import Leg, begin_track
from twin.regauging import with_gauges
from twin.times import YEAR_MS

_NAMES = {
    "surrogate": "the surrogate",
    "columns": "`columns`",
    "zeroed": "`zeroed`",
    "noise_ue": "`noise_ue`",
    "gain_error": "`gain_error`",
    "installed_ms": "`installed`",
    "ratings": "the ratings",
    "growth": "the growth model",
    "forecast": "the forecast's settings",
    "alerts": "the alert limits",
}
# A belief this near the longest gap considered was held back by it.
_EDGE_CM, _EDGE_SHARE = 10, 0.01
# An age that was wrong by less than this share has not misled the rate of growth.
_SAME_AGE_SHARE = 0.1
# A step between two models beyond their errors, and the gap below which its ratio means nothing.
_CLEAR_STEP_ERRORS, _LEAST_GAP_CM = 2.0, 30.0
# A model that knew the gap no better than this has taught nothing of its growth.
_VAGUE_CM = 15.0
_GAUGES_NAMED = 5


def adapt(twin: Twin, step: Step) -> None:
    """Dated at the newest reading, so that it is the same whatever arrives first."""
    state, new, gauges = step.state, twin.basis, twin.surrogate.gauges
    # A state from before fingerprints shows only its gauges.
    same_gauges = state.gauges.names == gauges
    old = state.basis or (new if same_gauges else replace(new, surrogate=-1))
    changed = [name for name in _NAMES if getattr(old, name) != getattr(new, name)]
    step.state = replace(state if same_gauges else with_gauges(state, gauges), basis=new)
    time_ms = state.latest_ms or (state.belief.time_ms if state.belief else None)
    if time_ms is None or not changed:
        return

    effects = _regauge(twin, step, state.gauges.names, time_ms)
    if set(gauges).difference(state.gauges.names):
        # The lockage under way lacks the new gauges, and would be a poor start.
        step.state = replace(step.state, window=Window())
    if {"columns", "zeroed"}.intersection(changed):
        overload = OverloadState(rows=state.overload.rows)
        step.state = replace(step.state, window=Window(), overload=overload)
    if {"ratings", "alerts"}.intersection(changed):
        step.state = replace(step.state, alerts=replace(step.state.alerts, streaks={}))
    if "installed_ms" in changed:
        effects += _redate(twin, step, old)
    if {"ratings", "growth"}.intersection(changed):
        effects += _rescale(twin, step, old)
    if _voids_belief(state, old, new):
        _reopen(step)
        effects.append("The gap and the gauges' gains are measured anew from the next lockage.")
    message = [
        f"Changed: {', '.join(_NAMES[name] for name in changed)}.",
        *(effects or ["What the twin has learned still holds."]),
        "Earlier estimates stand until `gatetwin recompute`.",
    ]
    tell(twin, step, time_ms, " ".join(message))


def is_reopened(state: GateState) -> bool:
    return state.belief is None and state.outlook.track is not None


def bridge(twin: Twin, step: Step, lockage: Lockage) -> None:
    """Before the first lockage of a reopened belief: the step between two models is no growth."""
    trial, outlook = Step(step.state), step.state.outlook
    assess_lockage(twin, trial, lockage)
    if trial.state.belief is None or outlook.track is None or trial.state.outlook.track is None:
        return
    track, now = outlook.track, trial.state.outlook.track.last
    step_cm, pause_ms = now.gap_cm - track.last.gap_cm, now.time_ms - track.last.time_ms

    def carried(point: Point) -> Point:
        # New blocks had no gap, whatever the model.
        if point == track.first and twin.new_blocks_ms(step.state) is not None:
            return point
        gap_cm = max(point.gap_cm + step_cm, 0.0)
        return Point(point.time_ms + pause_ms, gap_cm, max(point.error_cm, now.error_cm))

    first, knot, tip = map(carried, (track.first, track.knot, track.tip))
    moved = replace(track, first=first, knot=knot, tip=tip, last=now)
    growth = outlook.growth
    if abs(step_cm) > _CLEAR_STEP_ERRORS * Leg(track.last, now).error_cm:
        # A model that read the gap short has read its growth slow.
        stretch = max(now.gap_cm, _LEAST_GAP_CM) / max(track.last.gap_cm, _LEAST_GAP_CM)
        growth = {
            name: _moved(growth[name], law, law, track.knot.gap_cm, stretch)
            for name, law in _laws(twin).items()
            if name in growth
        }
    step.state = replace(step.state, outlook=replace(outlook, track=moved, growth=growth))
    if abs(step_cm) >= twin.settings.alerts.jump_cm:
        message = (
            f"The gap reads {now.gap_cm:.0f} cm, and read {track.last.gap_cm:.0f} cm before the "
            "change of surrogate or settings. This raises no alarm. If the change does not "
            "explain it, have the quoin inspected."
        )
        tell(twin, step, lockage.time_ms, message)


def _voids_belief(state: GateState, old: Basis, new: Basis) -> bool:
    if state.belief is None:
        return False
    model = ("surrogate", "columns", "zeroed", "gain_error")
    if any(getattr(old, name) != getattr(new, name) for name in model):
        return True
    near_edge = state.belief.cells > min(old.longest_gap_cm, new.longest_gap_cm) - _EDGE_CM
    held_back = np.exp(state.belief.log_weights)[near_edge].sum() > _EDGE_SHARE
    # Too high a noise has only made the belief cautious.
    return new.noise_ue > old.noise_ue or (held_back and old.longest_gap_cm != new.longest_gap_cm)


def _reopen(step: Step) -> None:
    """Without its time the outlook begins a new path through the ratings, which may be better."""
    outlook = replace(step.state.outlook, time_ms=None)
    if outlook.track is not None and outlook.track.last.error_cm > _VAGUE_CM:
        outlook = start_outlook(outlook)
    step.state = replace(step.state, belief=None, recent_gaps=[], outlook=outlook)


def _regauge(twin: Twin, step: Step, before: tuple[str, ...], time_ms: int) -> list[str]:
    gauges = twin.surrogate.gauges
    removed = [name for name in before if name not in gauges]
    added = [name for name in gauges if name not in before]
    gone = [
        Condition(
            "gauge_fault",
            name,
            "advisory",
            holds=False,
            ended=True,
            message="",
            ended_message=f"The surrogate no longer has gauge {name}.",
        )
        for name in removed
    ]
    judge(twin, step, time_ms, gone)
    return [
        f"Gauges {how}: {', '.join(names[:_GAUGES_NAMED])}"
        + (f" and {len(names) - _GAUGES_NAMED} more." if len(names) > _GAUGES_NAMED else ".")
        for how, names in (("added", added), ("removed", removed))
        if names
    ]


def _redate(twin: Twin, step: Step, old: Basis) -> list[str]:
    state, outlook = step.state, step.state.outlook
    track, new_ms = outlook.track, twin.new_blocks_ms(state)
    known = [ms for ms in (old.installed_ms, state.life.repaired_ms) if ms is not None]
    old_ms = max(known, default=None)
    if track is None or new_ms == old_ms:
        return []
    if new_ms is not None and new_ms >= track.last.time_ms:
        step.state = replace(state, belief=None, recent_gaps=[], outlook=start_outlook(outlook))
        return ["The blocks are newer than the last estimate, so the twin begins their life."]
    if new_ms is None:
        step.state = replace(state, outlook=replace(outlook, track=None, growth={}, scores={}))
        return ["The rate of growth is learned anew."]
    age_ms = track.last.time_ms - new_ms
    first = begin_track(track.last, age_ms / YEAR_MS).first
    misled = old_ms is not None and abs(new_ms - old_ms) > _SAME_AGE_SHARE * age_ms
    if misled or not outlook.growth or new_ms >= track.knot.time_ms:
        outlook = replace(outlook, growth={}, scores={})
        track = replace(track, knot=first, tip=track.last)
    step.state = replace(state, outlook=replace(outlook, track=replace(track, first=first)))
    return ["Growth is reckoned from the new date."]


def _rescale(twin: Twin, step: Step, old: Basis) -> list[str]:
    """A belief about growth is a departure from a law, so it must move when the law does."""
    new, outlook = twin.basis, step.state.outlook
    growth = {}
    if outlook.track is not None and (steady := outlook.growth.get("steady")):
        old_law = GrowthLaw(one_stage(old.usual_cm_per_year), old.failure_gap_cm)
        growth = {
            name: _moved(steady, old_law, law, outlook.track.knot.gap_cm)
            for name, law in _laws(twin).items()
        }
        same_law = old.growth == new.growth and old.failure_gap_cm == new.failure_gap_cm
        if same_law and "own" in outlook.growth:
            growth["own"] = outlook.growth["own"]
    if old.ratings == new.ratings:
        step.state = replace(step.state, outlook=replace(outlook, growth=growth, scores={}))
        return ["The gate's rate of growth is kept, and the methods are weighed anew."]
    step.state = replace(step.state, outlook=OutlookState(track=outlook.track, growth=growth))
    return ["The gate's rate of growth is kept, and its B ratio is learned anew."]


def _laws(twin: Twin) -> dict[str, GrowthLaw]:
    models = {"steady": one_stage(twin.basis.usual_cm_per_year), "own": twin.settings.growth}
    failure_cm = twin.scale.failure_gap_cm
    return {name: GrowthLaw(model, failure_cm) for name, model in models.items() if model}


def _moved(
    belief: GrowthBelief, old: GrowthLaw, new: GrowthLaw, gap_cm: float, stretch: float = 1.0
) -> GrowthBelief:
    """The belief that gives the same growth at this gap, if lengths are `stretch` times theirs."""
    old_cm, new_cm = np.array([gap_cm]), np.array([gap_cm * stretch])
    # The level makes up for what the power and the slope now add.
    move = np.eye(belief.means.shape[1])
    move[0, :3] += (old.terms(old_cm) - new.terms(new_cm))[0]
    means = belief.means @ move.T
    means[:, 0] += np.log(stretch) + log_rates(old.model, old_cm) - log_rates(new.model, new_cm)
    return replace(belief, means=means, covariances=move @ belief.covariances @ move.T)
