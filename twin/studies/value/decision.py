"""The best repair threshold without and with monitoring, and what the difference is worth.

The rule is to repair at the start of the first year whose hazard reaches a threshold. A threshold
chosen on some lives looks better on them than it is, so every life is scored here with a threshold
chosen on the others. All alternatives are scored on the same lives, and differences are taken life
by life, which removes most of their Monte Carlo error.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from twin.arrays import Flags, Floats, Ints
from twin.studies.value.reliability import Costs, hazard_rate, life_cycle_costs

FOLDS = 10
THRESHOLDS = 200


@dataclass(frozen=True)
class Figure:
    """A Monte Carlo mean and its standard error."""

    mean: float
    error: float


def average(values: Floats, weights: Floats | None = None) -> Figure:
    """The mean of independent draws, with importance weights if they have any."""
    count = len(values)
    share = np.full(count, 1 / count) if weights is None else weights / weights.sum()
    mean = float(share @ values)
    return Figure(mean, math.sqrt(np.sum((share * (values - mean)) ** 2) * count / (count - 1)))


class Priced(Protocol):
    """Sampled lives, in no particular order, and what they cost.

    A repair year runs from 0 to the number of years, which stands for no repair. Lives of one kind
    cannot be told apart without monitoring.
    """

    @property
    def weights(self) -> Floats: ...

    @property
    def kinds(self) -> Ints: ...

    def hazards(self, weights: Floats) -> Floats:
        """(kinds, years), without monitoring."""

    def common_costs(self, years: Ints, weights: Floats) -> Floats:
        """The mean cost of each rule, from its repair years (kinds, rules)."""

    def mean_costs(self, years: Ints, weights: Floats) -> Floats:
        """The mean cost of each rule, from its repair years (lives, rules)."""

    def paid(self, years: Ints) -> Floats:
        """Each life's cost, from its repair year."""

    def perfect(self) -> Floats:
        """Each life's cost, to someone who knows which life it is."""


@dataclass(frozen=True)
class Lives:
    """The paper's lives, in which one repair ends all risk."""

    interval: Floats  # (lives, years): each year's true probability of failure
    costs: Floats  # (lives, years + 1): the cost for a repair in each year, and for none
    weights: Floats  # (lives,): importance weights

    @classmethod
    def of(cls, interval: Floats, costs: Costs, weights: Floats | None = None) -> "Lives":
        weights = np.ones(len(interval)) if weights is None else weights
        return cls(interval, life_cycle_costs(interval, costs), weights)

    @property
    def kinds(self) -> Ints:
        return np.zeros(len(self.weights), dtype=np.int64)

    def hazards(self, weights: Floats) -> Floats:
        return hazard_rate(self.interval, weights)[np.newaxis]

    def common_costs(self, years: Ints, weights: Floats) -> Floats:
        return np.asarray((weights @ self.costs)[years[0]] / weights.sum())

    def mean_costs(self, years: Ints, weights: Floats) -> Floats:
        return np.asarray(weights @ np.take_along_axis(self.costs, years, axis=1) / weights.sum())

    def paid(self, years: Ints) -> Floats:
        return self.costs[np.arange(len(years)), years]

    def perfect(self) -> Floats:
        return np.asarray(self.costs.min(axis=1))


@dataclass(frozen=True)
class Policy:
    """The best threshold, and the curve on which it is the lowest point."""

    threshold: float  # infinite if it is best never to repair
    cost: Figure  # scored on lives that had no part in choosing the threshold
    thresholds: Floats
    curve: Floats  # the mean cost at each of `thresholds`


@dataclass(frozen=True)
class Prior:
    """The decision without monitoring, and the most that any monitoring could add."""

    policy: Policy
    hazards: Floats  # (kinds, years)
    repair_years: Ints  # (kinds,)
    no_repair_cost: Figure
    perfect_cost: Figure
    perfect_value: Figure  # the paper's VPPI, eq. 30

    @property
    def hazard(self) -> Floats:
        """Of the first kind, as is `repair_year`."""
        return np.asarray(self.hazards[0])

    @property
    def repair_year(self) -> int | None:
        year = int(self.repair_years[0])
        return year if year < len(self.hazard) else None


@dataclass(frozen=True)
class Monitored:
    policy: Policy
    value: Figure  # the paper's VoI, eq. 29
    repair_years: Ints  # (lives,), each by the threshold of the other folds
    paid: Floats  # (lives,), for comparing two kinds of monitoring on the same lives


def repair_years(hazard: Floats, thresholds: Floats) -> Ints:
    """(lives, thresholds): the first year whose hazard reaches each threshold, else `years`."""
    highest = np.maximum.accumulate(np.atleast_2d(hazard), axis=1)
    return np.array([np.searchsorted(row, thresholds) for row in highest])


def without_monitoring(lives: Priced) -> Prior:
    """The best threshold on the hazard of all lives together: one repair year for each kind."""
    kinds = lives.kinds
    chosen = np.empty_like(kinds)
    for scored in _folds(len(kinds)):
        *_, years, curve = _common_years(lives, lives.weights * ~scored)
        chosen[scored] = years[kinds[scored], _lowest(curve)]
    hazards, thresholds, years, curve = _common_years(lives, lives.weights)
    best, paid, perfect = _lowest(curve), lives.paid(chosen), lives.perfect()
    return Prior(
        policy=Policy(float(thresholds[best]), average(paid, lives.weights), thresholds, curve),
        hazards=hazards,
        repair_years=years[:, best],
        no_repair_cost=average(lives.paid(years[kinds, -1]), lives.weights),
        perfect_cost=average(perfect, lives.weights),
        perfect_value=average(paid - perfect, lives.weights),
    )


def with_monitoring(prior: Prior, lives: Priced, hazard: Floats) -> Monitored:
    """The best threshold on each life's own hazard, and the value of the information.

    `hazard[k, i]` is the hazard of life k between the years i and i + 1, given what was measured
    up to year i. Monitored lives are dear and unmonitored ones cheap, so `prior` should come from
    many more lives, drawn apart from these.

    Life by life, good monitoring costs nearly what perfect knowledge costs and poor monitoring
    nearly what none costs. The prior knows both means well, so the value is measured from the
    nearer. That too is chosen on the other folds: on the lives scored, it would bias the value.
    """
    weights, thresholds = lives.weights, candidate_thresholds(hazard)
    years = repair_years(hazard, thresholds)
    unmonitored, perfect = lives.paid(prior.repair_years[lives.kinds]), lives.perfect()
    chosen, from_perfect = np.empty_like(lives.kinds), np.zeros(len(years), dtype=bool)
    for scored in _folds(len(years)):
        others = weights * ~scored
        rule = years[:, _lowest(lives.mean_costs(years, others))]
        paid = lives.paid(rule)
        chosen[scored] = rule[scored]
        from_perfect[scored] = (
            average(perfect - paid, others).error < average(unmonitored - paid, others).error
        )
    paid, share = lives.paid(chosen), float(np.average(from_perfect, weights=weights))
    # Both anchors have the mean of the cost without monitoring.
    anchor = np.where(from_perfect, perfect + prior.perfect_value.mean, unmonitored)
    saving = average(anchor - paid, weights)
    value = Figure(saving.mean, math.hypot(saving.error, share * prior.perfect_value.error))
    anchor_error = share * prior.perfect_cost.error + (1 - share) * prior.policy.cost.error
    cost = Figure(prior.policy.cost.mean - saving.mean, math.hypot(saving.error, anchor_error))
    curve = lives.mean_costs(years, weights)
    policy = Policy(float(thresholds[_lowest(curve)]), cost, thresholds, curve)
    return Monitored(policy, value, chosen, paid)


def candidate_thresholds(hazard: Floats) -> Floats:
    """Thresholds spread evenly over the logarithm of the hazards that occur, and infinity."""
    positive = hazard[hazard > 0]
    if not positive.size:
        return np.array([np.inf])
    highest = positive.max()
    lowest = max(positive.min(), 1e-12 * highest)
    return np.append(np.geomspace(lowest, highest, THRESHOLDS), np.inf)


def _common_years(lives: Priced, weights: Floats) -> tuple[Floats, Floats, Ints, Floats]:
    """The hazards, the thresholds that lead to different years, those years and their costs."""
    hazards = lives.hazards(weights)
    thresholds = np.append(np.unique(np.maximum.accumulate(hazards, axis=1)), np.inf)
    years = repair_years(hazards, thresholds)
    return hazards, thresholds, years, lives.common_costs(years, weights)


def _folds(count: int) -> Iterator[Flags]:
    """Runs of neighbours, since a run of Sobol points is itself evenly spread."""
    if count < 2:
        raise ValueError("A threshold needs at least two lives: one to choose it, one to score it.")
    fold = np.arange(count) * min(FOLDS, count) // count
    return (fold == number for number in range(fold[-1] + 1))


def _lowest(curve: Floats) -> int:
    """The place of the lowest cost; of equal ones the last, which repairs least."""
    # A matrix product rounds equal columns differently.
    return int(np.flatnonzero(curve <= curve.min() * (1 + 1e-9))[-1])
