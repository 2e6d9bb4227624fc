"""Simulated lives of the bridge, with and without monitoring, for the decision analysis."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial

import numpy as np

from twin.arrays import Floats
from twin.studies.bridge.deterioration import (
    LIFE_YEARS,
    YEARS,
    Capacity,
    Growth,
    failure_probability,
)
from twin.studies.bridge.monitoring import ModalData, Monitoring
from twin.studies.bridge.updating import Method, Posterior, normal_points, samples_by_year
from twin.studies.value.decision import Lives
from twin.studies.value.reliability import Costs, accumulated_failure, hazard_rate

_PRIOR_LIVES = 2**16
# Scour's cost comes from one life in 200, so the prior is sampled this much wider, with weights.
_WIDENING = 1.5
_SAMPLES = 128
LIVES_AT_ONCE = 50
# Below this chance of having failed, having survived says nothing about the damage.
_NEGLIGIBLE = 0.01

# The data of each life and year, from its ln D (lives, years, places).
Measure = Callable[[Floats, np.random.Generator], ModalData]


@dataclass(frozen=True)
class Sample:
    scores: Floats  # (lives, unknowns)
    interval: Floats  # (lives, years): the true probability of failure in each year
    weights: Floats  # (lives,), with a mean of 1

    def costed(self, costs: Costs) -> Lives:
        return Lives.of(self.interval, costs, self.weights)


@dataclass(frozen=True)
class Beliefs:
    """What monitoring makes of each life."""

    hazard: Floats  # (lives, years): of each year, from the data of the years before
    log_damage: Floats  # (lives, years, 3, places): the 5th, 50th and 95th percentile of the same


def prior_sample(growth: Growth, capacity: Capacity, rng: np.random.Generator) -> Sample:
    points = normal_points(_PRIOR_LIVES, growth.unknowns, rng)
    scores = _WIDENING * points
    weights = np.exp((points**2 - scores**2).sum(axis=1) / 2)
    parts = np.array_split(scores, 16)  # to bound the memory
    capacities = np.concatenate([capacity(growth.log_damage(part)) for part in parts])
    return Sample(scores, failure_probability(capacities), weights / weights.mean())


def lives_to_monitor(prior: Sample, count: int, rng: np.random.Generator) -> Sample:
    """Drawn in equal parts by probability, by risk, and by the root of the risk.

    Dear repairs pay only for the worst lives, and cheap ones for ordinary lives too.
    """
    risk = accumulated_failure(prior.interval)[:, -1] + np.finfo(float).tiny
    parts = prior.weights * risk ** np.array([[0], [0.5], [1]])
    chances = (parts / parts.sum(axis=1, keepdims=True)).mean(axis=0)
    drawn = rng.choice(len(chances), count, p=chances)
    weights = prior.weights[drawn] / chances[drawn]
    return Sample(prior.scores[drawn], prior.interval[drawn], weights / weights.mean())


@dataclass(frozen=True)
class Chain:
    """From a life's true growth to what its owner believes."""

    growth: Growth
    capacity: Capacity
    monitoring: Monitoring
    method: Method

    def posterior(self, data: ModalData) -> Posterior:
        """From data of the shape (lives, years)."""
        likelihoods = self.monitoring.log_likelihoods(data)
        return Posterior(self.growth, likelihoods, len(data.log_eigenvalues))

    def beliefs(self, posterior: Posterior, rng: np.random.Generator) -> Beliefs:
        hazard, percentiles = [], []
        by_year = samples_by_year(posterior, self.method, range(LIFE_YEARS), _SAMPLES, rng)
        for year, scores in enumerate(by_year):
            coming = self.growth.log_damage(scores, YEARS[year : year + 1])[:, :, 0]
            percentiles.append(np.quantile(coming, [0.05, 0.5, 0.95], axis=1).swapaxes(0, 1))
            interval = failure_probability(self.capacity(coming))
            rates = interval.mean(axis=1)
            for life in np.flatnonzero(interval.max(axis=1) * year > _NEGLIGIBLE):
                so_far = self.growth.log_damage(scores[life], YEARS[: year + 1])
                rates[life] = hazard_rate(failure_probability(self.capacity(so_far)))[-1]
            hazard.append(rates)
        return Beliefs(np.stack(hazard, axis=1), np.stack(percentiles, axis=1))


def monitor(
    chain: Chain,
    scores: Floats,
    measure: Measure,
    rng: np.random.Generator,
    progress: Callable[[float], None] = lambda share: None,
    map: Callable[..., Iterable[Beliefs]] = map,
    at_once: int = LIVES_AT_ONCE,
) -> Beliefs:
    """Follows each of the lives `scores` through its years of data."""
    batches = [scores[start : start + at_once] for start in range(0, len(scores), at_once)]
    tasks = zip(batches, rng.spawn(len(batches)), strict=True)
    done: list[Beliefs] = []
    for beliefs in map(partial(_batch, chain, measure), tasks):
        done.append(beliefs)
        progress(len(done) / len(batches))
    return Beliefs(
        np.concatenate([one.hazard for one in done]),
        np.concatenate([one.log_damage for one in done]),
    )


def _batch(chain: Chain, measure: Measure, task: tuple[Floats, np.random.Generator]) -> Beliefs:
    scores, rng = task
    return chain.beliefs(chain.posterior(measure(chain.growth.log_damage(scores), rng)), rng)
