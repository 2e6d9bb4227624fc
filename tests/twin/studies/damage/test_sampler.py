"""The sampler against posteriors that are known in closed form."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtri

from twin.studies.damage.sampler import sample


def test_a_linear_gaussian_posterior_and_its_evidence():
    rng = np.random.default_rng(1)
    design = rng.normal(size=(12, 5)) * 20
    design[:, 1] = design[:, 0] + rng.normal(size=12)
    data = design @ rng.normal(size=5) + rng.normal(size=12)
    covariance = np.linalg.inv(np.eye(5) + design.T @ design)
    evidence = stats.multivariate_normal(cov=np.eye(12) + design @ design.T).logpdf(data)

    def log_likelihood(shares):
        return -((data - ndtri(shares) @ design.T) ** 2 + np.log(2 * np.pi)).sum(axis=1) / 2

    drawn = sample(log_likelihood, 5, 2000, rng)
    errors = ndtri(drawn.shares) - covariance @ design.T @ data
    white = np.linalg.solve(np.linalg.cholesky(covariance), errors.T)
    np.testing.assert_allclose(white.mean(axis=1), 0, atol=0.1)
    np.testing.assert_allclose(np.cov(white), np.eye(5), atol=0.12)
    assert drawn.log_evidence == pytest.approx(evidence, abs=0.3)
    assert drawn.mixed and drawn.stages > 5


def test_an_unknown_mean_and_noise_follow_student_and_chi_squared():
    rng = np.random.default_rng(2)
    data = rng.normal(3, 0.5, 10)

    def values(shares):
        return 100 * shares[:, :1] - 50, 0.01 * 10_000 ** shares[:, 1:]

    def log_likelihood(shares):
        mean, noise = values(shares)
        return -(np.log(noise) + ((data - mean) / noise) ** 2 / 2).sum(axis=1)

    mean, noise = values(sample(log_likelihood, 2, 2000, rng).shares)
    assert stats.kstest((mean[:, 0] - data.mean()) / stats.sem(data), "t", (9,)).statistic < 0.04
    assert stats.kstest(10 * data.var() / noise[:, 0] ** 2, "chi2", (9,)).statistic < 0.04


def test_two_peaks_keep_their_weights():
    def log_likelihood(shares):
        peaks = [-(((shares - at) / 0.01) ** 2).sum(axis=1) / 2 for at in (0.25, 0.75)]
        return np.logaddexp(np.log(0.2) + peaks[0], np.log(0.8) + peaks[1])

    drawn = sample(log_likelihood, 2, 2000, np.random.default_rng(3))
    assert (drawn.shares[:, 0] < 0.5).mean() == pytest.approx(0.2, abs=0.04)
