"""Tempered sequential Monte Carlo.

Particles start from the prior and pass through the densities prior × likelihood^β, with β rising
from 0 to 1 in steps that each keep half of the effective sample. After each step they are
resampled and moved by Metropolis-Hastings, until they have forgotten where they stood. The mean
weights multiply up to the evidence.

The prior is uniform on the unit cube. The moves work on its normal scores, which have no edges.
Particles move in batches of a fixed size, each with a seed of its own, so it makes no difference
how many processes share the batches.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import brentq
from scipy.special import logsumexp, ndtr

from twin.arrays import Floats

Map = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]
Progress = Callable[[float], None]
LogLikelihood = Callable[[Floats], Floats]

_BATCH = 100
_KEPT_SHARE = 0.5
_MOVES_A_ROUND = 6
# Rounds end once no coordinate is correlated by more than this with where it was resampled.
_FORGOTTEN = 0.4
_MOST_ROUNDS, _MOST_LAST_ROUNDS = 5, 20
_TAIL_FREEDOM = 8


@dataclass(frozen=True)
class Sample:
    shares: Floats  # (particles, dimensions), of equal weight
    log_likelihoods: Floats
    log_evidence: float
    stages: int
    evaluations: int
    # Whether the last moves took the particles away from their ancestors.
    mixed: bool


@dataclass(frozen=True)
class _Batch:
    scores: Floats
    # None until the particles have been weighed for the first time.
    log_likelihoods: Floats | None
    beta: float
    population: Floats
    seed: int


def sample(
    log_likelihood: LogLikelihood,
    dimensions: int,
    particles: int,
    rng: np.random.Generator,
    map_: Map = map,
    progress: Progress = lambda share: None,
) -> Sample:
    """`log_likelihood` takes points (n, dimensions) of the unit cube, and is finite on it."""
    mover = _Mover(log_likelihood)

    def move(scores: Floats, logs: Floats | None, beta: float) -> tuple[Floats, Floats]:
        parts = [slice(start, start + _BATCH) for start in range(0, particles, _BATCH)]
        seeds = rng.integers(2**63, size=len(parts)).tolist()
        batches = [
            _Batch(scores[part], None if logs is None else logs[part], beta, scores, seed)
            for part, seed in zip(parts, seeds, strict=True)
        ]
        moved, moved_logs = zip(*map_(mover, batches), strict=True)
        return np.concatenate(moved), np.concatenate(moved_logs)

    scores, logs = move(rng.standard_normal((particles, dimensions)), None, 0.0)
    betas, log_evidence, rounds, memory = [0.0], 0.0, 0, 0.0
    while betas[-1] < 1:
        betas.append(_next_beta(betas[-1], logs))
        beta, log_weights = betas[-1], (betas[-1] - betas[-2]) * logs
        log_evidence += float(logsumexp(log_weights) - np.log(particles))
        ancestors = _resample(log_weights, rng)
        scores, logs = scores[ancestors], logs[ancestors]
        start = scores
        for _ in range(_MOST_ROUNDS if beta < 1 else _MOST_LAST_ROUNDS):
            scores, logs = move(scores, logs, beta)
            rounds, memory = rounds + 1, _memory(start, scores)
            if memory < (_FORGOTTEN if beta < 1 else _FORGOTTEN / 2):
                break
        # β grows by about the same factor in every stage.
        progress(1 - np.log(beta) / np.log(betas[1]) if beta < 1 else 1.0)
    evaluations = particles * (1 + rounds * _MOVES_A_ROUND)
    mixed = memory < 1.5 * _FORGOTTEN
    return Sample(ndtr(scores), logs, log_evidence, len(betas) - 1, evaluations, mixed)


def _next_beta(beta: float, logs: Floats) -> float:
    def surplus(log_step: float) -> float:
        weights = np.exp(np.exp(log_step) * (logs - logs.max()))
        return float(weights.sum() ** 2 / (weights @ weights) / len(logs) - _KEPT_SHARE)

    longest = np.log(1 - beta)
    if surplus(longest) >= 0:
        return 1.0
    return beta + float(np.exp(brentq(surplus, -200, longest, xtol=1e-6)))


def _resample(log_weights: Floats, rng: np.random.Generator) -> np.ndarray:
    cumulative = np.cumsum(np.exp(log_weights - log_weights.max()))
    marks = (rng.random() + np.arange(len(cumulative))) / len(cumulative)
    return np.searchsorted(cumulative, marks * cumulative[-1])


def _memory(before: Floats, after: Floats) -> float:
    before, after = before - before.mean(axis=0), after - after.mean(axis=0)
    sizes = np.sqrt((before**2).sum(axis=0) * (after**2).sum(axis=0))
    return float(((before * after).sum(axis=0) / np.maximum(sizes, 1e-300)).max())


@dataclass(frozen=True)
class _Mover:
    log_likelihood: LogLikelihood

    def __call__(self, batch: _Batch) -> tuple[Floats, Floats]:
        scores, logs = batch.scores, batch.log_likelihoods
        if logs is None:
            return scores, self.log_likelihood(ndtr(scores))
        rng = np.random.default_rng(batch.seed)
        for number in range(_MOVES_A_ROUND):
            propose = _draw_afresh if number % 2 else _step_along_a_pair
            proposed, log_odds = propose(scores, batch.population, rng)
            proposed_logs = self.log_likelihood(ndtr(proposed))
            log_odds += batch.beta * (proposed_logs - logs)
            log_odds += ((scores**2).sum(axis=1) - (proposed**2).sum(axis=1)) / 2
            taken = -rng.standard_exponential(len(scores)) < log_odds
            scores = np.where(taken[:, None], proposed, scores)
            logs = np.where(taken, proposed_logs, logs)
        return scores, logs


def _draw_afresh(
    scores: Floats, population: Floats, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """From a Student's t with the population's mean and spread: best for a single smooth peak."""
    count, dimensions = scores.shape
    mean = population.mean(axis=0)
    root = np.linalg.cholesky(np.atleast_2d(np.cov(population.T)) + 1e-12 * np.eye(dimensions))
    drawn = rng.standard_normal(scores.shape)
    drawn /= np.sqrt(rng.chisquare(_TAIL_FREEDOM, (count, 1)) / _TAIL_FREEDOM)
    present = np.linalg.solve(root, (scores - mean).T).T
    tails = [np.log1p((points**2).sum(axis=1) / _TAIL_FREEDOM) for points in (drawn, present)]
    return mean + drawn @ root.T, (_TAIL_FREEDOM + dimensions) / 2 * (tails[0] - tails[1])


def _step_along_a_pair(
    scores: Floats, population: Floats, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """By a part of the distance between two particles: it follows ridges and hops between peaks."""
    count, dimensions = scores.shape
    one, other = population[rng.integers(len(population), size=(2, count))]
    lengths = np.minimum(np.exp(rng.uniform(-2.3, 0.3, (count, 1))), 1.0)
    # Half of the steps change only a few coordinates, and can then be longer.
    few = rng.random((count, 1)) < 0.5
    changed = rng.random(scores.shape) < np.where(few, 2 / dimensions, 1.0)
    return scores + np.where(few, 2, 1) * lengths * changed * (one - other), np.zeros(count)
