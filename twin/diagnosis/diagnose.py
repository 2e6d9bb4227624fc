"""One observation's diagnosis: screen the gauges, update the filter, judge the fit."""

from dataclasses import dataclass

import numpy as np
from msgspec.structs import replace

from schemas.state.diagnosis import Fault, GaugeHealth
from twin.arrays import Flags, Floats
from twin.diagnosis import gauges, lasting, screening
from twin.diagnosis.belief import Prior
from twin.diagnosis.observation import Observation
from twin.diagnosis.particles import Measurement, Particles, update
from twin.diagnosis.response import Errors, Response

# A gauge that shows less than this share of the expected strain has come loose.
_LOOSE_SHARE = 0.75
# While gauges are screened, the gap is known only to about this.
_SEARCH_ERROR_CM = 3.0
_MISFIT_MEMORY = 0.75


@dataclass(frozen=True)
class Diagnosis:
    # None when no gauge could be used.
    particles: Particles | None
    health: GaugeHealth
    excluded: Flags
    residuals_ue: Floats


@dataclass(frozen=True)
class _Fit:
    """The observation beside the model, at the gap that most gauges agree on."""

    cell: int
    particles: Particles
    noise_covariance: Floats
    expected_ue: Floats
    deviation_ue: Floats
    scores: Floats


def diagnose(
    prior: Prior,
    health: GaugeHealth,
    observation: Observation,
    response: Response,
    noise_ue: float,
    gain_error: float,
) -> Diagnosis:
    noise_ue = gauges.usual_noise_ue(observation, noise_ue)
    faults = gauges.own_faults(health, observation, noise_ue)
    faulty = np.isin(np.arange(len(health.gauges)), list(faults))
    trusted = ~faulty & ~gauges.left_out(health)
    noise_ue2 = np.maximum(noise_ue, observation.scatter_ue / 1.5) ** 2 * observation.noise_share
    fit = _fit(prior, observation, response, noise_ue2, trusted, gain_error)

    outlying = ~faulty & (np.abs(fit.scores) > screening.OUTLYING_DEVIATIONS)
    faults |= _disagreements(observation, fit, outlying)
    health_now = gauges.review_gauges(
        health, observation, faults, _untested(health, faults, fit, bool(response.outside))
    )
    used = trusted & ~outlying
    excluded = gauges.left_out(health) | gauges.left_out(health_now)
    excluded[[gauge for gauge, fault in faults.items() if fault == "noisy"]] = True
    excluded |= faulty & ~np.isnan(observation.strain_ue) & _clear(fit)
    residuals_ue = observation.strain_ue - fit.expected_ue
    if trusted.any():
        misfit = float(np.minimum(fit.scores[trusted] ** 2, 25).mean())
        health_now = replace(
            health_now, misfit=_MISFIT_MEMORY * health.misfit + (1 - _MISFIT_MEMORY) * misfit
        )
    if not used.any():
        return Diagnosis(None, health_now, excluded, residuals_ue)

    measurement = Measurement(
        observation.strain_ue[used],
        response.strain_ue[:, used],
        lasting.error_effect(response.strain_ue[fit.cell])[used],
        fit.noise_covariance[np.ix_(used, used)],
    )
    particles = update(fit.particles, prior.transition, measurement)
    return Diagnosis(particles, health_now, excluded, residuals_ue)


def _fit(
    prior: Prior,
    observation: Observation,
    response: Response,
    noise_ue2: Floats,
    trusted: Flags,
    gain_error: float,
) -> _Fit:
    forecast = prior.particles.weights @ prior.transition
    before = int(np.argmax(forecast))

    def at(cell: int, errors: Errors) -> tuple[Particles, Floats, Floats, Floats]:
        moved_cm = max(abs(cell - before) - 1, 0)
        aged = lasting.age_errors(
            prior.particles, prior.years, moved_cm, gain_error, errors.repeating
        )
        mean, covariance = aged.pooled_errors()
        effect = lasting.error_effect(response.strain_ue[cell])
        noise = errors.fresh + np.diag(noise_ue2)
        return aged, noise, mean, effect @ covariance @ effect.T + noise

    errors = response.errors(before)
    aged, noise, mean, covariance = at(before, errors)
    gain, offset_ue = np.split(mean, 2)
    expected_ue = response.strain_ue * (1 + gain) + offset_ue
    residuals_ue = observation.strain_ue - expected_ue
    # Far from the gap before, the strain and with it the effect of a gain error are different.
    gain_variance = np.diag(aged.error_covariance)[: len(gain)]
    variances_ue2 = np.diag(covariance) + gain_variance * (expected_ue - expected_ue[before]) ** 2
    cell = screening.likeliest_cell(residuals_ue[:, trusted], variances_ue2[:, trusted], forecast)
    if cell != before:
        if abs(cell - before) > _SEARCH_ERROR_CM:
            errors = response.errors(cell)
        aged, noise, mean, covariance = at(cell, errors)
    gain, offset_ue = np.split(mean, 2)
    expected_ue = response.strain_ue[cell] * (1 + gain) + offset_ue
    slope = _SEARCH_ERROR_CM * response.slope_ue_per_cm(cell)
    covariance = covariance + np.outer(slope, slope)
    scores = screening.deviations(
        np.nan_to_num(observation.strain_ue - expected_ue), covariance, trusted
    )
    return _Fit(cell, aged, noise, expected_ue, np.sqrt(np.diag(covariance)), scores)


def _clear(fit: _Fit) -> Flags:
    return gauges.is_clear_signal(fit.expected_ue, fit.deviation_ue)


def _disagreements(observation: Observation, fit: _Fit, outlying: Flags) -> dict[int, Fault]:
    share = observation.strain_ue * fit.expected_ue / np.maximum(fit.expected_ue**2, 1e-9)
    loose = (share < _LOOSE_SHARE) & (share > -0.1)
    return {g: "loose" if loose[g] else "disagrees" for g in np.flatnonzero(outlying).tolist()}


def _untested(
    health: GaugeHealth, faults: dict[int, Fault], fit: _Fit, extrapolated: bool
) -> Flags:
    """Gauges of which this observation says nothing either way."""
    clear = _clear(fit)
    untested = np.zeros(len(clear), dtype=bool)
    for index, gauge in enumerate(health.gauges):
        shown = faults.get(index)
        if shown in ("loose", "disagrees"):
            untested[index] = extrapolated
        elif shown is None and gauge.fault == "loose":
            # Where there is no strain to miss, a loose gauge looks sound.
            untested[index] = not clear[index]
    return untested
