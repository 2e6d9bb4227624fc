from itertools import product

import numpy as np
import pytest
from scipy.linalg import expm

from benchmarks.ratings import RATES, Survey, score
from twin.ratings.likelihood import Likelihood
from twin.ratings.panel import Assumptions, Histories, continues, gather
from twin.ratings.uniformised import Uniformised

THREE = np.array([[-0.22, 0.2, 0.02], [0.0, -0.15, 0.15], [0.0, 0.0, 0.0]])


def test_transitions_are_the_matrix_exponential():
    years = np.geomspace(0.001, 200, 1_100)
    found = Uniformised(RATES, years).transitions[::50]
    np.testing.assert_allclose(found, expm(RATES * years[::50, None, None]), atol=1e-10)


def by_every_path(histories, assumptions, rates, errors, first):
    total = 0.0
    for asset in np.unique(histories.asset):
        years, seen = (
            each[histories.asset == asset] for each in (histories.years, histories.rating)
        )
        steps, chance = [expm(rates * interval) for interval in np.diff(years)], 0.0
        if assumptions.yearly:
            steps = [np.linalg.matrix_power(np.eye(3) + rates, int(n)) for n in np.diff(years)]
        if assumptions.exact_failures and seen[-1] == 2:
            steps[-1] = steps[-1][:, :2] @ rates[:2]
        opening = np.eye(3)[seen[0]] if assumptions.true_first else first * errors[:, seen[0]]
        for path in product(range(3), repeat=len(seen)):
            links = zip(steps, path, path[1:], seen[1:], strict=False)
            chance += opening[path[0]] * np.prod([p[i, j] * errors[j, k] for p, i, j, k in links])
        total += np.log(chance)
    return -total


@pytest.mark.parametrize(
    ("fallible", "exact", "true_first", "yearly"),
    [
        (False, False, True, False),
        (False, False, True, True),
        (False, True, True, False),
        (True, True, True, False),
        (True, True, False, False),
        (True, False, False, True),
    ],
)
def test_likelihood_and_gradient_agree_with_a_sum_over_all_paths(
    fallible, exact, true_first, yearly
):
    histories = Survey(
        12, 4, THREE, slip=0.15 * fallible, exact_failures=exact, yearly=yearly
    ).histories(1)
    assumptions = Assumptions("any", fallible, exact, true_first, yearly)
    spells = gather(histories, continues(histories, 3, assumptions), hidden=fallible)
    likelihood = Likelihood(spells, 3, assumptions)
    size = likelihood.moves.sum() + likelihood.errors.sum() + likelihood.firsts.sum()
    point = np.random.default_rng(0).uniform(0.05, 0.3, size)
    rates, errors, first = likelihood.unpack(point)
    value, gradient = likelihood(point)
    assert value == pytest.approx(
        by_every_path(histories, assumptions, rates, errors, first / first.sum())
    )
    slopes = [
        likelihood(point + step)[0] - likelihood(point - step)[0] for step in np.eye(size) * 1e-6
    ]
    np.testing.assert_allclose(gradient, np.array(slopes) / 2e-6, atol=1e-5)


@pytest.mark.parametrize(
    "survey", [Survey(), Survey(yearly=True), Survey(slip=0.05, exact_failures=True)]
)
def test_1500_assets_give_the_matrix_to_two_hundredths(survey):
    fit = survey.fit(0)
    assert fit.converged
    np.testing.assert_allclose(fit.transition, survey.one_year, atol=0.02)
    np.testing.assert_allclose(fit.misclassification.diagonal(-1)[:-1], survey.slip, atol=0.025)


def test_repairs_leave_few_bad_ratings_and_the_errors_say_so():
    fit = Survey(renewal=0.3).fit(0)
    assert np.all(np.abs(fit.transition - expm(RATES)) <= 3 * fit.standard_error)
    assert fit.standard_error[4, 4] > 2 * fit.standard_error[0, 0]


def test_90_per_cent_intervals_hold_the_truth_about_that_often():
    _, coverage = score(Survey(60, 5, THREE), tables=80)
    assert 0.85 <= coverage.mean() <= 0.96
    assert coverage.min() >= 0.8


def test_only_what_no_error_explains_is_a_repair():
    rating = np.array([0, 2, 1, 0, 3, 1, 0, 0])
    histories = Histories(np.zeros(8, int), np.arange(8.0), rating, np.zeros(8, bool))
    assert np.flatnonzero(~continues(histories, 5, Assumptions())).tolist() == [0, 2, 3, 5, 6]
    fallible = Assumptions(misclassification=True)
    assert np.flatnonzero(~continues(histories, 5, fallible)).tolist() == [0, 6]
