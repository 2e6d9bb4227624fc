"""Yearly rates of a chain in continuous time, from its one-year transition matrix.

The matrix logarithm gives negative rates when the counts show fewer two-step moves than single
steps would cause by themselves. Wear only runs one way, which allows a direct fit instead. The
chance of staying a year fixes a rating's rate of exit. Given that, and the rates of all worse
ratings, the rest of its one-year row is linear in its rates. So each row, worst first, is a small
non-negative least-squares problem, whose answer is the logarithm whenever that is valid.
"""

import numpy as np
from scipy.linalg import expm
from scipy.optimize import nnls

from twin.arrays import Floats

# Weight of the equation that makes a row's rates add up to its rate of exit.
_SUM_WEIGHT = 1e4


def fit_generator(one_year: Floats) -> Floats:
    """`one_year` is upper triangular, and only its last rating is never left."""
    stays = np.diag(one_year)[:-1]
    if np.tril(one_year, -1).any() or not np.all((stays > 0) & (stays < 1)):
        raise ValueError("each rating but the last must be sometimes kept, and left only for worse")
    rates = np.zeros_like(one_year)
    for row in reversed(range(len(stays))):
        worse = slice(row + 1, None)
        exit_rate = -np.log(stays[row])
        reached = _reached_per_rate(exit_rate, rates[worse, worse])
        fitted, _ = nnls(
            np.vstack([reached.T, np.full(len(reached), _SUM_WEIGHT)]),
            np.append(one_year[row, worse], _SUM_WEIGHT * exit_rate),
        )
        rates[row, worse] = fitted * exit_rate / fitted.sum()
        rates[row, row] = -exit_rate
    return rates


def _reached_per_rate(exit_rate: float, worse_rates: Floats) -> Floats:
    """Entry (j, k): the chance of rating k after a year, per unit rate of moving first to j."""
    size = len(worse_rates)
    # Van Loan's block exponential integrates over the moment of that first move.
    block = np.zeros((2 * size, 2 * size))
    block[:size, :size] = -exit_rate * np.eye(size)
    block[:size, size:] = np.eye(size)
    block[size:, size:] = worse_rates
    return expm(block)[:size, size:]
