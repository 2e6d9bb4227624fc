"""The best age at which to renew new blocks, from the one-year matrix alone.

Vega, Hu and Todd 2020, section 4.2. The matrix is used as counted, so ages are whole years, and a
B ratio of zero, for which no chain in continuous time exists, is like any other.
"""

import numpy as np
from msgspec import Struct

from twin.arrays import Floats
from twin.planning.renewal import cost_per_year
from twin.ratings import RatingScale

OLDEST_YEARS = 2_000
_UNIFORM_RATIOS = np.linspace(0.0, 1.0, 1_001)
# Keeping blocks until only this share is left is running them to failure.
_LAST_SURVIVAL = 1e-3


class AgeSpread(Struct, frozen=True, kw_only=True):
    """The best age in years, over B ratios from 0 to 1 that are all equally likely."""

    mean: float
    sd: float
    min: float
    p05: float
    p50: float
    p95: float
    max: float
    # The share of ratios at which no age is cheaper than waiting for failure.
    run_to_failure_share: float


class Interval(Struct, frozen=True, kw_only=True):
    years: float
    cost_per_year: float
    # What the best age saves against it, a year and as a share.
    saving_per_year: float
    saving: float


class CostCurve(Struct, frozen=True, kw_only=True):
    age_years: list[int]
    cost_per_year: list[float]
    failure_probability: list[float]
    # The least and the greatest cost at any B ratio.
    lowest_cost_per_year: list[float]
    highest_cost_per_year: list[float]


class AgePlan(Struct, frozen=True, kw_only=True):
    # If `run_to_failure`, the age that hardly any blocks reach.
    maintain_in_years: float
    cost_per_year: float
    run_to_failure: bool
    run_to_failure_cost_per_year: float
    b_ratio: float | None
    cost_ratio: float
    # Every cost is in the unit of this one.
    planned_cost: float
    paper: bool
    # None for a matrix that is taken as it stands.
    over_b_ratio: AgeSpread | None
    interval: Interval | None
    curve: CostCurve


def plan_age(
    scale: RatingScale,
    cost_ratio: float,
    b_ratio: float | None = None,
    *,
    planned_cost: float = 1.0,
    paper: bool = False,
    interval_years: float | None = None,
) -> AgePlan:
    """Without a B ratio, costs are the mean over all ratios. An interval is at least a year."""
    uncertain = scale.uninspected is not None
    ratios = _UNIFORM_RATIOS if uncertain else np.ones(1)
    over_ratios = slice(len(ratios))
    chosen = over_ratios if b_ratio is None else slice(-1, None)
    ratios = ratios if b_ratio is None else np.r_[ratios, b_ratio]
    matrices = np.array([scale.one_year(ratio) for ratio in ratios])
    survival = _survival(matrices, at_least_years=interval_years or 1)
    ages = np.arange(survival.shape[1])
    costs = planned_cost * _costs(survival, cost_ratio, paper)

    curve, left = costs[chosen].mean(axis=0), survival[chosen].mean(axis=0)
    best_ages, endless = _best_ages(costs, survival)
    age, is_endless = _best_ages(curve, left)
    best_age, run_to_failure = float(age), bool(is_endless)
    if paper:
        # The paper plans with the mean of the best ages, not with the best age for the mean cost.
        best_age, run_to_failure = float(best_ages[chosen].mean()), bool(endless[chosen].all())
    lives_years = _mean_lives_years(matrices[chosen], paper)
    failure_cost = float(np.mean(planned_cost * cost_ratio / lives_years))
    best_cost = failure_cost if run_to_failure else float(np.interp(best_age, ages[1:], curve[1:]))

    interval = None
    if interval_years is not None:
        cost = float(np.interp(interval_years, ages[1:], curve[1:]))
        interval = Interval(
            years=interval_years,
            cost_per_year=cost,
            saving_per_year=cost - best_cost,
            saving=1 - best_cost / cost,
        )
    # Far enough to show the cost rising again, or levelling out.
    farthest = max(2 * min(best_age, lives_years.mean()), 1.2 * (interval_years or 0), 20)
    shown = slice(1, int(max(farthest, 0 if run_to_failure else 1.2 * best_age)) + 1)
    return AgePlan(
        maintain_in_years=best_age,
        cost_per_year=best_cost,
        run_to_failure=run_to_failure,
        run_to_failure_cost_per_year=failure_cost,
        b_ratio=b_ratio,
        cost_ratio=cost_ratio,
        planned_cost=planned_cost,
        paper=paper,
        over_b_ratio=_spread(best_ages[over_ratios], endless[over_ratios]) if uncertain else None,
        interval=interval,
        curve=CostCurve(
            age_years=ages[shown].tolist(),
            cost_per_year=curve[shown].tolist(),
            failure_probability=(1 - left[shown]).tolist(),
            lowest_cost_per_year=costs[:, shown].min(axis=0).tolist(),
            highest_cost_per_year=costs[:, shown].max(axis=0).tolist(),
        ),
    )


def _survival(matrices: Floats, at_least_years: float) -> Floats:
    """(matrices, ages): the chance that new blocks have not failed."""
    standing = matrices[:, :-1, :-1]
    ratings = np.eye(standing.shape[1])[None, :1]
    columns = [np.ones(len(matrices))]
    while len(columns) <= OLDEST_YEARS and (
        columns[-1].max() > _LAST_SURVIVAL or len(columns) < at_least_years + 1
    ):
        ratings = ratings @ standing
        columns.append(ratings.sum(axis=(1, 2)))
    return np.transpose(columns)


def _costs(survival: Floats, cost_ratio: float, paper: bool) -> Floats:
    if not paper:
        return cost_per_year(np.arange(survival.shape[1], dtype=float), survival, cost_ratio)
    # The sum over ages 0 to t credits the blocks with up to a year that they never served.
    costs = (1 + (cost_ratio - 1) * (1 - survival)) / np.cumsum(survival, axis=-1)
    costs[:, 0] = np.inf
    return costs


def _best_ages(costs: Floats, survival: Floats) -> tuple[np.ndarray, np.ndarray]:
    """Along the last axis; and whether the cost is still falling when hardly any are left."""
    last = np.minimum((survival > _LAST_SURVIVAL).sum(axis=-1), survival.shape[-1] - 1)
    best = np.argmin(costs, axis=-1)
    return np.minimum(best, last), best >= last


def _mean_lives_years(matrices: Floats, paper: bool) -> Floats:
    standing = matrices[:, :-1, :-1]
    years_begun = np.linalg.inv(np.eye(standing.shape[1]) - standing)[:, 0].sum(axis=-1)
    return years_begun if paper else years_begun - 0.5


def _spread(ages: np.ndarray, endless: np.ndarray) -> AgeSpread:
    least, p05, p50, p95, most = np.quantile(ages, [0, 0.05, 0.5, 0.95, 1]).tolist()
    return AgeSpread(
        mean=float(ages.mean()),
        sd=float(ages.std()),
        min=least,
        p05=p05,
        p50=p50,
        p95=p95,
        max=most,
        run_to_failure_share=float(endless.mean()),
    )
