"""The likelihood of inspection histories under a Markov chain, with its gradient.

It is the forward algorithm of a hidden Markov model. Inspectors who never err are the case in which
the matrix of errors is the identity. An exactly dated failure is seen through the rates: the asset
was in some rating until that moment, and left it for failure.
"""

import numpy as np
from scipy.linalg import expm

from twin.arrays import Floats, Ints
from twin.ratings.panel import Assumptions, Spells
from twin.ratings.uniformised import Uniformised

_LEAST_LIKELIHOOD = 1e-200


class Likelihood:
    """Its parameters are the rates, then the errors, then the weights of the first ratings.

    In yearly steps, the odds of each move against staying take the place of its rate.
    """

    def __init__(self, spells: Spells, size: int, assumptions: Assumptions) -> None:
        self.spells, self.size = spells, size
        self._exact_failures, self.yearly = assumptions.exact_failures, assumptions.yearly
        row, column = np.indices((size, size))
        self.moves = {
            "any": column > row,
            "next": column == row + 1,
            "next-or-failure": (column == row + 1) | ((column == size - 1) & (column > row)),
        }[assumptions.moves]
        fallible = (size - assumptions.exact_failures) * assumptions.misclassification
        self.errors = (np.abs(column - row) == 1) & (np.maximum(row, column) < fallible)
        self._hidden_first = assumptions.misclassification and not assumptions.true_first
        self.first_counts = np.bincount(spells.seen[0], spells.weight, size)
        # The commonest first rating has the weight 1.
        self.firsts = (np.arange(size) < fallible * self._hidden_first) & (
            np.arange(size) != self.first_counts.argmax()
        )
        self._splits = np.cumsum([self.moves.sum(), self.errors.sum()])

    def unpack(self, parameters: Floats) -> tuple[Floats, Floats, Floats]:
        """The generator or P - I, P(seen | true), and the weights of the first ratings."""
        rates, errors = np.zeros((2, self.size, self.size))
        first = np.eye(self.size)[self.first_counts.argmax()]
        rates[self.moves], errors[self.errors], first[self.firsts] = np.split(
            parameters, self._splits
        )
        if self.yearly:
            rates /= 1 + rates.sum(axis=1, keepdims=True)
        np.fill_diagonal(rates, -rates.sum(axis=1))
        np.fill_diagonal(errors, 1 - errors.sum(axis=1))
        return rates, errors, first

    def one_year(self, parameters: Floats) -> Floats:
        rates = self.unpack(parameters)[0]
        return np.triu(np.eye(self.size) + rates if self.yearly else expm(rates)).clip(0.0, 1.0)

    def __call__(self, parameters: Floats) -> tuple[float, Floats]:
        """Minus the logarithm of the likelihood, and its gradient."""
        rates, errors, first = self.unpack(parameters)
        spells, size, total = self.spells, self.size, first.sum()
        chain = Uniformised(rates, spells.years, yearly=self.yearly)
        evidence = errors.T.copy()  # by the rating seen
        if self._exact_failures:
            evidence[-1] = rates[:, -1]
        opening = evidence * first / total if self._hidden_first else np.eye(size)
        value, by_transitions, by_evidence, by_opening = _forward_and_back(
            spells, opening, chain.transitions, evidence
        )

        by_first = np.zeros(size)
        if self._hidden_first:
            by_shares = (by_opening * evidence).sum(axis=0)
            by_first = (by_shares - by_shares @ first / total) / total
            by_evidence += by_opening * first / total
        by_rates = chain.pull_back(by_transitions)
        if self._exact_failures:
            by_rates[:-1, -1] += by_evidence[-1, :-1]
        by_moves = _off_diagonal(by_rates)
        if self.yearly:
            stays = 1 + rates.diagonal()[:, None]
            by_moves = (by_moves - (by_moves * rates).sum(axis=1, keepdims=True)) * stays
        gradient = [
            by_moves[self.moves],
            _off_diagonal(by_evidence.T)[self.errors],
            by_first[self.firsts],
        ]
        return -value, -np.concatenate(gradient)


def _off_diagonal(derivative: Floats) -> Floats:
    """What an entry gains, the diagonal of its row loses."""
    return derivative - derivative.diagonal()[:, None]


def _forward_and_back(
    spells: Spells, opening: Floats, transitions: Floats, evidence: Floats
) -> tuple[float, Floats, Floats, Floats]:
    """The log likelihood, and its derivatives by the transitions, evidence and opening."""
    beliefs: list[Floats] = []
    priors, scales = [], []
    joint = opening[spells.seen[0]]
    for step, seen in enumerate(spells.seen):
        if step:
            before = beliefs[-1][: len(seen)]
            priors.append(np.einsum("si,sij->sj", before, transitions[spells.interval[step - 1]]))
            joint = priors[-1] * evidence[seen]
        scales.append(joint.sum(axis=1, keepdims=True) + _LEAST_LIKELIHOOD)
        beliefs.append(joint / scales[-1])
    value = sum(spells.weight[: len(scale)] @ np.log(scale[:, 0]) for scale in scales)

    by_transitions = np.zeros_like(transitions)
    by_evidence, by_opening = np.zeros((2, *evidence.shape))
    later = np.repeat(spells.weight[:, None], len(evidence), axis=1)
    for step in range(len(spells.seen) - 1, 0, -1):
        seen, interval = spells.seen[step], spells.interval[step - 1]
        by_joint = later[: len(seen)] / scales[step]
        by_prior = by_joint * evidence[seen]
        _add_rows(by_evidence, seen, by_joint * priors[step - 1])
        _add_rows(
            by_transitions, interval, beliefs[step - 1][: len(seen), :, None] * by_prior[:, None]
        )
        later[: len(seen)] = np.einsum("sij,sj->si", transitions[interval], by_prior)
    _add_rows(by_opening, spells.seen[0], later / scales[0])
    return float(value), by_transitions, by_evidence, by_opening


def _add_rows(total: Floats, rows: Ints, values: Floats) -> None:
    width = total[0].size
    cells = rows[:, None] * width + np.arange(width)
    np.add.at(total.reshape(-1), cells.ravel(), values.ravel())
