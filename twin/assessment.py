"""From a lockage, or any other new belief, to an estimate and its alerts.

These functions extend the `Step` that they are given. They never change a state in place.
"""

from collections.abc import Sequence

import numpy as np
from msgspec.structs import astuple, replace

from schemas.messages import Estimate, FailureProbability, Notice, Spread
from twin.alerts.engine import Condition, review
from twin.alerts.wear import wear_conditions
from twin.diagnosis import findings
from twin.diagnosis.belief import Prior, first_prior, freeze, gap_distribution, next_prior
from twin.diagnosis.diagnose import diagnose
from twin.diagnosis.lockages import Lockage
from twin.diagnosis.observation import observe
from twin.diagnosis.particles import Particles
from twin.diagnosis.response import Response
from twin.distribution import GapDistribution
from twin.gate import Step, Twin
from twin.prognosis.outlook import update_outlook
from twin.ratings.b_ratio import log_likelihood
from twin.times import from_ms

_DECIMALS = 4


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
    conditions = [
        *findings.gauge_conditions(diagnosis.health, step.state.alerts),
        findings.mismatch_condition(diagnosis.health),
    ]
    judge(twin, step, time_ms, conditions)
    if diagnosis.particles is None:
        message = "No gauge gives a usable strain, so there is no estimate. Check the logger."
        explain(twin, step, time_ms, message)
        return

    names = np.array(surrogate.gauges)
    given = np.isfinite(diagnosis.residuals_ue)
    residuals_ue = diagnosis.residuals_ue[given].round(2).tolist()
    bridged = [
        f"{name} is missing or far out of range, and is bridged with added uncertainty."
        for name in response.bridged
    ]
    conclude(
        twin,
        step,
        time_ms,
        diagnosis.particles,
        caveats=response.outside + bridged,
        excluded=names[diagnosis.excluded].tolist(),
        residuals_ue=dict(zip(names[given].tolist(), residuals_ue, strict=True)),
    )


def prior_at(twin: Twin, step: Step, time_ms: int) -> Prior:
    if step.state.belief is not None:
        return next_prior(step.state.belief, len(twin.gaps_cm), time_ms)
    age_years = twin.age_years(step.state, time_ms)
    return first_prior(len(twin.gaps_cm), age_years, len(twin.surrogate.gauges), twin.gain_error)


def conclude(
    twin: Twin,
    step: Step,
    time_ms: int,
    particles: Particles,
    *,
    caveats: Sequence[str],
    excluded: list[str],
    residuals_ue: dict[str, float],
) -> None:
    """Adopts the particles as the belief, and draws the estimate and the wear alerts from them."""
    state = step.state
    # Stores key an estimate by its time, so one that follows a back-dated event must be later.
    time_ms = time_ms if state.estimated_ms is None else max(time_ms, state.estimated_ms + 1)
    mismatch = state.gauges.mismatch
    if mismatch:
        caveats = [*caveats, "The model does not fit the gauges, so the interval is widened."]
    gap = gap_distribution(particles, len(twin.gaps_cm), twin.surrogate.gap_resolution_cm, mismatch)
    outlook_state, outlook = update_outlook(
        twin.settings, state.outlook, time_ms, twin.age_years(state, time_ms), gap, twin.scale
    )
    step.state = replace(
        state,
        belief=freeze(particles, time_ms, twin.random(time_ms)),
        outlook=outlook_state,
        estimated_ms=time_ms,
        notice=None,
    )
    judge(twin, step, time_ms, wear_conditions(twin.settings, step.state.alerts, gap, outlook))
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
            excluded_gauges=excluded,
            alerts=sorted({alert.kind for alert in step.state.alerts.active}),
            caveats=[*caveats, *_beyond_the_runs(twin, gap)],
            residuals_ue=residuals_ue,
        )
    )


def judge(twin: Twin, step: Step, time_ms: int, conditions: list[Condition]) -> None:
    alerts, changes = review(twin.gate, step.state.alerts, time_ms, conditions)
    step.state = replace(step.state, alerts=alerts)
    step.alerts += changes


def explain(twin: Twin, step: Step, time_ms: int, message: str) -> None:
    """Says why there is no estimate, once for as long as the reason stays the same."""
    if step.state.notice is None or step.state.notice.message != message:
        step.state = replace(step.state, notice=tell(twin, step, time_ms, message))


def tell(twin: Twin, step: Step, time_ms: int, message: str) -> Notice:
    step.notices.append(Notice(gate=twin.gate, time=from_ms(time_ms), message=message))
    return step.notices[-1]


def _beyond_the_runs(twin: Twin, gap: GapDistribution) -> list[str]:
    low_cm, high_cm = twin.surrogate.gap_range_cm
    margin_cm = 0.02 * (high_cm - low_cm)
    shorter, not_longer = gap.below(
        [low_cm - margin_cm, min(high_cm, twin.gaps_cm[-1]) - margin_cm]
    )
    if shorter > 0.05 or not_longer < 0.95:
        return [f"The gap may lie outside the surrogate's runs, {low_cm:.0f} to {high_cm:.0f} cm."]
    return []


def _rounded(spread: Spread) -> Spread:
    return Spread(*(round(float(value), _DECIMALS) for value in astuple(spread)))
