"""The stored belief: how it starts, how it is kept, and what it says of the gap."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.ndimage import correlate1d

from schemas.state.diagnosis import Belief
from twin.arrays import Floats
from twin.diagnosis import growth
from twin.diagnosis.lasting import unknown_errors
from twin.diagnosis.particles import Particles, resample
from twin.distribution import GapDistribution
from twin.surrogate.model import Surrogate
from twin.times import YEAR_MS

PARTICLE_COUNT = 128

_ROOM_PAST_FAILURE_CM = 70
_LONGEST_GAP_CM = 1_000

_LEAST_BLUR_CM = 0.5
# A model that does not fit says little of its own error, so these are a judgement. A gap that
# closes under load reads 50 cm short or more (Vega's dissertation, section 4.5.2). The share
# stays under a half, so that the allowance alone does not move the median far.
_MISMATCH_BLUR_CM = 10.0
_HIDDEN_BY_MISMATCH_CM = 50.0
_HIDDEN_BY_MISMATCH_SHARE = 0.4


@dataclass(frozen=True)
class Prior:
    """Particles, and where each may have gone by the time of new evidence."""

    particles: Particles
    transition: Floats  # (particles, cells)
    # Infinite before the first observation.
    years: float


def lattice_cm(surrogate: Surrogate, failure_gap_cm: float) -> Floats:
    """Every gap that the twin considers. It passes failure even if the runs do not."""
    shortest_top_cm = failure_gap_cm + _ROOM_PAST_FAILURE_CM
    top_cm = np.clip(surrogate.gap_range_cm[1], shortest_top_cm, _LONGEST_GAP_CM)
    return np.arange(int(top_cm) + 1, dtype=np.float64)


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


def gap_distribution(probability: Floats, resolution_cm: float, mismatch: bool) -> GapDistribution:
    """Adds the errors that look just like a change of gap, which no number of readings can find."""
    cell_count = len(probability)
    if mismatch:
        hidden = np.exp(-np.arange(cell_count) / _HIDDEN_BY_MISMATCH_CM)
        longer = np.convolve(probability, hidden / hidden.sum())
        longer = np.r_[longer[: cell_count - 1], longer[cell_count - 1 :].sum()]
        probability = (1 - _HIDDEN_BY_MISMATCH_SHARE) * probability
        probability += _HIDDEN_BY_MISMATCH_SHARE * longer
    blur_cm = max(resolution_cm, _MISMATCH_BLUR_CM if mismatch else _LEAST_BLUR_CM)
    probability = correlate1d(probability, _bell(blur_cm), mode="reflect")
    edges_cm = np.maximum(np.arange(cell_count + 1) - 0.5, 0.0)
    return GapDistribution(edges_cm, probability / probability.sum())


@lru_cache(maxsize=256)
def _bell(deviation_cm: float) -> Floats:
    reach_cm = int(4 * deviation_cm + 0.5)
    heights = np.exp(-0.5 * (np.arange(-reach_cm, reach_cm + 1) / deviation_cm) ** 2)
    return heights / heights.sum()
