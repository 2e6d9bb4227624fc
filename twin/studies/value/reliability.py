"""From the chance of failure in each year to the hazard rate and the cost of a life.

Follows Kamariotis, Chatzi and Straub (2022), sections 4 and 5, for any structure. `interval`
has the shape (lives, years): column i is the probability that a life fails between the years i
and i + 1 if it stands at year i (their eq. 11).
"""

from dataclasses import dataclass

import numpy as np

from twin.arrays import Floats


@dataclass(frozen=True)
class Costs:
    repair: float
    failure: float
    discount_rate: float = 0.02  # a year, compounded yearly

    def discount(self, years: Floats) -> Floats:
        return np.asarray((1.0 + self.discount_rate) ** -years)


def survival(interval: Floats) -> Floats:
    """The probability of standing at the years 0 to `years`: one column more than `interval`."""
    standing = np.cumprod(1.0 - interval, axis=-1)
    return np.concatenate([np.ones_like(standing[..., :1]), standing], axis=-1)


def first_failure(interval: Floats) -> Floats:
    """The probability of failing in each year and not before.

    A product, because differences of eq. 12 would round small probabilities away.
    """
    return survival(interval)[..., :-1] * interval


def accumulated_failure(interval: Floats) -> Floats:
    """The probability of having failed by the end of each year (eq. 12)."""
    return np.cumsum(first_failure(interval), axis=-1)


def hazard_rate(interval: Floats, weights: Floats | None = None) -> Floats:
    """Each year's probability of failure given survival so far, over all lives (eqs. 15 and 19).

    `weights` is (lives,), or (beliefs, lives) for one row of hazards for each belief, and need
    not be normalised. Where no life survives, the hazard is 1.
    """
    weights = np.ones(len(interval)) if weights is None else weights
    standing = survival(interval)[:, :-1]
    failing, exposed = weights @ (standing * interval), weights @ standing
    return np.asarray(np.divide(failing, exposed, out=np.ones_like(failing), where=exposed > 0))


def life_cycle_costs(interval: Floats, costs: Costs) -> Floats:
    """The expected discounted cost of each life for a repair in each year (eqs. 22 and 24).

    Column t is a repair at year t, which ends all risk; the last column is no repair. A failure
    is paid at the end of its year. As in the paper, a planned repair is paid even by a life that
    has failed before it.
    """
    discount = costs.discount(np.arange(interval.shape[1] + 1.0))
    table = np.zeros((len(interval), len(discount)))
    table[:, 1:] = np.cumsum(costs.failure * discount[1:] * first_failure(interval), axis=1)
    table[:, :-1] += costs.repair * discount[:-1]
    return table
