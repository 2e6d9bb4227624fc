"""Renewal of quoin blocks at least cost. Costs are in units of one planned repair.

Survival curves lie along the last axis and start at the present, `years[0] == 0`.
"""

import numpy as np

from twin.arrays import Floats

# Waits whose costs differ by less than the worth of this much service are as good as each other.
# It grows with the life that is left, over which the costs are flat and little is known.
_TOLERANCE_YEARS, _TOLERANCE_SHARE = 0.05, 0.06
_MOST_RISK = 0.8


def cost_per_year(years: Floats, new_survival: Floats, cost_ratio: float) -> Floats:
    """The long-run cost of renewing blocks at each age, or at failure if that comes first.

    Equation 7 of Vega, Hu and Todd 2020. It is infinite at age zero.
    """
    with np.errstate(divide="ignore"):
        return (1 + _risk(new_survival, cost_ratio)) / _service_years(years, new_survival)


def best_wait_years(
    years: Floats, survival: Floats, cost_ratio: float, new_cost_per_year: Floats | float
) -> Floats:
    """How long to keep the blocks that are in place.

    Waiting risks an unplanned repair, and each year of service that it wins is worth what a year
    costs with new blocks. For new blocks the best wait is the age that minimises `cost_per_year`.
    """
    worth = np.asarray(new_cost_per_year)[..., None] * _service_years(years, survival)
    return years[np.argmin(_risk(survival, cost_ratio) - worth, axis=-1)]


def steady_wait_years(
    years: Floats, survival: Floats, cost_ratio: float, new_cost_per_year: float
) -> float:
    """`best_wait_years` for one curve, without its leaps from one time of the table to another.

    It is the mean of all waits that cost next to no more than the best. It fades to zero as the
    chance that the gate has failed already nears one half.
    """
    if survival[0] <= 0.5:
        return 0.0
    costs = _risk(survival, cost_ratio) - new_cost_per_year * _service_years(years, survival)
    middles = (years[1:] + years[:-1]) / 2
    fine = np.interp(np.arange(0, len(years) - 1, 0.25), np.arange(len(years)), years)
    slopes = np.interp((fine[1:] + fine[:-1]) / 2, middles, np.diff(costs) / np.diff(years))
    fine_costs = np.r_[0.0, np.cumsum(slopes * np.diff(fine))]
    # Where little is known the costs are flat for decades, and the least of them wanders. So no
    # wait counts that risks nearly the cost of a planned repair, or passes the median life.
    most_risk = min(_MOST_RISK / (cost_ratio - 1), 0.5)
    useful = np.clip(1 - (1 - np.interp(fine, years, survival) / survival[0]) / most_risk, 0, 1)
    fine_costs[useful == 0] = np.inf
    quartile_years = float(np.interp(0.25, 1 - survival, years))
    tolerance = (_TOLERANCE_YEARS + _TOLERANCE_SHARE * quartile_years) * new_cost_per_year
    weights = np.exp((fine_costs.min() - fine_costs) / tolerance) * np.gradient(fine) * useful
    wait_years = float(weights @ fine / weights.sum()) - _TOLERANCE_YEARS
    return max(wait_years, 0.0) * float(2 * survival[0] - 1)


def _risk(survival: Floats, cost_ratio: float) -> Floats:
    return (cost_ratio - 1) * (1 - survival)


def _service_years(years: Floats, survival: Floats) -> Floats:
    service = np.zeros_like(survival)
    service[..., 1:] = np.cumsum((survival[..., 1:] + survival[..., :-1]) / 2 * np.diff(years), -1)
    return service
