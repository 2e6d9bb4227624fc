"""The posterior of the growth law, year by year, for many lives at once (section 3.2).

Each year's data depend on the scores only through that year's damage, so the likelihood of a life
is a sum of tabulated functions. Both methods start each year from the result of the year before.
"""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.stats import norm, qmc

from twin.arrays import Floats, Ints
from twin.studies.bridge.deterioration import YEARS, Growth
from twin.studies.bridge.grid import Splines

Method = Literal["laplace", "mcmc"]
METHODS: tuple[Method, ...] = ("laplace", "mcmc")

_DIFFERENCE = 1e-3  # in ln D
_NEWTON_STEPS, _HALVINGS = 30, 12
# Of the squared Newton step, in standard deviations of the posterior.
_CONVERGED = 1e-3
# Data may widen the prior where they contradict it, but a saddle must not count as a summit.
_LEAST_PRECISION = 0.25
# In standard deviations of the prior. A longer one may land where more damage changes nothing.
_LONGEST_STEP = 1.0
_ADAPTATIONS, _STEPS_BETWEEN = 6, 10


@dataclass(frozen=True)
class Posterior:
    """Of each of several lives, given its data up to some year."""

    growth: Growth
    likelihoods: Splines  # each year of the first life, then of the second
    lives: int

    def log_density(self, lives: Ints, scores: Floats, year: int) -> Floats:
        """(lives, points), of `scores` (lives, points, unknowns)."""
        log_damage = self.growth.log_damage(scores, YEARS[:year])
        data = self.likelihoods.at(self._functions(lives, year), log_damage).sum(axis=-1)
        return data - (scores**2).sum(axis=-1) / 2

    def expansion(self, lives: Ints, scores: Floats, year: int) -> tuple[Floats, Floats, Floats]:
        """The log density at `scores` (lives, unknowns), its gradient and its negative Hessian."""
        places = self.growth.grid.places
        unit, pairs = np.eye(places), list(itertools.combinations(range(places), 2))
        shifts = [np.zeros(places), *unit, *-unit, *(unit[i] + unit[j] for i, j in pairs)]
        log_damage = self.growth.log_damage(scores, YEARS[:year])[:, None]
        shifted = log_damage + _DIFFERENCE * np.array(shifts)[:, None]
        values = self.likelihoods.at(self._functions(lives, year), shifted).swapaxes(1, 2)
        centre, up, down, both = np.split(values, [1, 1 + places, 1 + 2 * places], axis=-1)

        first = (up - down) / (2 * _DIFFERENCE)
        second = (up + down - 2 * centre)[..., None] * unit
        for pair, (i, j) in enumerate(pairs):
            mixed = both[..., pair] - up[..., i] - up[..., j] + centre[..., 0]
            second[..., i, j] = second[..., j, i] = mixed
        slopes = self.growth.slopes(YEARS[:year])
        bends = np.einsum("tpi,tqj->tpqij", slopes, slopes) / _DIFFERENCE**2
        return (
            centre.sum(axis=(1, 2)) - (scores**2).sum(axis=1) / 2,
            np.tensordot(first, slopes, 2) - scores,
            np.eye(scores.shape[1]) - np.tensordot(second, bends, 3),
        )

    def _functions(self, lives: Ints, year: int) -> Ints:
        return lives[:, None, None] * (len(self.likelihoods) // self.lives) + np.arange(year)


def samples_by_year(
    posterior: Posterior, method: Method, years: Sequence[int], count: int, rng: np.random.Generator
) -> Iterator[Floats]:
    """(lives, count, unknowns) for each of the rising `years`. `count` is a power of two."""
    if method == "mcmc":
        yield from adaptive_mcmc(posterior, years, count, rng)
        return
    points = normal_points(count, posterior.growth.unknowns, rng)
    for mode, root in laplace(posterior, years):
        yield mode[:, None] + points @ root.swapaxes(1, 2)


def normal_points(count: int, unknowns: int, rng: np.random.Generator) -> Floats:
    """Scrambled Sobol points of the standard normal law."""
    uniform = qmc.Sobol(unknowns, seed=rng).random(count)
    # A point may be exactly 0; this is half of the sequence's resolution.
    return np.asarray(norm.ppf(uniform + 2.0**-31))


def laplace(posterior: Posterior, years: Sequence[int]) -> Iterator[tuple[Floats, Floats]]:
    """The most probable scores (lives, unknowns), and a square root of their covariance."""
    unknowns = posterior.growth.unknowns
    mode, root = np.zeros((posterior.lives, unknowns)), np.zeros((posterior.lives, *[unknowns] * 2))
    # Through every year, since a leap from the prior over many years' data may miss the summit.
    for year in range(years[-1] + 1):
        moving = np.arange(posterior.lives)
        for _ in range(_NEWTON_STEPS):
            density, gradient, hessian = posterior.expansion(moving, mode[moving], year)
            precisions, axes = np.linalg.eigh(hessian)
            root[moving] = axes / np.sqrt(np.maximum(precisions, _LEAST_PRECISION))[:, None]
            whitened = np.einsum("lij,li->lj", root[moving], gradient)
            step = np.einsum("lij,lj->li", root[moving], whitened)
            far = (whitened**2).sum(axis=1) > _CONVERGED
            mode[moving[~far]] += step[~far]
            moving, step, density = moving[far], step[far], density[far]
            if not len(moving):
                break
            mode[moving] += _uphill(posterior, moving, mode[moving], step, density, year)
        if year in years:
            yield mode.copy(), root.copy()


def _uphill(
    posterior: Posterior, lives: Ints, start: Floats, step: Floats, density: Floats, year: int
) -> Floats:
    """The steps, each halved until it gains."""
    step = step / np.maximum(np.linalg.norm(step, axis=1, keepdims=True) / _LONGEST_STEP, 1)
    losing = np.arange(len(lives))
    for _ in range(_HALVINGS):
        tried = posterior.log_density(lives[losing], (start + step)[losing, None], year)[:, 0]
        losing = losing[tried < density[losing]]
        if not len(losing):
            break
        step[losing] /= 2
    return step


def adaptive_mcmc(
    posterior: Posterior, years: Sequence[int], count: int, rng: np.random.Generator
) -> Iterator[Floats]:
    """Adaptive Metropolis (Haario, Saksman and Tamminen 2001), with several chains for each life.

    The proposal takes its covariance from the chains' recent states. It is frozen before any state
    is kept, so what is kept comes from a plain Metropolis chain.
    """
    lives, unknowns = np.arange(posterior.lives), posterior.growth.unknowns
    chains = max(count // 16, 8)
    state = rng.standard_normal((len(lives), chains, unknowns))
    root = np.tile(np.eye(unknowns), (len(lives), 1, 1))

    def walk(density: Floats, year: int, steps: int) -> Floats:
        visited = []
        for _ in range(steps):
            jumps = rng.standard_normal(state.shape) @ root.swapaxes(1, 2)
            proposed = state + 2.38 / np.sqrt(unknowns) * jumps
            proposed_density = posterior.log_density(lives, proposed, year)
            taken = proposed_density - density > -rng.standard_exponential(density.shape)
            state[taken], density[taken] = proposed[taken], proposed_density[taken]
            visited.append(state.copy())
        return np.stack(visited, axis=2)

    for before, year in itertools.pairwise([0, *years]):
        density = posterior.log_density(lives, state, year)
        # The more new data, the further the chains have to go.
        for _ in range(_ADAPTATIONS + 2 * (year - before - 1)):
            recent = walk(density, year, _STEPS_BETWEEN).reshape(len(lives), -1, unknowns)
            recent -= recent.mean(axis=1, keepdims=True)
            covariance = recent.swapaxes(1, 2) @ recent / recent.shape[1]
            root = np.asarray(np.linalg.cholesky(covariance + 1e-8 * np.eye(unknowns)), float)
        kept = walk(density, year, unknowns * count // chains)[:, :, unknowns - 1 :: unknowns]
        yield kept.reshape(len(lives), count, unknowns)
