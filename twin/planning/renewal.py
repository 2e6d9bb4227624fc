"""Renewal of quoin blocks at least cost. Costs are in units of one planned repair.

Survival curves lie along the last axis and start at the present, `years[0] == 0`.
"""

import numpy as np

from twin.arrays import Floats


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


def _risk(survival: Floats, cost_ratio: float) -> Floats:
    return (cost_ratio - 1) * (1 - survival)


def _service_years(years: Floats, survival: Floats) -> Floats:
    service = np.zeros_like(survival)
    service[..., 1:] = np.cumsum((survival[..., 1:] + survival[..., :-1]) / 2 * np.diff(years), -1)
    return service
