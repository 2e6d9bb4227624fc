"""What one gate's path through the ratings says about the B ratio.

The true rating is a hidden state of the chain, and the gap filter's rating probabilities are
evidence about it. The forward algorithm keeps the joint probability of B ratio and present rating,
summed over all paths. No path returns to a better rating, so a gap that hovers on an edge crosses
it once at most.
"""

from collections.abc import Iterable, Sequence
from functools import lru_cache

import numpy as np

from schemas.messages import Spread
from twin.arrays import Floats
from twin.ratings.chain import Chain, tabulate_chain
from twin.ratings.scale import RatingScale
from twin.times import DAY_MS

# The rate of leaving B goes as one over the ratio, so the cells are finest near zero.
_EDGES = np.linspace(0.0, 1.0, 49) ** 2
B_RATIOS = (_EDGES[:-1] + _EDGES[1:]) / 2
UNIFORM_PRIOR = np.diff(_EDGES)

# Successive beliefs share their errors. However many arrive, a month of them counts as one.
_EVIDENCE_MS = 30 * DAY_MS
# The gap filter can be wrong, so no belief rules a rating out.
_LEAST_EVIDENCE = 1e-6


@lru_cache(maxsize=16)
def chain_over_ratios(scale: RatingScale) -> Chain:
    return tabulate_chain(scale, B_RATIOS)


def begin_path(prior: Floats, rating: Floats) -> Floats:
    """The rating in which monitoring finds a gate is taken as given, and says nothing."""
    return _normalised(np.outer(prior, np.maximum(rating, _LEAST_EVIDENCE)))


def extend_path(chain: Chain, joint: Floats, elapsed_ms: int, rating: Floats) -> Floats:
    """The joint probability over (ratios, ratings) after one more belief about the rating."""
    evidence = np.maximum(rating, _LEAST_EVIDENCE) ** min(1.0, elapsed_ms / _EVIDENCE_MS)
    return _normalised(chain.carry(joint, elapsed_ms) * evidence)


def b_ratio_spread(posterior: Floats) -> Spread:
    cumulative = np.concatenate([[0.0], np.cumsum(posterior)])
    p05, p50, p95 = np.interp([0.05, 0.5, 0.95], cumulative, _EDGES).tolist()
    return Spread(float(posterior @ B_RATIOS), p05, p50, p95)


def log_likelihood(posterior: Floats) -> list[float]:
    """Of each of `B_RATIOS`, with the likeliest at zero."""
    logs = np.log(np.maximum(posterior / UNIFORM_PRIOR, 1e-100))
    return (logs - logs.max()).round(3).tolist()


def pool(log_likelihoods: Iterable[Sequence[float]]) -> Floats:
    """The posterior of a ratio that several gates share."""
    logs = np.reshape(list(log_likelihoods), (-1, len(B_RATIOS))).sum(axis=0)
    return _normalised(UNIFORM_PRIOR * np.exp(logs - logs.max()))


def _normalised(joint: Floats) -> Floats:
    joint = joint / joint.sum()
    # Arithmetic on numbers about to underflow is many times slower.
    joint[joint < 1e-200] = 0.0
    return joint
