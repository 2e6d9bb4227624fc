"""The particle filter.

An observation is  y = f(gap) + H·errors + noise,  where `errors` are what repeats from one
observation to the next. Given the gap they are linear and Gaussian, so each particle carries
their mean in place of a sample (Rao-Blackwellisation), and all share one covariance.

Gaps lie on a lattice. So instead of drawing one successor each, particles branch into all of
theirs, those that land on one cell merge, and only then are they resampled (the discrete particle
filter of Fearnhead and Clifford, 2003). No jump is too unlikely to be tried, and there are never
two copies of a particle, so frequent updates do not wear the sample down.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from twin.arrays import Floats, Ints
from twin.diagnosis.whitening import whitening

# Offspring lighter than this, next to the heaviest, could never survive resampling.
_NEGLIGIBLE_LOG_WEIGHT = -60.0


@dataclass(frozen=True)
class Particles:
    cells: Ints  # (particles,), ascending
    log_weights: Floats  # (particles,), normalised
    error_means: Floats  # (particles, errors)
    error_covariance: Floats  # (errors, errors)

    @cached_property
    def weights(self) -> Floats:
        return np.exp(self.log_weights)

    def pooled_errors(self) -> tuple[Floats, Floats]:
        """The mean and covariance of the errors, whatever the gap."""
        weights = self.weights
        mean = weights @ self.error_means
        away = self.error_means - mean
        return mean, self.error_covariance + (away.T * weights) @ away


@dataclass(frozen=True)
class Measurement:
    """The terms of the equation above, for the gauges that are in use."""

    observed: Floats  # (gauges,)
    modelled: Floats  # (cells, gauges)
    error_effect: Floats  # (gauges, errors)
    noise_covariance: Floats  # (gauges, gauges)


def update(particles: Particles, transition: Floats, measurement: Measurement) -> Particles:
    """Branches by `transition` (particles, cells), weighs by the measurement, and merges."""
    effect = measurement.error_effect
    cross = effect @ particles.error_covariance
    whiten = whitening(cross @ effect.T + measurement.noise_covariance)

    # The whitened residual of parent j's offspring in cell k is misfit[k] - explained[j].
    misfit = (measurement.observed - measurement.modelled) @ whiten
    explained = particles.error_means @ effect.T @ whiten
    log_likelihood = explained @ misfit.T
    log_likelihood -= 0.5 * (explained**2).sum(axis=1)[:, np.newaxis]
    log_likelihood -= 0.5 * np.einsum("ij,ij->i", misfit, misfit)

    gain = whiten.T @ cross
    parents = Particles(
        particles.cells,
        particles.log_weights,
        particles.error_means - explained @ gain,
        particles.error_covariance - gain.T @ gain,
    )
    merged = branch(parents, transition, log_likelihood)
    error_means = merged.error_means + misfit[merged.cells] @ gain
    return Particles(merged.cells, merged.log_weights, error_means, merged.error_covariance)


def branch(particles: Particles, transition: Floats, log_likelihood: Floats) -> Particles:
    """One particle per cell, with the first two moments of all the offspring that land there."""
    log_joint = np.log(transition) + log_likelihood + particles.log_weights[:, np.newaxis]
    log_joint -= log_joint.max()
    cells = np.flatnonzero(log_joint.max(axis=0) > _NEGLIGIBLE_LOG_WEIGHT)
    # The floor only keeps the sums clear of slow subnormal numbers.
    joint = np.exp(np.maximum(log_joint[:, cells], 4 * _NEGLIGIBLE_LOG_WEIGHT))
    joint /= joint.sum()
    parent_weights, weights = joint.sum(axis=1), joint.sum(axis=0)

    centre = parent_weights @ particles.error_means
    parents = particles.error_means - centre
    offspring = (joint / weights).T @ parents
    # What the parents of one cell disagree on becomes uncertainty.
    lost = (parents.T * parent_weights) @ parents - (offspring.T * weights) @ offspring
    covariance = particles.error_covariance + lost
    return Particles(cells, np.log(weights), offspring + centre, (covariance + covariance.T) / 2)


def resample(particles: Particles, count: int, random: np.random.Generator) -> Particles:
    """Keeps `count` particles, without bias and with the least squared error in the weights.

    The heavy ones stay as they are. The light ones are thinned systematically, and the survivors
    share their weight equally.
    """
    if len(particles.cells) <= count:
        return particles
    weights = particles.weights
    order = np.argsort(-weights, kind="stable")
    rest = np.cumsum(weights[order][::-1])[::-1][:count]
    fair_shares = rest / np.arange(count, 0, -1)
    heavy_count = int(np.argmax(weights[order[:count]] <= fair_shares))
    share = fair_shares[heavy_count]

    light = np.sort(order[heavy_count:])
    marks = (random.random() + np.arange(count - heavy_count)) * share
    drawn = light[np.minimum(np.searchsorted(np.cumsum(weights[light]), marks), len(light) - 1)]
    new_weights = np.bincount(drawn, minlength=len(weights)) * share
    new_weights[order[:heavy_count]] = weights[order[:heavy_count]]
    kept = np.flatnonzero(new_weights)
    return Particles(
        particles.cells[kept],
        np.log(new_weights[kept]),
        particles.error_means[kept],
        particles.error_covariance,
    )
