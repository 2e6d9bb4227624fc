"""Repairs, inspections and replaced gauges."""

import hashlib

import msgspec
import numpy as np
from msgspec.structs import replace
from scipy.special import ndtr

from schemas.errors import InputError
from schemas.messages import AlertKind, Event
from schemas.state.diagnosis import Gauge
from schemas.state.gate import Life
from twin.alerts.wear import WEAR_KINDS
from twin.arrays import Floats
from twin.assessment import Grounds, conclude, dismiss, prior_at, tell
from twin.diagnosis import growth
from twin.diagnosis.belief import freeze, thaw
from twin.diagnosis.gauges import left_out
from twin.diagnosis.lasting import forget_gains
from twin.diagnosis.particles import Particles, branch
from twin.gate import Step, Twin
from twin.prognosis.outlook import start_outlook
from twin.times import DAY_MS, YEAR_MS, to_ms

_EVENTS_REMEMBERED = 512
_MOST_PENDING = 256
# An event further ahead of the readings than this waits for them, so a mistyped year does no harm.
_LONGEST_LEAD_MS = 62 * DAY_MS
# The chance that an inspection is plainly wrong. Unseen quoins are rated B by default.
_WRONG_MEASUREMENT, _WRONG_RATING, _WRONG_RATING_B = 0.01, 0.1, 0.5
_BARELY = 2.0

_CLEARED_BY_REPAIR: tuple[AlertKind, ...] = (*WEAR_KINDS, "model_mismatch", "gap_jump")


def check_event(twin: Twin, event: Event) -> None:
    if event.gauge is not None:
        twin.gauge_number(event.gauge)


def receive(twin: Twin, step: Step, event: Event) -> None:
    """Applies the event now, or keeps it until the readings reach its time."""
    check_event(twin, event)
    life, time_ms = step.state.life, to_ms(event.time)
    facts = (time_ms, event.event, event.gap_cm, event.rating, event.gauge)
    digest = hashlib.sha256(msgspec.json.encode(facts)).hexdigest()[:16]
    if digest in life.seen:
        tell(twin, step, time_ms, f"This {_name(event)} is already on record, and counts once.")
        return
    if life.forgotten_ms is not None and time_ms <= life.forgotten_ms:
        message = (
            f"This {_name(event)} is older than the last {_EVENTS_REMEMBERED} events, so it may be "
            "a repeat, and has no effect until `gatetwin recompute`."
        )
        tell(twin, step, time_ms, message)
        return
    latest_ms = step.state.latest_ms
    life = _remember(life, digest, time_ms, latest_ms)
    if latest_ms is not None and time_ms <= latest_ms + _LONGEST_LEAD_MS:
        step.state = replace(step.state, life=life)
        apply_due(twin, step, time_ms)
        _apply(twin, step, event)
        return
    if len(life.pending) >= _MOST_PENDING:
        raise InputError(
            f"Gate {twin.gate} has {_MOST_PENDING} events waiting for readings. Send those first."
        )
    pending = sorted([*life.pending, event], key=lambda waiting: waiting.time)
    step.state = replace(step.state, life=replace(life, pending=pending))
    tell(twin, step, time_ms, f"The {_name(event)} takes effect when the readings reach its time.")


def _remember(life: Life, digest: str, time_ms: int, latest_ms: int | None) -> Life:
    forgotten_ms = life.forgotten_ms
    if len(life.seen_ms) >= _EVENTS_REMEMBERED:
        # A mistyped year must not shut out all events to come.
        oldest_ms = min(life.seen_ms[0], latest_ms or life.seen_ms[0], time_ms - 1)
        forgotten_ms = max(oldest_ms, forgotten_ms or oldest_ms)
    kept = slice(1 - _EVENTS_REMEMBERED, None)
    seen, seen_ms = [*life.seen[kept], digest], [*life.seen_ms[kept], time_ms]
    return replace(life, seen=seen, seen_ms=seen_ms, forgotten_ms=forgotten_ms)


def apply_due(twin: Twin, step: Step, time_ms: int) -> None:
    """Applies the waiting events up to this time."""
    while (life := step.state.life).pending and to_ms(life.pending[0].time) <= time_ms:
        step.state = replace(step.state, life=replace(life, pending=life.pending[1:]))
        _apply(twin, step, life.pending[0])


def _apply(twin: Twin, step: Step, event: Event) -> None:
    time_ms, new_blocks_ms = to_ms(event.time), twin.new_blocks_ms(step.state)
    if event.gauge is not None:
        _replace_gauge(twin, step, event.gauge, time_ms)
    elif new_blocks_ms is not None and time_ms < new_blocks_ms:
        message = f"The {_name(event)} is older than the present quoin blocks, so it has no effect."
        tell(twin, step, time_ms, message)
    elif event.event == "repair":
        _repair(twin, step, time_ms)
    else:
        _inspect(twin, step, event)


def _repair(twin: Twin, step: Step, time_ms: int) -> None:
    """A new life. What was learned of the gauges and of the B ratio still holds."""
    now_ms = max(time_ms, step.state.estimated_ms or time_ms)
    dismiss(twin, step, now_ms, _CLEARED_BY_REPAIR, "The quoin blocks were repaired.")
    state = step.state
    step.state = replace(
        state,
        life=replace(state.life, repaired_ms=time_ms),
        outlook=start_outlook(state.outlook),
        recent_gaps=[],
        gauges=replace(state.gauges, misfit=None, mismatch=False),
    )
    parents = prior_at(twin, step, now_ms).particles
    # Gains learned while the model did not fit stand for the old damage, not for the gauges.
    doubted = np.full(len(twin.surrogate.gauges), state.gauges.mismatch)
    parents = forget_gains(parents, doubted, twin.gain_error)
    new = growth.first_belief(len(twin.gaps_cm), (now_ms - time_ms) / YEAR_MS)
    particles = branch(parents, np.tile(new, (len(parents.cells), 1)), np.zeros(len(new)))
    _conclude(twin, step, now_ms, particles, "This estimate follows a repair, not a lockage.")


def _inspect(twin: Twin, step: Step, event: Event) -> None:
    time_ms = to_ms(event.time)
    now_ms = max(time_ms, step.state.estimated_ms or time_ms)
    prior = prior_at(twin, step, now_ms)
    likelihood = _inspection_likelihood(twin, event, (now_ms - time_ms) / YEAR_MS)
    particles = branch(prior.particles, prior.transition, np.log(likelihood))
    caveat = "This estimate follows an inspection, not a lockage."
    # Where even the expected gaps are barely likelier than a blunder, a blunder is the verdict.
    expected = prior.particles.weights @ prior.transition @ likelihood
    if expected < _BARELY * likelihood.min() < likelihood.max() and event.rating != "B":
        caveat = (
            "The inspection disagrees with the gauges, and the estimate follows the gauges. Check "
            "the finding. If it is right, the model does not fit this gate: tell an engineer."
        )
        tell(twin, step, time_ms, caveat)
    elif any(one.kind == "gap_jump" and one.time <= event.time for one in step.state.alerts.active):
        dismiss(twin, step, now_ms, ["gap_jump"], "The quoin has been inspected.")
    # What an inspection teaches is no jump.
    step.state = replace(step.state, recent_gaps=[])
    _conclude(twin, step, now_ms, particles, caveat)


def _inspection_likelihood(twin: Twin, event: Event, years_ago: float) -> Floats:
    """Of today's gap. An old finding says less, since the gap may or may not have grown since."""
    growth_cm = growth.MEAN_CM_PER_YEAR * years_ago / 2
    gaps_cm = twin.gaps_cm
    then_cm = gaps_cm - growth_cm
    error_cm = np.sqrt(
        max(event.gap_error_cm, 0.5) ** 2 + growth_cm**2 + growth.VARIANCE_CM2_PER_YEAR * years_ago
    )
    if event.gap_cm is not None:
        measured_cm = min(event.gap_cm, gaps_cm[-1])
        density = np.exp(-0.5 * ((then_cm - measured_cm) / error_cm) ** 2)
        return density / (error_cm * np.sqrt(2 * np.pi)) + _WRONG_MEASUREMENT / len(gaps_cm)
    assert event.rating is not None
    low_cm, high_cm = twin.scale.band_cm(event.rating)
    above_low = ndtr((then_cm - low_cm) / error_cm) if low_cm > 0 else 1.0
    inside = above_low - ndtr((then_cm - high_cm) / error_cm)
    if event.rating == "B":
        return (1 - _WRONG_RATING_B) * inside + _WRONG_RATING_B
    return (1 - _WRONG_RATING) * inside + _WRONG_RATING / 5


def _replace_gauge(twin: Twin, step: Step, name: str, time_ms: int) -> None:
    state = step.state
    replaced = np.array(twin.surrogate.gauges) == name
    gauges = [
        Gauge() if new else old for new, old in zip(replaced, state.gauges.gauges, strict=True)
    ]
    step.state = replace(state, gauges=replace(state.gauges, gauges=gauges))
    if state.belief is not None:
        particles = forget_gains(thaw(state.belief), replaced, twin.gain_error)
        belief = freeze(particles, state.belief.time_ms, twin.random(time_ms))
        step.state = replace(step.state, belief=belief)


def _conclude(twin: Twin, step: Step, time_ms: int, particles: Particles, caveat: str) -> None:
    excluded = np.array(twin.surrogate.gauges)[left_out(step.state.gauges)].tolist()
    conclude(twin, step, time_ms, particles, Grounds([caveat], excluded))


def _name(event: Event) -> str:
    return "replacement of a gauge" if event.gauge is not None else event.event
