from itertools import pairwise

import numpy as np
import pytest
from numpy.polynomial.hermite_e import hermegauss
from scipy.optimize import minimize
from scipy.stats import multivariate_normal, norm

from twin.studies.network.variational import Posterior, fit


def vague(inputs, hidden, rng, noise=None):
    """Deviations so wide that every term of the gradient counts."""
    sizes = Posterior.initial(inputs, hidden, rng).sizes
    count = sum((low + 1) * high for low, high in pairwise(sizes))
    parameters = np.array([rng.normal(0, 0.4, count), rng.uniform(-2.5, -1.3, count)])
    return Posterior(sizes, parameters, noise)


@pytest.mark.parametrize(
    ("hidden", "noise"), [((), None), ((5,), None), ((4, 3), None), ((5,), 0.7)]
)
def test_the_gradient_is_that_of_finite_differences(hidden, noise):
    rng = np.random.default_rng(0)
    posterior = vague(3, hidden, rng, noise)
    inputs, targets = rng.standard_normal((7, 3)), rng.standard_normal(7)

    def loss(parameters):
        moved = Posterior(posterior.sizes, parameters, noise)
        return moved.loss(inputs, targets, 11, np.random.default_rng(1))

    here = posterior.parameters
    steps = 1e-6 * np.eye(here.size).reshape(-1, *here.shape)
    differences = [(loss(here + step)[0] - loss(here - step)[0]) / 2e-6 for step in steps]
    assert loss(here)[1].ravel() == pytest.approx(differences, rel=1e-5, abs=1e-7)


def test_drawing_the_sums_gives_the_bound_that_drawing_the_weights_does():
    rng = np.random.default_rng(2)
    posterior, reading, target, draws = vague(3, (4,), rng), np.array([1.0, -2, 0.5]), 0.3, 100_000
    means, deviations = posterior.parameters[0], np.exp(posterior.parameters[1])
    weights = rng.normal(means, deviations, (draws, len(means)))
    first, second = weights[:, :16].reshape(-1, 4, 4), weights[:, 16:].reshape(-1, 5, 2)
    units = np.tanh(reading @ first[:, :3] + first[:, 3])
    mean, log_deviation = (np.einsum("du,duo->do", units, second[:, :4]) + second[:, 4]).T
    divergence = (norm.logpdf(weights, means, deviations) - norm.logpdf(weights)).sum(axis=1)
    losses = divergence / 10 - norm.logpdf(target, mean, np.exp(log_deviation))

    rows = np.tile(reading, (draws, 1))
    loss, _ = posterior.loss(rows, np.full(draws, target), 10, rng)
    assert loss == pytest.approx(losses.mean(), abs=6 * losses.std() / np.sqrt(draws))
    drawn, _ = posterior.draw(rows, rng)
    levels = [0.05, 0.5, 0.95]
    assert np.quantile(drawn, levels) == pytest.approx(np.quantile(mean, levels), abs=0.015)


def test_without_a_hidden_layer_the_fit_is_the_closed_form_of_linear_regression():
    rng = np.random.default_rng(3)
    inputs = rng.standard_normal((12, 3)) @ [[1, 0.6, 0], [0, 0.8, 0], [0, 0, 0.15]]
    design = np.c_[inputs, np.ones(12)]
    targets = rng.normal(design @ [1.0, -0.7, 1.5, 0.4], 0.5)
    batch = np.tile(inputs, (20, 1)), np.tile(targets, 20)
    fitted = fit(Posterior.initial(3, (), rng, noise=0.5), lambda: batch, 12, 4_000, rng)

    # The best independent normals have the exact means, and the precision's diagonal.
    precision = np.eye(4) + design.T @ design / 0.25
    ((means, log_deviations),) = fitted.layers(fitted.parameters)
    exact = np.linalg.solve(precision, design.T @ targets / 0.25)
    assert means[:, 0] == pytest.approx(exact, abs=0.01)
    assert np.exp(log_deviations[:, 0]) == pytest.approx(np.diag(precision) ** -0.5, rel=0.04)
    # The second output meets no data, so it is back at the prior.
    assert np.r_[means[:, 1], log_deviations[:, 1]] == pytest.approx(np.zeros(8), abs=0.01)

    evidence = multivariate_normal.logpdf(targets, cov=design @ design.T + 0.25 * np.eye(12))
    shortfall = (np.log(np.diag(precision)).sum() - np.linalg.slogdet(precision)[1]) / 2
    loss, _ = fitted.loss(np.tile(inputs, (10_000, 1)), np.tile(targets, 10_000), 12, rng)
    assert -12 * loss == pytest.approx(evidence - shortfall, abs=0.08)


def test_with_a_hidden_unit_the_fit_is_the_optimum_that_quadrature_finds():
    rng = np.random.default_rng(4)
    x = np.linspace(-3, 3, 25)
    y = rng.normal(1.5 * np.tanh(x - 0.5) + 0.3, 0.3)
    nodes, shares = hermegauss(40)

    def negative_bound(values):
        means, variances = values[:4], np.exp(2 * values[4:])
        spread = np.sqrt(variances[0] * x**2 + variances[1])
        unit = np.tanh(means[0] * x + means[1] + spread * nodes[:, None])
        squares = (y - means[2] * unit - means[3]) ** 2 + variances[2] * unit**2 + variances[3]
        misfit = (shares / shares.sum() @ squares).sum() / (2 * 0.3**2)
        return misfit + np.sum(means**2 + variances - np.log(variances)) / 2

    best = minimize(negative_bound, [1, 0, 1, 0, -2, -2, -2, -2]).x
    batch = np.tile(x, 10)[:, None], np.tile(y, 10)
    fitted = fit(Posterior.initial(1, (1,), rng, noise=0.3), lambda: batch, 25, 4_000, rng)
    means, log_deviations = np.hstack([layer[..., 0] for layer in fitted.layers(fitted.parameters)])
    # A tanh is odd, so either sign of the unit will do.
    means[:3] *= np.sign(means[0])
    assert means == pytest.approx(best[:4], abs=0.01)
    assert log_deviations == pytest.approx(best[4:], abs=0.05)
