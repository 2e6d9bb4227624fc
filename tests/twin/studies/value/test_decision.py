"""The decision core against closed forms."""

import numpy as np
import pytest

from twin.studies.value.decision import Lives, average, with_monitoring, without_monitoring
from twin.studies.value.reliability import (
    Costs,
    accumulated_failure,
    hazard_rate,
    life_cycle_costs,
)

YEARS = 20
COSTS = Costs(repair=1.0, failure=10.0, discount_rate=0.05)
DOOMED = 0.3  # the share of lives that fail, for certain, between the years 9 and 10
SIGNAL = 0.9  # how often monitoring tells a doomed life from a sound one


def doomed_lives(doomed, weights=None):
    interval = np.zeros((len(doomed), YEARS))
    interval[doomed, 9] = 1.0
    return Lives.of(interval, COSTS, weights)


def signalled_hazard(doomed, rng):
    alarm = doomed == (rng.random(len(doomed)) < SIGNAL)
    if_doomed = np.where(alarm, SIGNAL, 1 - SIGNAL) * DOOMED
    if_sound = np.where(alarm, 1 - SIGNAL, SIGNAL) * (1 - DOOMED)
    hazard = np.zeros((len(doomed), YEARS))
    hazard[:, 9] = if_doomed / (if_doomed + if_sound)
    return hazard


def test_a_constant_risk_has_geometric_failures_and_costs():
    interval = np.full((1, YEARS), 0.03)
    years = np.arange(YEARS + 1)
    assert accumulated_failure(interval)[0] == pytest.approx(1 - 0.97 ** years[1:])
    risk = 10 * 0.03 / 1.05 * (1 - (0.97 / 1.05) ** years) / (1 - 0.97 / 1.05)
    repair = np.where(years < YEARS, 1.05**-years, 0.0)
    assert life_cycle_costs(interval, COSTS)[0] == pytest.approx(risk + repair)


def test_the_hazard_of_a_mixture_falls_as_its_weak_lives_die():
    # A yearly risk that is uniform on (0, 1) gives the hazard 1 / (year + 2).
    nodes, weights = np.polynomial.legendre.leggauss(20)
    interval = np.repeat((nodes[:, None] + 1) / 2, YEARS, axis=1)
    assert hazard_rate(interval, weights) == pytest.approx(1 / (np.arange(YEARS) + 2))


def test_tiny_hazards_keep_their_digits_and_certain_failure_is_one():
    assert hazard_rate(np.full((2, 3), 1e-18)) == pytest.approx([1e-18] * 3, rel=1e-9, abs=0)
    assert hazard_rate(np.ones((2, 3))).tolist() == [1, 1, 1]


def test_importance_weights_give_the_closed_form_decision():
    doomed = np.arange(1000) % 2 == 0
    prior = without_monitoring(doomed_lives(doomed, np.where(doomed, DOOMED, 1 - DOOMED)))
    assert prior.repair_year == 9
    assert prior.policy.threshold == pytest.approx(DOOMED)
    assert prior.policy.cost.mean == pytest.approx(1.05**-9)
    assert prior.no_repair_cost.mean == pytest.approx(DOOMED * 10 * 1.05**-10)
    assert prior.perfect_value.mean == pytest.approx((1 - DOOMED) * 1.05**-9)


def test_a_repair_dearer_than_the_risk_is_never_made():
    prior = without_monitoring(Lives.of(np.full((10, YEARS), 1e-4), COSTS))
    assert prior.repair_year is None
    assert prior.policy.threshold == np.inf
    assert prior.perfect_value.mean == 0


def test_the_errors_cover_the_closed_form_values():
    alarms = DOOMED * SIGNAL + (1 - DOOMED) * (1 - SIGNAL)
    cost = alarms * 1.05**-9 + DOOMED * (1 - SIGNAL) * 10 * 1.05**-10
    truth = np.array([(1 - DOOMED) * 1.05**-9, 1.05**-9 - cost, cost])
    scores = []
    for seed in range(100):
        rng = np.random.default_rng(seed)
        prior = without_monitoring(doomed_lives(rng.random(500) < DOOMED))
        doomed = rng.random(1000) < DOOMED
        watched = with_monitoring(prior, doomed_lives(doomed), signalled_hazard(doomed, rng))
        figures = prior.perfect_value, watched.value, watched.policy.cost
        scores.append(([f.mean for f in figures] - truth) / [f.error for f in figures])
    assert np.all(np.mean(np.abs(scores) < 1.96, axis=0) >= 0.88)
    assert np.std(scores, axis=0) == pytest.approx([1, 1, 1], abs=0.25)


def test_monitoring_that_reads_only_noise_is_not_found_valuable():
    # Repairing or not costs the same on average, so a fitted threshold can only seem to gain.
    share = 1.05 / 10
    fitted, scored = [], []
    for seed in range(150):
        rng = np.random.default_rng(seed)
        prior = without_monitoring(doomed_lives(rng.random(200) < share))
        lives = doomed_lives(rng.random(60) < share)
        hazard = np.zeros((60, YEARS))
        hazard[:, 9] = rng.random(60)
        watched = with_monitoring(prior, lives, hazard)
        fitted.append(1.05**-9 - watched.policy.curve.min())
        scored.append(watched.value.mean)
    optimism, value = average(np.array(fitted)), average(np.array(scored))
    assert optimism.mean > 5 * optimism.error
    assert abs(value.mean) < 2.5 * value.error
