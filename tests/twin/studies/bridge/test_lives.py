"""The reference values are converged ones, from a model of the same bridge built apart."""

from dataclasses import replace

import numpy as np
import pytest

from twin.studies.bridge.deterioration import failure_probability
from twin.studies.bridge.lives import lives_to_monitor, monitor, prior_sample
from twin.studies.bridge.updating import normal_points
from twin.studies.value.decision import with_monitoring, without_monitoring
from twin.studies.value.reliability import Costs, hazard_rate


@pytest.fixture(scope="module")
def priors(chains):
    rng = np.random.default_rng(0)
    return {kind: prior_sample(one.growth, one.capacity, rng) for kind, one in chains.items()}


def costed(sample, ratio):
    return sample.costed(Costs(ratio * 1e7, 1e7))


@pytest.mark.parametrize(("kind", "expected"), [("scour", 0.1), ("corrosion", 0.0198)])
def test_the_chance_of_severe_damage(chains, priors, kind, expected):
    severe = chains[kind].growth.log_damage(priors[kind].scores)[:, -1] > np.log(9)
    assert np.average(severe, 0, priors[kind].weights) == pytest.approx(expected, abs=5e-4)


@pytest.mark.parametrize(
    ("kind", "ratio", "cost", "year", "vppi"),
    [
        ("scour", 0.1, 36_547, None, 17_514),
        ("scour", 0.01, 36_547, None, 30_495),
        ("scour", 0.001, 6_614, 25, 4_744),
        ("corrosion", 0.1, 1_880, None, 0),
        ("corrosion", 0.01, 1_880, None, 0),
        ("corrosion", 0.001, 1_880, None, 5),
    ],
)
def test_costs_and_the_value_of_perfect_information(priors, kind, ratio, cost, year, vppi):
    prior = without_monitoring(costed(priors[kind], ratio))
    assert prior.policy.cost.mean == pytest.approx(cost, rel=0.02)
    assert prior.perfect_value.mean == pytest.approx(vppi, rel=0.02, abs=2)
    if year is None:
        assert prior.repair_year is None
    else:
        assert prior.repair_year == pytest.approx(year, abs=1)
        assert prior.hazard[prior.repair_year - 1] < 2.0e-5 < prior.hazard[prior.repair_year + 1]


def test_weighted_lives_stand_for_all_lives(priors):
    drawn = lives_to_monitor(priors["scour"], 4_000, np.random.default_rng(0))
    never = costed(drawn, 0.1).costs[:, -1]
    assert np.average(never, weights=drawn.weights) == pytest.approx(36_547, rel=0.1)
    assert np.mean(never > 1e6) > 0.2


def test_monitoring_scour_is_worth_most_of_perfect_information(chains, priors):
    rng, shares = np.random.default_rng(0), []
    drawn = lives_to_monitor(priors["scour"], 200, rng)
    beliefs = monitor(
        chains["scour"], drawn.scores, chains["scour"].monitoring.with_noise, rng, shares.append
    )
    assert shares == [0.25, 0.5, 0.75, 1]
    for ratio, expected in ((0.1, 13_400), (0.01, 29_350), (0.001, 4_470)):
        prior = without_monitoring(costed(priors["scour"], ratio))
        value = with_monitoring(prior, costed(drawn, ratio), beliefs.hazard).value
        assert value.mean == pytest.approx(expected, abs=3 * value.error)
        assert value.error < 0.15 * expected
        assert 0 < value.mean <= prior.perfect_value.mean


def test_a_years_hazard_rests_on_the_years_before_alone(chains):
    chain = chains["scour"]
    log_damage = chain.growth.log_damage(np.array([[1.0, 1.0]] * 2))
    log_damage[1, 30:] += 2
    sure = replace(chain.monitoring, error=0.0).with_noise(log_damage, np.random.default_rng(0))
    same, jumped = chain.beliefs(chain.posterior(sure), np.random.default_rng(0)).hazard
    assert jumped[:31] == pytest.approx(same[:31], rel=1e-9)
    assert jumped[31] > 1.2 * same[31]


def test_useless_data_leave_the_hazard_of_those_that_survive(chains):
    chain = chains["scour"]
    # Weak enough that most lives fail, so that surviving is telling.
    weak = replace(chain, capacity=lambda log_damage: 0.5 * chain.capacity(log_damage))
    data = chain.monitoring.with_noise(np.zeros((1, 50, 1)), np.random.default_rng(0))
    data.log_eigenvalues[:] = np.nan
    (hazard,) = weak.beliefs(weak.posterior(data), np.random.default_rng(0)).hazard

    everyone = chain.growth.log_damage(normal_points(4096, 2, np.random.default_rng(1)))
    interval = failure_probability(weak.capacity(everyone))
    assert hazard == pytest.approx(hazard_rate(interval), rel=0.05)
    assert hazard[-1] < 0.7 * interval[:, -1].mean()


def test_monitoring_is_worth_nothing_where_no_repair_can_pay(priors):
    rng = np.random.default_rng(0)
    drawn = lives_to_monitor(priors["corrosion"], 4_000, rng)
    few = lives_to_monitor(priors["corrosion"], 400, rng)
    prior = without_monitoring(costed(drawn, 0.1))
    for _ in range(10):
        guessed = few.interval * rng.lognormal(0, 0.3, (400, 1))
        assert with_monitoring(prior, costed(few, 0.1), guessed).value.mean == pytest.approx(0)
