"""The likelihood and the fits on a linear gate, whose answers are known."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from scipy import stats

from twin.studies.damage.data import Loading, Strains
from twin.studies.damage.fitting import Problem, fit, fit_sound_gauges
from twin.studies.damage.likelihood import Likelihood
from twin.studies.damage.prior import CLOSED_SHARE, GAP, MISFIT, NOISE, Parameter, values_at
from twin.studies.damage.resolution import describe

GAUGES = 20
LOADING = Loading(np.array([[14, 4, 9, 9], [13, 5, 9, 9], [11, 5, 9, 9.0]]), None)
SHARES = np.array([1, 0.8, 0.6])
DAMAGE = (Parameter(GAP, 0, 400), Parameter("loss", 0, 400))
SLOPES = np.random.default_rng(0).normal(0, 0.4, (5, GAUGES))
NO_ERROR = np.zeros((GAUGES, GAUGES))


@dataclass
class Linear:
    slopes: np.ndarray
    error_covariance: np.ndarray

    def strain_ue(self, values):
        return SHARES[:, None] * (values @ self.slopes - 200)[:, None]


GATE = Linear(SLOPES[:2], NO_ERROR)


def read(gate, damage, rng, noise_ue=5.0, misfit_ue=0.0):
    true_ue = gate.strain_ue(np.array([damage], dtype=float))[0]
    true_ue += np.outer(SHARES, rng.normal(0, misfit_ue, GAUGES))
    names = tuple(map(str, range(GAUGES)))
    return Strains(LOADING, names, rng.normal(true_ue, noise_ue), np.ones_like(true_ue), 5.0)


@pytest.mark.parametrize("closed_share", [0.0, 0.6])
def test_the_likelihood_equals_that_of_the_full_covariance(closed_share):
    rng = np.random.default_rng(1)
    root = rng.normal(0, 2, (GAUGES, 3))
    gate = Linear(SLOPES[:2], root @ root.T + 0.5 * np.eye(GAUGES))
    strains = replace(read(gate, [250, 100], rng), gain_error=0.03, level_error_m=0.04)
    strains.strain_ue[1, 3] = strains.strain_ue[:, 7] = np.nan
    errors = Parameter(NOISE, 1, 9), Parameter(MISFIT, 1, 9), Parameter(CLOSED_SHARE, 0, 1)
    likelihood = Likelihood(gate, strains, DAMAGE + errors)
    shares = np.array([[0.6, 0.3, 0.5, 0.2, closed_share]])

    terms = likelihood.terms(values_at(DAMAGE + errors, shares))
    patterns = terms.patterns_ue[0].reshape(-1, 3 * GAUGES)
    covariance = np.diag(terms.fresh_ue2.ravel()) + patterns.T @ patterns
    covariance += np.kron(np.outer(SHARES, SHARES), np.diag(terms.lasting_ue2[0]))
    kept = np.isfinite(strains.strain_ue).ravel()
    normal = stats.multivariate_normal(cov=covariance[np.ix_(kept, kept)])
    assert likelihood(shares)[0] == pytest.approx(normal.logpdf(terms.residual_ue.ravel()[kept]))


def test_the_pinned_fit_gives_the_students_t_of_linear_regression():
    rng = np.random.default_rng(2)
    strains = read(GATE, [250, 100], rng)
    design = np.kron(SHARES[:, None], SLOPES[:2].T)
    data = (strains.strain_ue + 200 * SHARES[:, None]).ravel()
    best, (squares,), *_ = np.linalg.lstsq(design, data)
    freedom = len(data) - 2
    errors = np.sqrt(squares / freedom * np.diag(np.linalg.inv(design.T @ design)))

    posterior = fit(Problem(GATE, DAMAGE, None, strains), "pinned", 2000, rng)
    for scores in ((posterior.values[:, :2] - best) / errors).T:
        assert stats.kstest(scores, "t", (freedom,)).statistic < 0.04
    assert stats.kstest(squares / posterior.of(NOISE) ** 2, "chi2", (freedom,)).statistic < 0.04


def test_intervals_hold_damage_drawn_from_the_prior_as_often_as_they_claim():
    rng, ranks = np.random.default_rng(3), []
    for _ in range(40):
        truth = [*rng.uniform(0, 400, 2), *(0.5 * 200 ** rng.random(2))]
        strains = read(GATE, truth[:2], rng, *truth[2:])
        problem = Problem(GATE, DAMAGE, None, strains, tip_error_cm=0)
        ranks.append((fit(problem, "depth", 200, rng).values < truth).mean(axis=0))
    off_centre = np.abs(np.array(ranks) - 0.5)
    assert (off_centre < 0.45).mean() == pytest.approx(0.9, abs=0.06)
    assert (off_centre < 0.25).mean() == pytest.approx(0.5, abs=0.1)


def test_the_error_of_the_tip_adds_its_variance_and_keeps_the_gap_in_its_range():
    def gaps_cm(true_cm, tip_error_cm):
        rng = np.random.default_rng(4)
        problem = Problem(GATE, DAMAGE, None, read(GATE, [true_cm, 100], rng), tip_error_cm)
        return fit(problem, "depth", 600, rng).of(GAP)

    assert gaps_cm(200, 10).var() - gaps_cm(200, 0).var() == pytest.approx(100, rel=0.2)
    assert 0 <= gaps_cm(0, 10).min() < 1


def test_the_scatter_of_the_readings_narrows_the_noise_and_costs_no_evidence():
    rng = np.random.default_rng(5)
    strains = read(GATE, [250, 100], rng)
    plain, told = (
        fit(Problem(GATE, DAMAGE, None, one), "depth", 400, rng)
        for one in (strains, replace(strains, scatter_ue=5.0, scatter_freedom=50))
    )
    assert told.of(NOISE).std() < 0.8 * plain.of(NOISE).std()
    assert 0 < told.sample.log_evidence - plain.sample.log_evidence < 4


def test_a_faulty_gauge_is_left_out():
    rng = np.random.default_rng(6)
    strains = read(GATE, [250, 100], rng)
    strains.strain_ue[:, 11] += 300
    problem, posterior = fit_sound_gauges(Problem(GATE, DAMAGE, None, strains), "depth", 200, rng)
    assert np.flatnonzero(~problem.strains.is_read).tolist() == [11]
    assert np.median(posterior.of(GAP)) == pytest.approx(250, abs=6)


def test_three_parameters_seen_only_as_a_sum_and_one_unseen_are_named():
    gate, rng = Linear(SLOPES[[0, 1, 1, 1, 2]], NO_ERROR), np.random.default_rng(7)
    gate.slopes[4] = 0
    damage = tuple(Parameter(name, 0, 400) for name in (GAP, "a", "b", "c", "idle"))
    strains = read(gate, [250, 200, 200, 200, 50], rng)
    found = describe(fit(Problem(gate, damage, None, strains), "pinned", 600, rng), {})
    pairs = {pair.parameters for pair in found.confounded}
    assert pairs == {("a", "b"), ("a", "c"), ("b", "c")}
    assert [found.parameters[name].verdict for name in (GAP, "idle")] == ["resolved", "unseen"]
