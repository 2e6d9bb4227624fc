"""`ratings fit`: the matrix of a table of inspections, for people and as JSON."""

from dataclasses import replace

import numpy as np
from msgspec import Struct

from schemas.errors import InputError
from services.files.block import Warn
from services.inspections.display import print_cells, print_matrix
from services.inspections.histories import Inspections
from services.text import printable
from twin.arrays import Flags, Floats
from twin.ratings.fit import fit_panel
from twin.ratings.panel import Assumptions, Histories, Moves, continues, in_whole_years

_FEW_INTERVALS = 20
# So many assets would not all begin at the best rating if inspectors had judged them.
_ASSETS_THAT_BEGIN_NEW = 30

Rows = list[list[float]]


class Fitted(Struct, kw_only=True):
    ratings: list[str]
    order_stated: bool
    transition: Rows
    standard_error: Rows
    p05: Rows
    p95: Rows
    rates_per_year: Rows | None
    misclassification: Rows | None
    observed: list[list[int]]
    minus_2_log_likelihood: float
    assumptions: Assumptions
    assets: int
    inspections: int
    intervals: int
    median_interval_years: float
    repairs: int
    unrated_rows: int
    worsenings: int
    improvements: int
    settings: str | None = None


def assume(
    histories: Histories,
    moves: Moves | None,
    misclassification: bool,
    exact_failures: bool,
    true_first: bool | None,
) -> Assumptions:
    if true_first is None:
        firsts = histories.rating[np.unique(histories.asset, return_index=True)[1]]
        true_first = len(firsts) >= _ASSETS_THAT_BEGIN_NEW and not firsts.any()
    # A skipped rating and an inspector's error look alike.
    moves = moves or ("next-or-failure" if misclassification else "any")
    # Not every one-year matrix has rates. Where whole years allow it, none is ruled out.
    yearly = moves == "any" and not exact_failures and in_whole_years(histories)
    true_first &= misclassification
    return Assumptions(moves, misclassification, exact_failures, true_first, yearly)


def fit_inspections(
    table: Inspections, assumptions: Assumptions, order_stated: bool, warn: Warn
) -> Fitted:
    size, histories = len(table.ratings), table.histories
    seen, rating = np.unique(histories.rating, return_inverse=True)
    if assumptions.exact_failures and seen[-1] != size - 1:
        assumptions = replace(assumptions, exact_failures=False)
    histories = replace(histories, rating=rating)
    goes_on, steps = continues(histories, len(seen), assumptions), np.diff(rating, prepend=0)
    if not (steps[goes_on] > 0).any():
        raise InputError(
            f"{table.path} has no transitions to a worse rating if {table.ratings[0]} is best. "
            "List the ratings best first with --order, and check that --time runs forwards."
        )
    fit = fit_panel(histories, goes_on, len(seen), assumptions)

    def widened(matrix: Floats, unseen: Floats) -> Floats:
        """A rating of --order that nobody gave has no part in the fit."""
        full = unseen.astype(matrix.dtype)
        full[seen] = 0
        full[np.ix_(seen, seen)] = matrix
        return full

    same, none = np.eye(size), np.zeros((size, size))
    observed = widened(fit.observed.astype(float), none).astype(int)
    p05, p95, error = (widened(each, none) for each in (fit.p05, fit.p95, fit.standard_error))
    for row in np.flatnonzero(~observed[:-1].any(axis=1)):
        p05[row], p95[row, row:], error[row, row:] = 0.0, 1.0, 0.5
    p05[-1, -1] = p95[-1, -1] = 1.0
    assets = len(np.unique(histories.asset))
    fitted = Fitted(
        ratings=table.ratings,
        order_stated=order_stated,
        transition=widened(fit.transition, same).tolist(),
        standard_error=error.tolist(),
        p05=p05.tolist(),
        p95=p95.tolist(),
        rates_per_year=(
            None if fit.rates_per_year is None else (widened(fit.rates_per_year, none) + 0).tolist()
        ),
        misclassification=(
            widened(fit.misclassification, same).tolist() if assumptions.misclassification else None
        ),
        observed=observed.tolist(),
        minus_2_log_likelihood=-2 * fit.log_likelihood,
        assumptions=assumptions,
        assets=assets,
        inspections=len(rating),
        intervals=int(goes_on.sum()),
        median_interval_years=float(np.median(np.diff(histories.years)[goes_on[1:]])),
        repairs=_repairs(histories, goes_on, len(seen) - 1),
        unrated_rows=table.unrated_rows,
        worsenings=int((steps[histories.follows] > 0).sum()),
        improvements=int((steps[histories.follows] < 0).sum()),
    )
    for doubt in _doubts(fitted, fit.converged):
        warn(f"{table.path}: {doubt}")
    return fitted


def _repairs(histories: Histories, goes_on: Flags, worst: int) -> int:
    """A failure that is listed again ends a spell too, and is no repair."""
    rating = histories.rating
    again = (rating[1:] == worst) & (rating[:-1] == worst) & ~histories.repaired[1:]
    return int(((np.diff(histories.asset) == 0) & ~goes_on[1:] & ~again).sum())


def _doubts(fitted: Fitted, converged: bool) -> list[str]:
    doubts = [] if converged else ["the search stopped short of the likeliest matrix."]
    for row, (rating, counts) in enumerate(zip(fitted.ratings[:-1], fitted.observed, strict=False)):
        if not sum(counts):
            doubts.append(f"no interval begins in rating {rating}, so its row is not known.")
        elif not sum(counts[row + 1 :]):
            doubts.append(
                f"row {rating} has no transitions to a worse rating ({sum(counts):,} intervals)."
            )
        elif sum(counts) < _FEW_INTERVALS:
            doubts.append(f"row {rating} rests on only {sum(counts)} interval(s).")
        elif not counts[row]:
            doubts.append(
                f"rating {rating} never lasts to the next inspection, so its row is rough."
            )
    if fitted.improvements > fitted.worsenings:
        doubts.append("the ratings improve more often than they worsen. --order is best first.")
    return doubts


def order_in_words(fitted: Fitted) -> str:
    source = "as stated" if fitted.order_stated else "inferred; --order states another"
    return (
        f"Ratings, best first: {printable(', '.join(fitted.ratings))} ({source}). They "
        f"worsen {fitted.worsenings:,} times and improve {fitted.improvements:,} times."
    )


def print_fitted(fitted: Fitted) -> None:
    print(
        f"{fitted.inspections:,} inspections of {fitted.assets:,} assets give "
        f"{fitted.intervals:,} intervals, typically of "
        f"{fitted.median_interval_years:.2g} year(s).\n"
        f"Left out: {fitted.repairs:,} with a repair, and {fitted.unrated_rows:,} unrated row(s)."
    )
    print(order_in_words(fitted))
    print_matrix("One-year matrix, from row to column", fitted.ratings, fitted.transition)
    print_cells(
        "90% intervals",
        fitted.ratings,
        lambda i, j: f"{fitted.p05[i][j]:.3f}-{fitted.p95[i][j]:.3f}" if j >= i else "",
    )
    if fitted.misclassification is not None:
        title = "Inspectors' errors, from true rating to reported"
        print_matrix(title, fitted.ratings, fitted.misclassification)
        first = "true" if fitted.assumptions.true_first else "fallible, like the others"
        print(f"\nMoves: {fitted.assumptions.moves}. Each first rating is taken as {first}.")
    print(f"\n-2 log likelihood: {fitted.minus_2_log_likelihood:.2f}")
