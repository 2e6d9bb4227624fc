"""Chooses the kernel's parameters by marginal likelihood.

All singular components share the kernel and one scale, which is profiled out. Components then count
as much as their errors do, and those that hold only rounding cannot blur the rest.

A long table is scored by the sum of the likelihoods of a few blocks. Two are stretches of the gap
at the table's full density, and show the fine detail. One is drawn from all over, for the trend.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg import cho_solve, cholesky, lapack
from scipy.optimize import minimize

from twin.arrays import Floats, Ints
from twin.surrogate.kernel import GAP, LENGTHS, TERMS, Kernel, LoadTerms, spline_basis

_BLOCK_RUNS = 280
_EVALUATIONS = 70
_START = np.concatenate(
    [np.log([0.15, 1, 0.4, 0.4, 1, 1, 2, 2]), [-1.0] * TERMS, [-3.0] * TERMS, [-10.0, -10.0]]
)
# The least nugget is far above the rounding of the largest amplitude, so Cholesky always succeeds.
_BOUNDS = [(-5.0, 3.0)] * LENGTHS + [(-22.0, 5.0)] * (2 * TERMS) + [(-19.0, 2.0), (-22.0, 2.0)]


def solve_runs(covariance: Floats, scores: Floats) -> tuple[Floats, Floats]:
    """The inverse covariance, and the weights that it gives the scores.

    Smooth runs make the covariance nearly singular. A product with its inverse would then carry
    more rounding than the surrogate has error, so the weights are solved for.
    """
    factor = cholesky(covariance, lower=True)
    return _inverse(factor), cho_solve((factor, True), scores)


def _inverse(factor: Floats) -> Floats:
    lower, _ = lapack.dpotri(factor, lower=True)
    return lower + np.tril(lower, -1).T


def misfit(parameters: Floats, points: Floats, scores: Floats) -> tuple[float, Floats]:
    """The negative log likelihood per component, less a constant, and its gradient."""
    kernel = Kernel(parameters)
    basis = spline_basis(points[:, GAP])
    correlation = basis @ (basis @ kernel.along_gap.value).T
    terms = LoadTerms(kernel.lengths, points[:, None], points)
    steady, varying = np.tensordot(kernel.amplitudes, terms.values, 1)
    noise = kernel.noise_terms(points)
    factor = cholesky(steady + correlation * varying + np.diag(noise.sum(axis=0)), lower=True)
    precision = _inverse(factor)
    weights = precision @ scores
    energy = np.vdot(weights, scores) + np.finfo(float).tiny
    value = len(points) / 2 * np.log(energy) + np.log(np.diag(factor)).sum()

    by_covariance = (precision - len(points) * (weights @ weights.T / energy)) / 2
    by_factor = np.array([by_covariance, by_covariance * correlation])
    by_correlation = basis.T @ (basis.T @ (by_covariance * varying)).T
    by_amplitude = by_factor.reshape(2, -1) @ terms.values.reshape(TERMS, -1).T
    gradient = [
        np.array([np.vdot(by_correlation, kernel.along_gap.slope())]),
        terms.length_gradient(np.tensordot(kernel.amplitudes.T, by_factor, 1)),
        (kernel.amplitudes * by_amplitude).ravel(),
        noise @ np.diag(by_covariance),
    ]
    return float(value), np.concatenate(gradient)


def tune(
    points: Floats, scores: Floats, rng: np.random.Generator, progress: Callable[[float], None]
) -> Kernel:
    """The likeliest kernel for `scores` (points, components) at `points`, sorted by gap."""
    blocks = _blocks(points[:, GAP], rng)
    # Scaled so that the optimiser's first step is of a sensible size.
    scale = 10 / sum(map(len, blocks))
    evaluations = 0

    def objective(parameters: Floats) -> tuple[float, Floats]:
        nonlocal evaluations
        evaluations += 1
        progress(min(evaluations / _EVALUATIONS, 1.0))
        parts = [misfit(parameters, points[block], scores[block]) for block in blocks]
        return scale * sum(part[0] for part in parts), scale * np.sum([p[1] for p in parts], axis=0)

    options = {"maxfun": _EVALUATIONS, "maxcor": 30, "ftol": 1e-6}
    best = minimize(objective, _START, jac=True, method="L-BFGS-B", bounds=_BOUNDS, options=options)
    return Kernel(best.x)


def _blocks(gaps: Floats, rng: np.random.Generator) -> list[Ints]:
    count = len(gaps)
    if count <= 1.6 * _BLOCK_RUNS:
        return [np.arange(count)]
    starts = [(count - _BLOCK_RUNS) * share // 5 for share in (1, 4)]
    stretches = [np.arange(start, start + _BLOCK_RUNS) for start in starts]
    return [*stretches, np.sort(rng.choice(count, _BLOCK_RUNS, replace=False))]
