"""From a lockage, or any other new belief, to an estimate and its alerts.

These functions extend the `Step` that they are given. They never change a state in place.
"""

from collections.abc import Collection, Sequence
from math import isfinite
from typing import NamedTuple

import numpy as np
from msgspec.structs import astuple, replace

from schemas.messages import LOAD_NAMES, AlertKind, Estimate, FailureProbability, Notice, Spread
from schemas.state.outlook import OutlookState
from twin.alerts.engine import Condition, clear, review
from twin.alerts.jump import watch_gap
from twin.alerts.overload import lockage_condition
from twin.alerts.wear import wear_conditions
from twin.arrays import Floats
from twin.diagnosis import findings
from twin.diagnosis.belief import Prior, first_prior, freeze, gap_distribution, next_prior
from twin.diagnosis.diagnose import diagnose
from twin.diagnosis.lockages import Lockage
from twin.diagnosis.observation import Observation, observe
from twin.diagnosis.particles import Particles
from twin.diagnosis.response import Response
from twin.distribution import GapDistribution
from twin.gate import Step, Twin
from twin.prognosis.outlook import Outlook, update_outlook
from twin.ratings.b_ratio import log_likelihood
from twin.times import from_ms

_DECIMALS = 4
# Field gauges have errors that repeat in every lockage and that no model here describes.
_LEAST_FIELD_ERROR_CM = 2.0
_NO_GAUGE = "No gauge gives a usable strain, so there is no estimate. Check the logger."
_REJECTED = (
    "Most gauges contradict the model at every gap, so this is only what was known before. Check "
    "the strains' sign and unit, which column is which gauge, the level sensors and `zeroed`."
)
_WIDENED = "The model does not fit the gauges, so the interval is widened."
_NEW_GAP_CM, _FASTEST_CM_PER_YEAR = 80.0, 100.0


class Grounds(NamedTuple):
    """What an estimate says of the observation behind it."""

    caveats: list[str]
    excluded: list[str]
    # These are None after an event.
    observation: Observation | None = None
    residuals_ue: Floats | None = None


def assess_lockage(twin: Twin, step: Step, lockage: Lockage) -> None:
    settings, surrogate, time_ms = twin.settings, twin.surrogate, lockage.time_ms
    if time_ms < (step.state.life.repaired_ms or time_ms):
        explain(twin, step, time_ms, "Lockages from before the latest repair give no estimate.")
        return
    observation = observe(lockage, surrogate.full_head_m, settings.noise_ue)
    response = Response(surrogate, observation, twin.gaps_cm)
    if not response.levels_believed:
        problem = (
            "The water levels are far outside those that the surrogate was trained on, so there "
            "is no estimate. Check their unit and sill datum, or add runs at such levels."
        )
        explain(twin, step, time_ms, problem)
        judge(twin, step, time_ms, [findings.levels_condition(problem, raise_after=3)])
        return

    prior = prior_at(twin, step, time_ms)
    diagnosis = diagnose(
        prior, step.state.gauges, observation, response, settings.noise_ue, twin.gain_error
    )
    step.state = replace(step.state, gauges=diagnosis.health)
    limits, alerts = settings.alerts, step.state.alerts
    sound_ue = np.where(diagnosis.used, observation.strain_ue, np.nan)
    conditions = [
        *findings.gauge_conditions(limits, diagnosis.health, alerts),
        lockage_condition(twin, alerts, time_ms, sound_ue, sound_ue - diagnosis.residuals_ue),
        findings.mismatch_condition(limits, diagnosis.health.mismatch or diagnosis.rejected),
    ]
    judge(twin, step, time_ms, conditions)
    excluded = np.array(surrogate.gauges)[diagnosis.excluded].tolist()
    bridged = [
        f"{name} is missing or far out of range, and is bridged with added uncertainty."
        for name in response.bridged
    ]
    grounds = Grounds(response.outside + bridged, excluded, observation, diagnosis.residuals_ue)
    if diagnosis.rejected:
        _report_prior(twin, step, time_ms, prior, grounds)
    elif diagnosis.particles is None:
        explain(twin, step, time_ms, _NO_GAUGE)
    else:
        conclude(twin, step, time_ms, diagnosis.particles, grounds)


def prior_at(twin: Twin, step: Step, time_ms: int) -> Prior:
    if step.state.belief is not None:
        return next_prior(step.state.belief, len(twin.gaps_cm), time_ms)
    age_years = twin.age_years(step.state, time_ms)
    return first_prior(len(twin.gaps_cm), age_years, len(twin.surrogate.gauges), twin.gain_error)


def conclude(twin: Twin, step: Step, time_ms: int, particles: Particles, grounds: Grounds) -> None:
    """Adopts the particles as the belief, and draws the estimate and the wear alerts from them."""
    state, time_ms = step.state, _next_time_ms(step, time_ms)
    mismatch = state.gauges.mismatch
    probability = np.bincount(particles.cells, particles.weights, len(twin.gaps_cm)).astype(float)
    gap, outlook_state, outlook = _look_ahead(twin, step, time_ms, probability, mismatch)
    belief = freeze(particles, time_ms, twin.random(time_ms))
    step.state = replace(state, belief=belief, outlook=outlook_state)
    conditions = wear_conditions(twin.settings, step.state.alerts, gap, outlook)
    # The allowance for a model that does not fit is no reason to book a closure.
    judge(twin, step, time_ms, [one for one in conditions if one.kind == "rating" or not mismatch])
    if grounds.observation is not None:
        _watch_for_jump(twin, step, time_ms, gap)
    doubts = [_WIDENED] * mismatch + _doubts(twin, gap, twin.age_years(state, time_ms))
    _publish(twin, step, time_ms, gap, outlook, grounds._replace(caveats=grounds.caveats + doubts))


def _watch_for_jump(twin: Twin, step: Step, time_ms: int, gap: GapDistribution) -> None:
    state = step.state
    gaps, condition = watch_gap(twin.settings.alerts, state.alerts, state.recent_gaps, time_ms, gap)
    step.state = replace(state, recent_gaps=gaps)
    judge(twin, step, time_ms, [condition])


def _report_prior(twin: Twin, step: Step, time_ms: int, prior: Prior, grounds: Grounds) -> None:
    """Shows the residuals of an observation that teaches nothing and raises no wear alert."""
    time_ms, probability = _next_time_ms(step, time_ms), prior.particles.weights @ prior.transition
    gap, _, outlook = _look_ahead(twin, step, time_ms, probability, mismatch=True)
    _publish(
        twin, step, time_ms, gap, outlook, grounds._replace(caveats=[_REJECTED, *grounds.caveats])
    )


def _next_time_ms(step: Step, time_ms: int) -> int:
    """Stores key an estimate by its time, so one that follows a back-dated event must be later."""
    last_ms = step.state.estimated_ms
    return time_ms if last_ms is None else max(time_ms, last_ms + 1)


def _look_ahead(
    twin: Twin, step: Step, time_ms: int, probability: Floats, mismatch: bool
) -> tuple[GapDistribution, OutlookState, Outlook]:
    blur_cm = max(twin.surrogate.gap_resolution_cm, _LEAST_FIELD_ERROR_CM * (twin.gain_error > 0))
    gap = gap_distribution(probability, blur_cm, mismatch)
    state, age_years = step.state.outlook, twin.age_years(step.state, time_ms)
    return gap, *update_outlook(twin.settings, state, time_ms, age_years, gap, twin.scale)


def _publish(
    twin: Twin, step: Step, time_ms: int, gap: GapDistribution, outlook: Outlook, grounds: Grounds
) -> None:
    # The timer's alert is left out, so that the same readings give the same estimate.
    kinds = {alert.kind for alert in step.state.alerts.active} - {"gate_silent"}
    gauges, seen = twin.surrogate.gauges, grounds.observation
    step.estimates.append(
        Estimate(
            gate=twin.gate,
            time=from_ms(time_ms),
            gap_cm=_rounded(gap.spread()),
            b_ratio=_rounded(outlook.b_ratio),
            rul_years=_rounded(outlook.rul_years),
            rating={name: round(share, 2 * _DECIMALS) for name, share in outlook.rating.items()},
            maintain_in_years=round(outlook.maintain_in_years, _DECIMALS),
            failure_probability=FailureProbability(
                *(round(chance, 6) for chance in astuple(outlook.forecast.failure_probability()))
            ),
            forecast=outlook.gap_forecast,
            prognosis_weights={name: round(share, 3) for name, share in outlook.weights.items()},
            b_ratio_evidence=log_likelihood(outlook.b_ratio_posterior),
            excluded_gauges=grounds.excluded,
            alerts=sorted(kinds),
            caveats=grounds.caveats,
            residuals_ue=_named(gauges, grounds.residuals_ue, 2),
            loads=_named(LOAD_NAMES, seen.loads, 3) if seen else {},
            strains_ue=_named(gauges, seen.strain_ue, 1) if seen else {},
        )
    )
    step.state = replace(step.state, estimate=step.estimates[-1], estimated_ms=time_ms, notice=None)


def judge(twin: Twin, step: Step, time_ms: int, conditions: list[Condition]) -> None:
    alerts, changes = review(twin.gate, step.state.alerts, time_ms, conditions)
    step.state = replace(step.state, alerts=alerts)
    step.alerts += changes


def dismiss(
    twin: Twin, step: Step, time_ms: int, kinds: Collection[AlertKind], reason: str
) -> None:
    alerts, changes = clear(twin.gate, step.state.alerts, time_ms, kinds, reason)
    step.state = replace(step.state, alerts=alerts)
    step.alerts += changes


def explain(twin: Twin, step: Step, time_ms: int, message: str) -> None:
    """Says why there is no estimate, once for as long as the reason stays the same."""
    if step.state.notice is None or step.state.notice.message != message:
        step.state = replace(step.state, notice=tell(twin, step, time_ms, message))


def tell(twin: Twin, step: Step, time_ms: int, message: str) -> Notice:
    step.notices.append(Notice(gate=twin.gate, time=from_ms(time_ms), message=message))
    return step.notices[-1]


def _doubts(twin: Twin, gap: GapDistribution, age_years: float | None) -> list[str]:
    if age_years is not None and gap.below(_NEW_GAP_CM + _FASTEST_CM_PER_YEAR * age_years) < 0.05:
        return [
            "Blocks so new seldom have such a gap. Check `installed`, and the repair on record."
        ]
    low_cm, high_cm = twin.surrogate.gap_range_cm
    margin_cm = 0.02 * (high_cm - low_cm)
    shorter, not_longer = gap.below(
        [low_cm - margin_cm, min(high_cm, twin.gaps_cm[-1]) - margin_cm]
    )
    if shorter > 0.05 or not_longer < 0.95:
        return [f"The gap may lie outside the surrogate's runs, {low_cm:.0f} to {high_cm:.0f} cm."]
    return []


def _named(names: Sequence[str], values: Floats | None, decimals: int) -> dict[str, float]:
    pairs = () if values is None else zip(names, values.round(decimals).tolist(), strict=True)
    return {name: value for name, value in pairs if isfinite(value)}


def _rounded(spread: Spread) -> Spread:
    return Spread(*(round(float(value), _DECIMALS) for value in astuple(spread)))
