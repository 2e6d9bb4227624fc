import numpy as np
import pytest
from scipy.stats import kstest

from twin.studies.bridge.deterioration import GROWTH, YEARS
from twin.studies.bridge.updating import METHODS, Posterior, laplace, samples_by_year


def linear_case():
    """Each year measures ln D at both places with correlated normal errors."""
    growth, rng = GROWTH["corrosion"], np.random.default_rng(1)
    noise = np.array([[0.09, 0.05], [0.05, 0.16]])
    seen = growth.log_damage(np.array([1.0, -0.5, -1.2, 0.8]))
    seen += rng.multivariate_normal([0, 0], noise, len(seen))
    apart = growth.grid.log_damage - seen[:, None]
    table = -np.einsum("tgp,pq,tgq->tg", apart, np.linalg.inv(noise), apart) / 2

    # Bayesian regression on ln t, in ln A and B, with the paper's prior.
    variance = np.log(1 + 0.4**2)
    mean = np.tile([np.log(0.506) - variance / 2, 0.5], 2)
    sd = np.tile([np.sqrt(variance), 0.075], 2)
    rows = np.vstack([np.kron(np.eye(2), [1, np.log(year)]) for year in YEARS[:20]])
    weights = np.kron(np.eye(20), np.linalg.inv(noise))
    covariance = np.linalg.inv(np.diag(sd**-2) + rows.T @ weights @ rows)
    shift = covariance @ rows.T @ weights @ (seen[:20].ravel() - rows @ mean)
    posterior = Posterior(growth, growth.grid.splines(table), 1)
    return posterior, shift / sd, covariance / np.outer(sd, sd)


def test_laplace_is_exact_for_a_normal_posterior():
    posterior, mean, covariance = linear_case()
    *_, (mode, root) = laplace(posterior, range(21))
    assert mode[0] == pytest.approx(mean, abs=2e-3)
    assert root[0] @ root[0].T == pytest.approx(covariance, abs=2e-3)


def test_mcmc_finds_a_normal_posterior():
    posterior, mean, covariance = linear_case()
    *_, (scores,) = samples_by_year(posterior, "mcmc", [10, 20], 4096, np.random.default_rng(0))
    whitened = np.linalg.solve(np.linalg.cholesky(covariance), (scores - mean).T)
    assert whitened.mean(axis=1) == pytest.approx(np.zeros(4), abs=0.12)
    assert np.cov(whitened) == pytest.approx(np.eye(4), abs=0.15)


@pytest.mark.parametrize(("method", "year"), [("mcmc", 8), ("mcmc", 40), ("laplace", 40)])
def test_scour_agrees_with_a_grid_posterior(chains, method, year):
    """The grid's likelihood comes from the eigenvalues themselves, and not from splines."""
    chain, rng = chains["scour"], np.random.default_rng(2)
    growth = chain.growth
    data = chain.monitoring.with_noise(growth.log_damage(np.array([[0.7, 0.9]])), rng)
    line = np.linspace(-4.5, 4.5, 301)
    grid = np.stack(np.meshgrid(line, line), axis=-1).reshape(-1, 2)
    log_damage = growth.log_damage(grid, YEARS[:year])[..., 0]
    knots = np.linspace(-9, 5, 281)
    exact = 2 * np.log(2 * np.pi * chain.monitoring.bridge.modes(np.exp(knots)[:, None], 6)[0])
    misfit = (grid**2).sum(axis=1)
    for seen, column in zip(data.log_eigenvalues[0], log_damage.T, strict=False):
        misfit += np.interp(column, knots, (((seen - exact) / 0.02) ** 2).sum(axis=1))
    weights = np.exp((misfit.min() - misfit) / 2)
    mean, covariance = np.average(grid, 0, weights), np.cov(grid.T, aweights=weights, ddof=0)

    ((scores,),) = samples_by_year(chain.posterior(data), method, [year], 4096, rng)
    whitened = np.linalg.solve(np.linalg.cholesky(covariance), (scores - mean).T)
    assert whitened.mean(axis=1) == pytest.approx(np.zeros(2), abs=0.15)
    assert np.cov(whitened) == pytest.approx(np.eye(2), abs=0.15)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("kind", ["scour", "corrosion"])
def test_the_truth_is_spread_evenly_over_the_posterior(chains, kind, method):
    chain, rng = chains[kind], np.random.default_rng(3)
    growth, year = chain.growth, {"scour": 25, "corrosion": 10}[kind]
    truth = rng.standard_normal((200, growth.unknowns))
    data = chain.monitoring.with_noise(growth.log_damage(truth, YEARS[:year]), rng)
    *_, scores = samples_by_year(chain.posterior(data), method, [year - 1, year], 128, rng)

    final = growth.log_damage(scores, YEARS[-1:])[:, :, 0]
    ranks = (final < growth.log_damage(truth, YEARS[-1:])).mean(axis=1).ravel()
    assert np.mean(abs(ranks - 0.5) <= 0.45) == pytest.approx(0.9, abs=0.06)
    assert kstest(ranks, "uniform").statistic < 0.14
    # The prior, too, would be calibrated.
    assert final.std(axis=1).mean() < 0.7 * growth.log_damage(truth)[:, -1].std()
