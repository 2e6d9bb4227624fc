"""The stored belief: how it starts, how it is kept, and what it says of the gap."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d

from schemas.state.diagnosis import Belief
from twin.arrays import Floats
from twin.diagnosis import growth
from twin.diagnosis.lasting import unknown_errors
from twin.diagnosis.particles import Particles, resample
from twin.distribution import GapDistribution
from twin.ratings import FAILURE_GAP_CM
from twin.surrogate.model import Surrogate
from twin.times import YEAR_MS

PARTICLE_COUNT = 128

_ROOM_PAST_FAILURE_CM = 70
_LONGEST_GAP_CM = 800


@dataclass(frozen=True)
class Prior:
    """Particles, and where each may have gone by the time of new evidence."""

    particles: Particles
    transition: Floats  # (particles, cells)
    # Infinite before the first observation.
    years: float


def lattice_cm(surrogate: Surrogate) -> Floats:
    """Every gap that the twin considers. It passes failure even if the runs do not."""
    shortest_top_cm = FAILURE_GAP_CM + _ROOM_PAST_FAILURE_CM
    return np.arange(np.clip(surrogate.gap_range_cm[1], shortest_top_cm, _LONGEST_GAP_CM) + 1) // 1


def first_prior(cell_count: int, age_years: float | None, gauges: int, gain_error: float) -> Prior:
    """One parent, whose offspring are the gaps that a gate of this age may have."""
    parent = Particles(
        np.zeros(1, dtype=np.int64),
        np.zeros(1),
        np.zeros((1, 2 * gauges)),
        unknown_errors(gauges, gain_error),
    )
    return Prior(parent, growth.first_belief(cell_count, age_years)[np.newaxis], np.inf)


def next_prior(belief: Belief, cell_count: int, time_ms: int) -> Prior:
    years = max(time_ms - belief.time_ms, 0) / YEAR_MS
    particles = thaw(belief)
    # A surrogate retrained on shorter gaps has a shorter lattice.
    cells = np.minimum(particles.cells, cell_count - 1)
    return Prior(particles, growth.transition(cells, cell_count, years), years)


def thaw(belief: Belief) -> Particles:
    return Particles(
        belief.cells.astype(np.int64),
        belief.log_weights,
        belief.error_means.astype(np.float64),
        belief.error_covariance.astype(np.float64),
    )


def freeze(particles: Particles, time_ms: int, random: np.random.Generator) -> Belief:
    """Rounds now rather than when stored, so that a restart changes nothing."""
    particles = resample(particles, PARTICLE_COUNT, random)
    return Belief(
        time_ms=time_ms,
        cells=particles.cells.astype(np.int16),
        log_weights=particles.log_weights,
        error_means=particles.error_means.astype(np.float32),
        error_covariance=particles.error_covariance.astype(np.float32),
    )


def gap_distribution(particles: Particles, cell_count: int, blur_cm: float) -> GapDistribution:
    """`blur_cm` is the model error that looks just like a change of gap, so no data can find it."""
    probability = np.bincount(particles.cells, particles.weights, cell_count)
    if blur_cm > 0:
        probability = gaussian_filter1d(probability, blur_cm, mode="reflect")
    edges_cm = np.maximum(np.arange(cell_count + 1) - 0.5, 0.0)
    return GapDistribution(edges_cm, probability / probability.sum())
