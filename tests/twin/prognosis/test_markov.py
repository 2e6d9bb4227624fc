import math
from itertools import combinations

import numpy as np
import pytest
from msgspec.structs import astuple

from schemas.settings import GateSettings
from tests.twin.prognosis.lives import (
    LOCKAGE_MS,
    MONTH_MS,
    SURELY,
    belief,
    draw_path,
    follow,
    rated,
)
from twin.prognosis.markov import MarkovPrognosis
from twin.prognosis.outlook import start_outlook, update_outlook
from twin.ratings import CORPS, RatingScale
from twin.ratings.b_ratio import B_RATIOS, UNIFORM_PRIOR
from twin.ratings.generator import fit_generator
from twin.times import YEAR_MS

A, B, C, D, F, CF = SURELY
COST_RATIOS = [1.01, 2, 5, 50, 1e6]
POSTERIORS = [UNIFORM_PRIOR, *np.eye(len(B_RATIOS))[[0, 10, -1]]]


def first_outlook(gap, cost_ratio=5.0, scale=CORPS):
    settings = GateSettings(prognosis="markov", cost_ratio=cost_ratio)
    return update_outlook(settings, start_outlook(), 0, None, gap, scale)[1]


def exponential(rate):
    quantiles = [-math.log(1 - level) / rate for level in (0.05, 0.5, 0.95)]
    return pytest.approx([1 / rate, *quantiles], rel=0.003)


def test_a_failing_gate_has_an_exponential_life():
    assert astuple(first_outlook(F).rul_years) == exponential(-math.log(813 / 940))


def test_a_failed_gate_has_no_life_left():
    outlook = first_outlook(belief(420))
    assert outlook.rating["CF"] == pytest.approx(1)
    assert astuple(outlook.rul_years) == pytest.approx((0, 0, 0, 0), abs=1e-12)
    assert outlook.maintain_in_years == 0


def test_a_gate_that_may_have_failed_has_that_chance_of_no_life():
    life = first_outlook(rated(0, 0, 0, 0, 0.7, 0.3)).rul_years
    rate = -math.log(813 / 940)
    assert astuple(life) == pytest.approx(
        (0.7 / rate, 0, math.log(0.7 / 0.5) / rate, math.log(0.7 / 0.05) / rate), rel=0.001
    )


@pytest.mark.parametrize("rating", [(1, 0, 0, 0), (0, 0.6, 0.4, 0), (0, 0, 0.1, 0.9)])
def test_the_remaining_life_matches_lives_drawn_from_the_chain(rating):
    rng = np.random.default_rng(3)
    lives = []
    for b_ratio in (np.arange(200) + 0.5) / 200:
        rates = fit_generator(CORPS.one_year(b_ratio))
        lives += [draw_path(rates, start, rng)[1][-1] for start in rng.choice(4, 100, p=rating)]
    lives = np.array(lives)
    outlook = first_outlook(rated(*rating))
    mean, *quantiles = astuple(outlook.rul_years)
    assert mean == pytest.approx(lives.mean(), abs=4 * lives.std() / math.sqrt(len(lives)))
    shares = [np.mean(lives <= years) for years in (*quantiles, 10)]
    assert shares == pytest.approx([0.05, 0.5, 0.95, outlook.forecast.failure_within(10)], abs=0.01)


def test_another_scale_gives_its_own_ratings_and_a_long_life():
    scale = RatingScale(("sound", "failed"), (100.0,), ((9_999, 1), (0, 1)), uninspected="failed")
    outlook = first_outlook(belief(50), scale=scale)
    assert outlook.rating == pytest.approx({"sound": 1, "failed": 0})
    assert astuple(outlook.rul_years) == exponential(-math.log(0.9999))


@pytest.mark.parametrize("cost_ratio", COST_RATIOS)
@pytest.mark.parametrize("error_cm", [1, 15, 100])
def test_maintenance_is_no_later_than_the_median_life_nor_for_a_longer_gap(cost_ratio, error_cm):
    beliefs = [belief(gap_cm, error_cm) for gap_cm in range(0, 450, 2)]
    for posterior in POSTERIORS:
        forecasts = list(map(MarkovPrognosis(CORPS, posterior, cost_ratio).forecast, beliefs))
        waits = np.array([forecast.maintain_in_years for forecast in forecasts])
        assert np.all(waits <= [forecast.rul_years().p50 + 1e-9 for forecast in forecasts])
        assert np.all(np.diff(waits) <= 1e-6)
        assert waits[0] > 0 or cost_ratio == 1e6


@pytest.mark.parametrize("gap", [A, B, C, D])
def test_maintenance_is_no_later_for_faster_wear_or_a_dearer_failure(gap):
    def wait(posterior, cost_ratio):
        return MarkovPrognosis(CORPS, posterior, cost_ratio).forecast(gap).maintain_in_years

    falling_ratio = np.eye(len(B_RATIOS))[::-1]
    waits = np.array([[wait(sure, cost) for cost in (1.5, 5, 10, 50)] for sure in falling_ratio])
    assert np.all(np.diff(waits, axis=0) <= 0)
    assert np.all(np.diff(waits, axis=1) <= 0)
    assert waits[0, 0] > waits[0, -1]


@pytest.mark.parametrize("cost_ratio", [2, 5, 50])
def test_one_percent_of_probability_makes_no_cliff(cost_ratio):
    prognosis = MarkovPrognosis(CORPS, UNIFORM_PRIOR, cost_ratio)
    longest = prognosis.forecast(A).maintain_in_years
    for better, worse in combinations(range(6), 2):
        mixes = np.zeros((101, 6))
        mixes[:, worse] = np.linspace(0, 1, 101)
        mixes[:, better] = 1 - mixes[:, worse]
        waits = [prognosis.forecast(rated(*mix)).maintain_in_years for mix in mixes]
        assert np.abs(np.diff(waits)).max() <= 0.031 * longest


def test_maintenance_is_steady_from_one_lockage_to_the_next():
    before, _ = follow([B] * 11, YEAR_MS)
    _, outlooks = follow(map(belief, np.linspace(135, 170, 4000)), LOCKAGE_MS, before)
    waits = [outlook.maintain_in_years for outlook in outlooks]
    assert waits[0] - waits[-1] > 20
    assert np.abs(np.diff(waits)).max() < 0.1


def test_an_update_leaves_its_input_alone_and_the_state_does_not_grow():
    young, _ = follow([B] * 2, MONTH_MS)
    joint = young.joint.copy()
    old, _ = follow([B] * 300, MONTH_MS, young)
    assert np.array_equal(young.joint, joint)
    assert old.joint.shape == joint.shape


def test_an_observation_that_is_not_newer_teaches_nothing():
    state, outlooks = follow([B] * 3, YEAR_MS)
    after, outlook = update_outlook(GateSettings(), state, YEAR_MS, None, D)
    assert after.time_ms == state.time_ms
    assert astuple(outlook.b_ratio) == pytest.approx(astuple(outlooks[-1].b_ratio))
    assert outlook.rating["D"] == 1
