"""The best repair threshold without and with monitoring, and what the difference is worth.

The rule is to repair at the start of the first year whose hazard reaches a threshold. A threshold
chosen on some lives looks better on them than it is, so every life is scored here with a threshold
chosen on the others. All alternatives are scored on the same lives, and differences are taken life
by life, which removes most of their Monte Carlo error.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import numpy.typing as npt

from twin.arrays import Floats
from twin.studies.value.reliability import Costs, hazard_rate, life_cycle_costs

FOLDS = 10
THRESHOLDS = 200


@dataclass(frozen=True)
class Figure:
    """A Monte Carlo mean and its standard error."""

    mean: float
    error: float

    def __sub__(self, other: "Figure") -> "Figure":
        """The difference of two figures from independent samples."""
        return Figure(self.mean - other.mean, math.hypot(self.error, other.error))


def average(values: Floats, weights: Floats | None = None) -> Figure:
    """The mean of independent draws, with importance weights if they have any."""
    count = len(values)
    share = np.full(count, 1 / count) if weights is None else weights / weights.sum()
    mean = float(share @ values)
    return Figure(mean, math.sqrt(np.sum((share * (values - mean)) ** 2) * count / (count - 1)))


@dataclass(frozen=True)
class Lives:
    """Sampled lives of a structure, in no particular order."""

    interval: Floats  # (lives, years): each year's true probability of failure
    costs: Floats  # (lives, years + 1): the cost for a repair in each year, and for none
    weights: Floats  # (lives,): importance weights

    @classmethod
    def of(cls, interval: Floats, costs: Costs, weights: Floats | None = None) -> "Lives":
        weights = np.ones(len(interval)) if weights is None else weights
        return cls(interval, life_cycle_costs(interval, costs), weights)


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
    hazard: Floats  # (years,)
    repair_year: int | None
    no_repair_cost: Figure
    perfect_cost: Figure
    perfect_value: Figure  # the paper's VPPI, eq. 30


@dataclass(frozen=True)
class Monitored:
    policy: Policy
    value: Figure  # the paper's VoI, eq. 29
    repair_years: npt.NDArray[np.intp]  # (lives,), where `years` stands for no repair


def repair_years(hazard: Floats, thresholds: Floats) -> npt.NDArray[np.intp]:
    """(lives, thresholds): the first year whose hazard reaches each threshold, else `years`."""
    highest = np.maximum.accumulate(np.atleast_2d(hazard), axis=1)
    return np.array([np.searchsorted(row, thresholds) for row in highest])


def without_monitoring(lives: Lives) -> Prior:
    """The best threshold on the hazard of all lives together: one repair year for them all."""
    paid = np.empty(len(lives.costs))
    for scored in _folds(len(paid)):
        *_, years, curve = _common_years(lives, lives.weights * ~scored)
        paid[scored] = lives.costs[scored, years[_lowest(curve)]]
    hazard, thresholds, years, curve = _common_years(lives, lives.weights)
    best = _lowest(curve)
    perfect = lives.costs.min(axis=1)
    return Prior(
        policy=Policy(float(thresholds[best]), average(paid, lives.weights), thresholds, curve),
        hazard=hazard,
        repair_year=int(years[best]) if years[best] < len(hazard) else None,
        no_repair_cost=average(lives.costs[:, -1], lives.weights),
        perfect_cost=average(perfect, lives.weights),
        perfect_value=average(paid - perfect, lives.weights),
    )


def with_monitoring(prior: Prior, lives: Lives, hazard: Floats) -> Monitored:
    """The best threshold on each life's own hazard, and the value of the information.

    `hazard[k, i]` is the hazard of life k between the years i and i + 1, given what was measured
    up to year i. Monitored lives are dear and unmonitored ones cheap, so `prior` should come from
    many more lives, drawn apart from these.
    """
    thresholds = candidate_thresholds(hazard)
    years = repair_years(hazard, thresholds)
    table = np.take_along_axis(lives.costs, years, axis=1)
    curve = lives.weights @ table / lives.weights.sum()
    best = _lowest(curve)
    value, cost = _value_and_cost(prior, lives, table)
    policy = Policy(float(thresholds[best]), cost, thresholds, curve)
    return Monitored(policy, value, years[:, best])


def _value_and_cost(prior: Prior, lives: Lives, table: Floats) -> tuple[Figure, Figure]:
    """Measured from the cost of no monitoring or of perfect knowledge, whichever is nearer.

    Life by life, good monitoring costs nearly what perfect knowledge costs and poor monitoring
    nearly what none costs, and the prior knows both means well. Like the threshold, the nearer one
    is chosen on the other folds: chosen on the lives scored, it would bias the value.
    """
    unmonitored = lives.costs[:, -1 if prior.repair_year is None else prior.repair_year]
    perfect = lives.costs.min(axis=1)
    saving, from_perfect = np.empty(len(table)), np.zeros(len(table), dtype=bool)
    for scored in _folds(len(table)):
        others = lives.weights * ~scored
        paid = table[:, _lowest(others @ table)]
        nearer = average(perfect - paid, others).error < average(unmonitored - paid, others).error
        saving[scored] = ((perfect if nearer else unmonitored) - paid)[scored]
        from_perfect[scored] = nearer
    share = float(np.average(from_perfect, weights=lives.weights))
    gain = average(saving + from_perfect * prior.perfect_value.mean, lives.weights)
    value = Figure(gain.mean, math.hypot(gain.error, share * prior.perfect_value.error))
    anchor_error = share * prior.perfect_cost.error + (1 - share) * prior.policy.cost.error
    return value, Figure(prior.policy.cost.mean - gain.mean, math.hypot(gain.error, anchor_error))


def candidate_thresholds(hazard: Floats) -> Floats:
    """Thresholds spread evenly over the logarithm of the hazards that occur, and infinity."""
    positive = hazard[hazard > 0]
    if not positive.size:
        return np.array([np.inf])
    highest = positive.max()
    return np.append(
        np.geomspace(max(positive.min(), 1e-12 * highest), highest, THRESHOLDS), np.inf
    )


def _common_years(
    lives: Lives, weights: Floats
) -> tuple[Floats, Floats, npt.NDArray[np.intp], Floats]:
    """The hazard, the thresholds that lead to different years, those years and their mean costs."""
    hazard = hazard_rate(lives.interval, weights)
    thresholds = np.append(np.unique(np.maximum.accumulate(hazard)), np.inf)
    years = repair_years(hazard, thresholds)[0]
    return hazard, thresholds, years, (weights @ lives.costs)[years] / weights.sum()


def _folds(count: int) -> Iterator[npt.NDArray[np.bool_]]:
    """Runs of neighbours, since a run of Sobol points is itself evenly spread."""
    if count < 2:
        raise ValueError("A threshold needs at least two lives: one to choose it, one to score it.")
    fold = np.arange(count) * min(FOLDS, count) // count
    return (fold == number for number in range(fold[-1] + 1))


def _lowest(curve: Floats) -> int:
    """The place of the lowest cost; of equal ones the last, which repairs least."""
    return len(curve) - 1 - int(np.argmin(curve[::-1]))
