"""What a gate's blocks cost, if every repair and every failure brings new ones that wear again.

In the paper one repair ends all risk. Quoin blocks do not outlast their gate, and under that rule
renewing them at once would look like a cure. So a life here is one cycle, with a discounted cost c
and a discount d to its end. All that is to come then costs

    new blocks:      N = E[c] / (1 - E[d])
    present blocks:  E[c] + E[d] * N

That is not a mean over lives. A life's share in it is the total plus its first-order effect on the
total, so that the shares have the right mean and standard error (the delta method).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from twin.arrays import Floats, Ints
from twin.studies.value.reliability import Costs, hazard_rate


@dataclass(frozen=True)
class Cycles:
    """Lives of the present blocks, counted from today, and of new ones, counted from their start.

    If the present blocks are new, all are of one kind. Either way the last kind is new blocks.
    """

    # (lives,): it fails between this year and the next. `years` stands for any later failure.
    failure_years: Ints
    kinds: Ints
    years: int
    costs: Costs

    @cached_property
    def weights(self) -> Floats:
        return np.ones(len(self.kinds))

    def hazards(self, weights: Floats) -> Floats:
        counts = self._counts(weights)
        hazards = hazard_rate(np.eye(self.years + 1, self.years), counts)
        # A year that no sampled life reaches must not set off a repair.
        standing = counts[:, ::-1].cumsum(axis=1)[:, :0:-1]
        return np.where(standing > 0, hazards, 0.0)

    def common_costs(self, years: Ints, weights: Floats) -> Floats:
        counts = self._counts(weights)
        kinds, failure_years = np.nonzero(counts)
        merged = Cycles(failure_years, kinds, self.years, self.costs)
        return merged.mean_costs(years[kinds], counts[kinds, failure_years])

    def mean_costs(self, years: Ints, weights: Floats) -> Floats:
        cost, discount = (self._shares(weights) @ part for part in self._cycle(years))
        return np.asarray(cost[0] + discount[0] * cost[-1] / (1 - discount[-1]))

    def paid(self, years: Ints) -> Floats:
        cost, discount = (part[:, 0] for part in self._cycle(years[:, np.newaxis]))
        shares = self._shares(self.weights)
        mean_discount = shares @ discount
        onward = cost + discount * (shares[-1] @ cost) / (1 - mean_discount[-1])
        means = shares @ onward
        # How many cycles of each kind are to come, each discounted to its start.
        cycles = np.eye(len(shares))[0]
        cycles[-1] += mean_discount[0] / (1 - mean_discount[-1])
        leverage = len(years) * cycles @ shares
        return np.asarray(means[0] + leverage * (onward - means[self.kinds]))

    def perfect(self) -> Floats:
        """Repairs at the start of the year of failure, unless the failure itself is cheaper."""
        rules = self.failure_years, np.full_like(self.failure_years, self.years)
        return min(map(self.paid, rules), key=np.mean)

    def failed(self, years: Ints) -> Floats:
        """1 for each life that fails before its repair year."""
        return (self.failure_years < self._possible(years[:, np.newaxis])[:, 0]).astype(float)

    def _possible(self, years: Ints) -> Ints:
        """New blocks serve for a year at least."""
        return np.maximum(years, (self.kinds == self.kinds.max())[:, np.newaxis])

    def _cycle(self, years: Ints) -> tuple[Floats, Floats]:
        """A failure is paid, and the blocks renewed, at the end of its year."""
        years, failure_years = self._possible(years), self.failure_years[:, np.newaxis]
        discounts = self.costs.discount(np.arange(self.years + 1.0))
        failed = failure_years < years
        # What happens beyond the last year is too far off to count.
        discount = discounts[np.minimum(years, failure_years + 1)] * (failed | (years < self.years))
        return discount * np.where(failed, self.costs.failure, self.costs.repair), discount

    def _shares(self, weights: Floats) -> Floats:
        """(kinds, lives), each row summing to one."""
        own = weights * (self.kinds == np.arange(self.kinds.max() + 1)[:, np.newaxis])
        return np.asarray(own / own.sum(axis=1, keepdims=True))

    def _counts(self, weights: Floats) -> Floats:
        """(kinds, years + 1): the weight of each year of failure."""
        size = self.years + 1
        cells = self.kinds * size + self.failure_years
        counts = np.bincount(cells, weights, (self.kinds.max() + 1) * size)
        return counts.astype(float).reshape(-1, size)
