"""A chain's transition matrices over many intervals at once, and their derivative.

With a rate r at least that of any exit, exp(Q t) is the sum over k of Poisson(k; r t) R^k, where
R = I + Q / r. No term is negative, so tiny probabilities keep their digits, and equal rates, which
defeat an eigendecomposition, are no special case. A chain in yearly steps is the
same sum with r = 1 and the one term k = t.
"""

import numpy as np
from scipy.special import gammaln

from twin.arrays import Floats

_INTERVALS_AT_A_TIME = 1_024


class Uniformised:
    def __init__(self, rates: Floats, years: Floats, *, yearly: bool = False) -> None:
        """`years` are positive and rising. If `yearly`, they are whole and `rates` is P - I."""
        size = len(rates)
        self._rate = 1.0 if yearly else max(float(-rates.diagonal().min()), 1e-3 / years[-1])
        self._step = np.eye(size) + rates / self._rate
        if yearly:
            self._weights = [np.eye(round(years[-1]) + 1)[years.round().astype(int)]]
        else:
            # Short intervals need fewer terms.
            parts = np.array_split(years, -(-len(years) // _INTERVALS_AT_A_TIME))
            self._weights = [_poisson(self._rate * part, size) for part in parts]
        self._powers = np.empty((self._weights[-1].shape[1], size, size))
        self._powers[0] = np.eye(size)
        for k in range(1, len(self._powers)):
            self._powers[k] = self._powers[k - 1] @ self._step
        flat = self._powers.reshape(-1, size * size)
        matrices = np.concatenate([each @ flat[: each.shape[1]] for each in self._weights])
        self.transitions = matrices.reshape(-1, size, size)  # (intervals, ratings, ratings)

    def pull_back(self, by_transitions: Floats) -> Floats:
        """Turns a derivative by the entries of `transitions` into one by those of the rates."""
        by_powers, start = np.zeros_like(self._powers), 0
        for weights in self._weights:
            count, terms = weights.shape
            by_powers[:terms] += np.tensordot(
                weights, by_transitions[start : start + count], (0, 0)
            )
            start += count
        for k in range(len(by_powers) - 1, 1, -1):
            by_powers[k - 1] += by_powers[k] @ self._step.T
        return np.einsum("kij,kil->jl", self._powers[:-1], by_powers[1:]) / self._rate


def _poisson(means: Floats, least_terms: int) -> Floats:
    counts = np.arange(int(means[-1] + 7 * np.sqrt(means[-1])) + least_terms + 8)
    return np.exp(np.log(means)[:, None] * counts - means[:, None] - gammaln(counts + 1))
