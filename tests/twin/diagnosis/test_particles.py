from itertools import product

import numpy as np
import pytest
from scipy.special import logsumexp
from scipy.stats import multivariate_normal, norm

from twin.diagnosis import growth
from twin.diagnosis.belief import PARTICLE_COUNT
from twin.diagnosis.particles import Measurement, Particles, resample, update

CELLS = 451
GAPS_CM = np.arange(CELLS, dtype=float)


def parent(error_covariance):
    means = np.zeros((1, len(error_covariance)))
    return Particles(np.zeros(1, dtype=int), np.zeros(1), means, error_covariance)


def histogram(particles, cells):
    return np.bincount(particles.cells, particles.weights, cells)


@pytest.mark.parametrize("noise_ue", [3.0, 60.0])
@pytest.mark.parametrize("seed", range(3))
def test_follows_exact_grid_integration_over_irregular_steps_with_missing_gauges(seed, noise_ue):
    random = np.random.default_rng(seed)
    modelled = 100 * np.tanh((GAPS_CM[:, None] - [40, 120, 200, 280, 360]) / 70)
    particles, transition = parent(np.zeros((1, 1))), growth.first_belief(CELLS, 8.0)[None]
    forecast, true_cm = transition[0], 60.0
    thinned = 0
    for _ in range(40):
        given = random.random(5) < 0.7
        given[random.integers(5)] = True
        observed = (modelled[round(true_cm)] + noise_ue * random.standard_normal(5))[given]
        exact = np.log(forecast) + norm.logpdf(observed, modelled[:, given], noise_ue).sum(axis=1)
        exact = np.exp(exact - logsumexp(exact))

        count = given.sum()
        measurement = Measurement(
            observed, modelled[:, given], np.zeros((count, 1)), noise_ue**2 * np.eye(count)
        )
        particles = update(particles, transition, measurement)
        # Thinning moves at most one particle's share of the probability past any gap.
        assert np.abs(np.cumsum(histogram(particles, CELLS) - exact)).max() < 1 / PARTICLE_COUNT

        thinned += len(particles.cells) > PARTICLE_COUNT
        particles = resample(particles, PARTICLE_COUNT, random)
        years = random.choice([1e-4, 0.01, 1 / 12, 0.5])
        true_cm += 25 * years
        transition = growth.transition(particles.cells, CELLS, years)
        forecast = exact @ growth.transition(np.arange(CELLS), CELLS, years)
    assert thinned


def test_lasting_errors_match_a_sum_over_every_path_with_the_full_covariance():
    random = np.random.default_rng(5)
    cells, steps = 6, 4
    modelled = np.arange(cells)[:, None] * [1.0, -0.6] + 0.2 * random.standard_normal((cells, 2))
    effects = 1 + 0.3 * random.standard_normal((steps, 2, 2)) * np.eye(2) - (1 - np.eye(2))
    errors, noise = np.diag([0.8, 0.5]) ** 2, 0.7**2 * np.eye(2)
    move = np.exp(-2.0 * np.abs(np.arange(cells) - np.arange(cells)[:, None] - 0.3))
    move /= move.sum(axis=1, keepdims=True)
    observed = modelled[[2, 2, 3, 3]] + effects @ [0.6, -0.4] + random.normal(0, 0.7, (steps, 2))

    particles, transition = parent(errors), np.full((1, cells), 1 / cells)
    for step in range(steps):
        measurement = Measurement(observed[step], modelled, effects[step], noise)
        particles = update(particles, transition, measurement)
        transition = move[particles.cells]

    stacked = effects.reshape(-1, 2)
    joint = multivariate_normal(cov=stacked @ errors @ stacked.T + np.kron(np.eye(steps), noise))
    exact, forgetful = np.zeros(cells), np.zeros(cells)
    for path in map(np.array, product(range(cells), repeat=steps)):
        chance, residuals = move[path[:-1], path[1:]].prod(), observed - modelled[path]
        exact[path[-1]] += chance * joint.pdf(residuals.ravel())
        forgetful[path[-1]] += chance * norm.pdf(residuals, scale=0.7).prod()
    exact, forgetful = exact / exact.sum(), forgetful / forgetful.sum()
    # Merging offspring keeps two moments of the errors, so it is close but not exact.
    assert np.abs(histogram(particles, cells) - exact).max() < 0.02
    assert np.abs(forgetful - exact).max() > 0.1


def test_weights_survive_a_likelihood_that_underflows():
    measurement = Measurement(np.array([1e6]), GAPS_CM[:, None], np.zeros((1, 1)), np.eye(1))
    particles = update(parent(np.zeros((1, 1))), np.full((1, CELLS), 1 / CELLS), measurement)
    assert histogram(particles, CELLS)[-1] == pytest.approx(1)


def test_resampling_is_unbiased_and_keeps_the_total():
    random = np.random.default_rng(0)
    weights = random.dirichlet(np.full(30, 0.4))
    many = Particles(np.arange(30), np.log(weights), np.zeros((30, 1)), np.zeros((1, 1)))
    draws = [resample(many, 8, random) for _ in range(4000)]
    assert {len(few.cells) for few in draws} == {8}
    kept = np.array([histogram(few, 30) for few in draws])
    np.testing.assert_allclose(kept.sum(axis=1), 1)
    np.testing.assert_allclose(kept.mean(axis=0), weights, atol=0.003)
