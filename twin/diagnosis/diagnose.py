"""One observation's diagnosis: screen the gauges, judge the model's fit, update the filter."""

from dataclasses import dataclass

import numpy as np

from schemas.state.diagnosis import Fault, GaugeHealth
from twin.arrays import Flags, Floats, median
from twin.diagnosis import gauges, lasting
from twin.diagnosis.belief import Prior
from twin.diagnosis.misfit import judge_model
from twin.diagnosis.observation import Observation
from twin.diagnosis.particles import Measurement, Particles, update
from twin.diagnosis.response import Response
from twin.diagnosis.screening import screen

# A gauge that shows less than this share of the expected strain has come loose.
_LOOSE_SHARE = 0.75
# A gauge's own scatter counts once it is this many times the usual, which chance seldom makes it.
_OWN_SCATTER_FACTOR = 1.5
_FEWEST_TO_REJECT = 5
_BELIEVED_SHARES = (0.7, 1.4)
_JUDGED_BY_THE_MODEL: tuple[Fault, ...] = ("loose", "disagrees")


@dataclass(frozen=True)
class Diagnosis:
    # None when no gauge could be used.
    particles: Particles | None
    health: GaugeHealth
    excluded: Flags
    residuals_ue: Floats
    # The gauges that the filter heeded.
    used: Flags
    # Whether most gauges contradict the model at every gap.
    rejected: bool = False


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
    faulty, were_out = np.zeros(len(health.gauges), dtype=bool), gauges.left_out(health)
    faulty[list(faults)] = True
    trusted = ~faulty & ~were_out
    own_noise_ue = np.maximum(noise_ue, observation.scatter_ue / _OWN_SCATTER_FACTOR)
    noise_ue2 = own_noise_ue**2 * observation.noise_share
    fit = screen(prior, observation.strain_ue, response, noise_ue2, trusted, gain_error)

    outlying = fit.outlying & ~faulty
    shown_share = observation.strain_ue * fit.expected_ue / np.maximum(fit.expected_ue**2, 1e-9)
    loose = outlying & (shown_share > -0.1) & (shown_share < _LOOSE_SHARE)
    rejected = _is_rejected(outlying[trusted], shown_share[trusted & fit.clear_signal])
    if not rejected:
        health = judge_model(health, fit, ~faulty, loose, gain_error)
    faults |= {g: "loose" if loose[g] else "disagrees" for g in np.flatnonzero(outlying).tolist()}
    # A model in doubt cannot convict a gauge.
    untested = outlying & (rejected or health.mismatch or bool(response.outside))
    # Where there is no strain to miss, a loose gauge looks sound.
    was_loose = np.array([gauge.fault == "loose" for gauge in health.gauges])
    untested |= was_loose & ~faulty & ~outlying & ~fit.clear_signal
    reviewed = gauges.review_gauges(health, observation, faults, untested)

    # Zero, or the same value twice, is what a sound gauge may read where there is no strain.
    suspect = faulty & np.isfinite(observation.strain_ue) & fit.clear_signal
    are_out = gauges.left_out(reviewed)
    excluded = were_out | are_out | suspect
    residuals_ue = observation.strain_ue - fit.expected_ue

    used = trusted & ~outlying
    if rejected or not used.any():
        return Diagnosis(None, reviewed, excluded, residuals_ue, np.zeros_like(used), rejected)
    measurement = Measurement(
        observation.strain_ue[used],
        response.strain_ue[:, used],
        lasting.error_effect(response.strain_ue[fit.cell])[used],
        fit.noise_covariance[used][:, used],
    )
    particles = update(fit.particles, prior.transition, measurement)
    failed = are_out & ~were_out
    failed &= [gauge.fault in _JUDGED_BY_THE_MODEL for gauge in reviewed.gauges]
    particles = lasting.forget_gains(particles, failed, gain_error)
    return Diagnosis(particles, reviewed, excluded, residuals_ue, used)


def _is_rejected(outlying: Flags, shown_shares: Floats) -> bool:
    """Among so many objections, the gauges that agree with some gap do so by chance."""
    if outlying.sum() >= max(_FEWEST_TO_REJECT, len(outlying) / 2):
        return True
    # An error that all gauges share makes none of them an outlier.
    low, high = _BELIEVED_SHARES
    return len(shown_shares) >= _FEWEST_TO_REJECT and not low < median(shown_shares) < high
