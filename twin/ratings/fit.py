"""The one-year matrix that makes inspection histories likeliest, and how well they fix it."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize
from scipy.special import ndtri

from twin.arrays import Flags, Floats, Ints
from twin.ratings.likelihood import Likelihood
from twin.ratings.panel import Assumptions, Histories, gather

_Z = float(ndtri(0.95))
# A rating that is always gone by the next inspection has no likeliest rate, so there is a limit.
_MOST_MOVES_IN_AN_INTERVAL, _MOST_ODDS = 10.0, 1_000.0
_FIRST_ERROR, _MOST_ERROR = 0.05, 0.45
_MOST_FIRST_WEIGHT = 100.0
_STEP = 1e-7


@dataclass(frozen=True)
class PanelFit:
    """Matrices are (ratings, ratings), from row to column, best rating first."""

    transition: Floats
    standard_error: Floats
    p05: Floats
    p95: Floats
    # None for a chain in yearly steps.
    rates_per_year: Floats | None
    # P(seen | true), by true rating.
    misclassification: Floats
    # Pairs of successive inspections, over whatever interval.
    observed: Ints
    log_likelihood: float
    converged: bool


def fit_panel(
    histories: Histories, goes_on: Flags, size: int, assumptions: Assumptions
) -> PanelFit:
    """`goes_on` is what `panel.continues` gives, and is true somewhere."""
    ends = np.flatnonzero(goes_on)
    before, after = histories.rating[ends - 1], histories.rating[ends]
    years = histories.years[ends] - histories.years[ends - 1]
    observed = np.bincount(before * size + after, minlength=size * size).reshape(size, size)
    exposure_years = np.bincount(before, years, size) + np.median(years)

    spells = gather(histories, goes_on, hidden=assumptions.misclassification)
    likelihood = Likelihood(spells, size, assumptions)
    start, most, effort = _first_guess(likelihood, observed, exposure_years, np.median(years))

    # The square root of a count has the same variance whatever its size, and a root has no
    # boundary at zero, where the rates of moves that never happen end up.
    def in_roots(roots: Floats) -> tuple[float, Floats]:
        value, gradient = likelihood(roots**2 / effort)
        return value, 2 * roots * gradient / effort

    reach = np.sqrt(most * effort)
    result = minimize(
        in_roots,
        np.sqrt(np.minimum(start, most / 2) * effort),
        jac=True,
        method="L-BFGS-B",
        bounds=np.column_stack([-reach, reach]),
        options={"ftol": 1e-14, "gtol": 1e-6, "maxiter": 2_000, "maxcor": 30},
    )
    best = result.x**2 / effort
    rates, errors, _ = likelihood.unpack(best)
    transition = likelihood.one_year(best)
    error = _standard_error(likelihood, best, effort)
    p05, p95 = _interval(transition, error)
    converged = bool(np.abs(result.jac[np.abs(result.x) < reach]).max(initial=0) < 0.05)
    per_year = None if assumptions.yearly else rates
    return PanelFit(transition, error, p05, p95, per_year, errors, observed, -result.fun, converged)


def _first_guess(
    likelihood: Likelihood, observed: Ints, exposure_years: Floats, usual_years: float
) -> tuple[Floats, Floats, Floats]:
    """For each parameter: a start, a limit, and the effort that turns it into a count."""
    moves, errors, firsts = likelihood.moves, likelihood.errors, likelihood.firsts
    rows = np.indices(moves.shape)[0]
    commonest = likelihood.first_counts.max()
    parts = [
        (
            ((observed + 0.5) / exposure_years[:, None])[moves],
            _MOST_ODDS if likelihood.yearly else _MOST_MOVES_IN_AN_INTERVAL / usual_years,
            exposure_years[rows[moves]],
        ),
        (_FIRST_ERROR, _MOST_ERROR, observed.sum(axis=1)[rows[errors]] + 1.0),
        ((likelihood.first_counts[firsts] + 0.5) / commonest, _MOST_FIRST_WEIGHT, commonest),
    ]
    start, most, effort = np.hstack([np.array(np.broadcast_arrays(*part)) for part in parts])
    return start, most, effort


def _covariance(likelihood: Likelihood, best: Floats, effort: Floats) -> Floats:
    """The inverse of the observed information."""
    _, slope = likelihood(best)
    steps = 1e-5 * np.sqrt(best * effort + 1) / effort
    curvature = np.array([likelihood(best + step)[1] - slope for step in np.diag(steps)])
    curvature /= steps[:, None]
    # At a rate of zero the likelihood has a slope instead of a peak, and that limits the rate.
    information = (curvature + curvature.T) / 2 + np.diag(slope**2)
    values, vectors = np.linalg.eigh(information / np.outer(effort, effort))
    vectors = vectors / effort[:, None]
    return vectors / np.maximum(np.abs(values), 1e-12) @ vectors.T


def _standard_error(likelihood: Likelihood, best: Floats, effort: Floats) -> Floats:
    """Of each entry of the one-year matrix, by the delta method."""
    moved = np.array([likelihood.one_year(best + step) for step in _STEP * np.eye(len(best))])
    changes = (moved - likelihood.one_year(best)) / _STEP
    covariance = _covariance(likelihood, best, effort)
    variance = np.einsum("aij,ab,bij->ij", changes, covariance, changes, optimize=True)
    error = np.sqrt(variance.clip(0.0, 0.25))
    error[-1] = 0.0
    return error


def _interval(share: Floats, error: Floats) -> tuple[Floats, Floats]:
    """Wilson's, for the number of trials that has this error, so that it suits rare moves too."""
    per_trial = error**2 / np.maximum(share * (1 - share), np.maximum(error, 1e-300))
    pull = _Z**2 * per_trial
    half = np.sqrt(pull * share * (1 - share) + pull**2 / 4)
    low, high = (share + pull / 2 + np.multiply.outer([-1, 1], half)) / (1 + pull)
    # A move that never happens can still be fitted a little above zero, which Wilson's rules out.
    low, high = np.minimum(low, share - _Z * error), np.maximum(high, share + _Z * error)
    return low.clip(0.0, 1.0), high.clip(0.0, 1.0)
