"""The errors that repeat in every observation: each gauge's gain, then the model's own error.

A filter that took them for noise would average them away, and end up sure of a wrong gap.
"""

from dataclasses import replace

import numpy as np

from twin.arrays import Flags, Floats
from twin.diagnosis.particles import Particles

# A level sensor's gain, or the model's stiffness, errs for all gauges alike.
_COMMON_GAIN_TIMES = 1.5
# A gain wanders by its own initial uncertainty in about this time.
_GAIN_MEMORY_YEARS = 400.0
# The model's error changes as seasons move the loads, and as the gap moves.
_MODEL_MEMORY_YEARS = 0.25
_MODEL_MEMORY_CM = 20.0


def unknown_errors(gauge_count: int, gain_error: float) -> Floats:
    """The covariance before any observation. `age_errors` fills in the model's part."""
    covariance = np.zeros((2 * gauge_count, 2 * gauge_count))
    covariance[:gauge_count, :gauge_count] = _unknown_gains(gauge_count, gain_error)
    return covariance


def _unknown_gains(count: int, gain_error: float) -> Floats:
    return gain_error**2 * (np.eye(count) + _COMMON_GAIN_TIMES**2)


def error_effect(strain_ue: Floats) -> Floats:
    """(gauges, errors): what each error adds to an observation of this size."""
    count = len(strain_ue)
    effect = np.eye(count, 2 * count, count)
    effect.flat[:: 2 * count + 1] = strain_ue
    return effect


def age_errors(
    particles: Particles, years: float, moved_cm: float, gain_error: float, repeating: Floats
) -> Particles:
    """Lets what is known of the errors fade towards what was known at the start."""
    count = len(repeating)
    gain_kept = np.exp(-min(years, 1.0) / _GAIN_MEMORY_YEARS)
    model_kept = np.exp(-years / _MODEL_MEMORY_YEARS - (moved_cm / _MODEL_MEMORY_CM) ** 2)
    kept = np.repeat([gain_kept, model_kept], count)
    covariance = particles.error_covariance * np.outer(kept, kept)
    covariance[:count, :count] += (1 - gain_kept**2) * _unknown_gains(count, gain_error)
    covariance[count:, count:] += (1 - model_kept**2) * repeating
    return replace(particles, error_means=particles.error_means * kept, error_covariance=covariance)


def forget_gains(particles: Particles, gauges: Flags, gain_error: float) -> Particles:
    """For gauges that failed or were replaced, and will not come back with the same gain."""
    if not gauges.any():
        return particles
    which = np.flatnonzero(gauges)
    means, covariance = particles.error_means.copy(), particles.error_covariance.copy()
    means[:, which] = covariance[which, :] = covariance[:, which] = 0.0
    covariance[np.ix_(which, which)] = _unknown_gains(len(which), gain_error)
    return replace(particles, error_means=means, error_covariance=covariance)
