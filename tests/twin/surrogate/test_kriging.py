"""Each fast routine against scikit-learn, or a slow and obvious one."""

import numpy as np
import pytest
from scipy.optimize import approx_fprime
from scipy.stats import multivariate_normal
from sklearn.gaussian_process import GaussianProcessRegressor, kernels

from tests.twin.surrogate.toy import toy_runs, trained
from twin.surrogate import variance
from twin.surrogate.calibration import calibrate, node_weights
from twin.surrogate.kernel import GAP, PARAMETERS, Kernel, Scaling
from twin.surrogate.screening import screen
from twin.surrogate.training import train
from twin.surrogate.tuning import misfit
from twin.surrogate.variance import KrigingVariance

KERNEL = Kernel(np.random.default_rng(0).uniform(-1.5, 0, PARAMETERS))
SHARED_GAPS_CM = np.linspace(0, 400, 12)


def points_of(runs, like=None):
    like = like or runs
    return Scaling.of(like.gap_cm, like.loads).points(runs.gap_cm, runs.loads)


def sorted_runs(count, **options):
    return screen(toy_runs(count, **options))[0]


def scikit_learn(kernel, points, targets, queries):
    """The mean at the queries and its variance, with noise, under the same covariance."""
    everything = np.vstack([points, queries])
    covariance = kernel.between(everything, everything)
    by_number = kernels.PairwiseKernel(
        metric=lambda a, b, gamma: covariance[int(a[0]), int(b[0])], gamma_bounds="fixed"
    )
    noise, query_noise = np.split(kernel.noise_terms(everything).sum(axis=0), [len(points)])
    known, asked = np.split(np.arange(len(everything))[:, None], [len(points)])
    process = GaussianProcessRegressor(by_number, alpha=noise).fit(known, targets)
    mean, deviation = process.predict(asked, return_std=True)
    return mean, deviation.reshape(len(queries), -1)[:, 0] ** 2 + query_noise


def test_the_covariance_is_the_sum_of_materns_that_it_claims_to_be():
    points = points_of(toy_runs(40))
    gap, up, down, contrast, warmth = points.T[:, :, None]
    lengths = KERNEL.lengths

    def matern(length, a, b=None):
        return kernels.Matern(length, nu=2.5)(a, b)

    same_up, same_down, across = (matern(lengths[1], *of) for of in ([up], [down], [up, down]))
    heat, line_up, line_down = (
        contrast * contrast.T,
        matern(lengths[2], up),
        matern(lengths[3], down),
    )
    terms = [
        np.ones_like(heat),
        same_up + same_down - across - across.T,
        same_up,
        same_down,
        *(heat * line for line in (1, line_up, line_down, line_up * line_down)),
        warmth * warmth.T,
        matern(lengths[4:], points[:, 1:]),
    ]
    steady, varying = np.tensordot(KERNEL.amplitudes, terms, 1)
    np.testing.assert_allclose(KERNEL.load_factors(points[:, None], points), [steady, varying])
    # Carrying the correlation on splines smooths it a little.
    along_gap = (KERNEL.between(points, points) - steady) / varying
    np.testing.assert_allclose(along_gap, matern(lengths[0], gap), atol=2e-3)


def test_the_misfit_is_the_gaussian_likelihood_and_its_gradient_is_right():
    runs = sorted_runs(30)
    points, scores = points_of(runs), runs.strain_ue[:, :3] / 100

    def slow(parameters):
        covariance = Kernel(parameters).of_runs(points)
        scale = np.mean(scores * np.linalg.solve(covariance, scores))
        return -multivariate_normal(cov=scale * covariance).logpdf(scores.T).mean()

    value, gradient = misfit(KERNEL.parameters, points, scores)
    other = KERNEL.parameters[::-1]
    assert value - misfit(other, points, scores)[0] == pytest.approx(
        slow(KERNEL.parameters) - slow(other)
    )
    np.testing.assert_allclose(gradient, approx_fprime(KERNEL.parameters, slow, 1e-6), atol=1e-4)


def test_predictions_are_those_of_scikit_learn():
    surrogate, runs, asked = (
        trained(noise_ue=1.0).surrogate,
        sorted_runs(150, noise_ue=1.0),
        toy_runs(20, 1),
    )
    fit = surrogate.fit
    scores = (runs.strain_ue - fit.mean_ue) @ fit.components.T
    mean, _ = scikit_learn(Kernel(fit.parameters), points_of(runs), scores, points_of(asked, runs))
    np.testing.assert_allclose(
        surrogate.predict(asked.gap_cm, asked.loads), mean @ fit.components + fit.mean_ue, atol=1e-4
    )


def test_the_curve_along_the_gap_is_the_prediction_at_each_gap():
    surrogate, gaps_cm = trained().surrogate, np.linspace(-30, 450, 97)
    for loads in toy_runs(4, 1).loads:
        one_by_one = surrogate.predict(gaps_cm, np.tile(loads, (len(gaps_cm), 1)))
        np.testing.assert_allclose(
            surrogate.strain_along_gap(loads, gaps_cm), one_by_one, atol=1e-4
        )


@pytest.mark.parametrize(("window_runs", "most_excess"), [(450, 1e-6), (60, 0.25)])
def test_the_variance_is_exact_for_a_short_table_and_never_too_small_for_a_long_one(
    monkeypatch, window_runs, most_excess
):
    monkeypatch.setattr(variance, "WINDOW_RUNS", window_runs)
    runs = sorted_runs(150)
    points, queries = points_of(runs), points_of(toy_runs(30, 1), runs)
    _, exact = scikit_learn(KERNEL, points, runs.strain_ue, queries)
    excess = list(map(KrigingVariance(KERNEL, points).at, queries)) / exact - 1
    assert excess.min() > -1e-6
    assert excess.mean() < most_excess


@pytest.mark.parametrize("gaps_cm", [None, SHARED_GAPS_CM], ids=["own gaps", "shared gaps"])
def test_held_out_errors_and_variances_are_those_of_fitting_again(gaps_cm):
    runs = sorted_runs(40, noise_ue=1.0, gaps_cm=gaps_cm)
    training = train(runs)
    fit, points = training.surrogate.fit, points_of(runs)
    kernel, centred_ue = Kernel(fit.parameters), runs.strain_ue - fit.mean_ue
    errors_ue, variances = [], []
    for gap in np.unique(points[:, GAP]):
        out = points[:, GAP] == gap
        kept_ue = centred_ue[~out] @ fit.components.T @ fit.components
        mean_ue, left = scikit_learn(kernel, points[~out], kept_ue, points[out])
        errors_ue.append(centred_ue[out] - mean_ue)
        variances.extend(left)
    np.testing.assert_allclose(KrigingVariance(kernel, points).held_out(), variances, rtol=1e-4)
    inner_ue, reported = np.vstack(errors_ue[1:-1]), training.report.held_out.overall
    assert reported.runs == len(inner_ue)
    assert reported.rmse_ue == pytest.approx(np.sqrt(np.mean(inner_ue**2)), rel=1e-4)
    assert reported.largest_ue == pytest.approx(np.abs(inner_ue).max(), rel=1e-4)


def test_a_runs_own_error_has_no_part_in_the_band_that_it_is_tested_against():
    rng = np.random.default_rng(0)
    gaps, regimes, ratios = rng.random(40), rng.integers(0, 3, 40), rng.chisquare(1, (40, 2))
    _, fair = calibrate(gaps, regimes, ratios)
    for run in range(40):
        others = np.arange(40) != run
        factors, _ = calibrate(gaps[others], regimes[others], ratios[others])
        np.testing.assert_allclose(fair[run], node_weights(gaps[run]) @ factors[regimes[run]])
