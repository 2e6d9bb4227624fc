"""The default prognosis, fed with beliefs about the gap."""

import numpy as np
import pytest
from msgspec.structs import astuple

from schemas.settings import GateSettings
from schemas.settings.wear import GrowthSettings, RatingSettings
from schemas.state.codec import decode_part, encode_part
from schemas.state.outlook import OutlookState
from twin.distribution import GapDistribution
from twin.prognosis.outlook import start_outlook, update_outlook
from twin.simulation.growth import AGES_YEARS, RandomWalk, Wear
from twin.times import YEAR_MS

METHODS = ["ensemble", "growth", "gamma", "markov", "random_walk"]
LOCKAGE_YEARS = 1 / 16 / 365.25


def follow(ages, gaps_cm, error_cm=2.0, *, state=None, dated=True, **settings):
    state, outlooks = state or start_outlook(), []
    for age, gap_cm in zip(ages, np.broadcast_to(gaps_cm, len(ages)), strict=True):
        state, outlook = update_outlook(
            GateSettings(**settings),
            state,
            round(age * YEAR_MS),
            age if dated else None,
            GapDistribution.around(gap_cm, error_cm),
        )
        outlooks.append(outlook)
    return state, outlooks


def steady(rate, until_cm, **options):
    ages = np.linspace(0, until_cm / rate, 15)[1:]
    return follow(ages, rate * ages, **options)


def test_lives_that_slow_stay_steady_or_speed_up_are_foretold():
    ratios, band_holds = [], []
    for seed in range(45):
        rng = np.random.default_rng(seed)
        wear = Wear(rng.uniform(20, 45), (0.6, 1.0, 1.8)[seed % 3])
        path_cm, ages = wear.path_cm(rng), wear.life_years * np.arange(1, 19) / 20
        _, outlooks = follow(ages, np.interp(ages, AGES_YEARS, path_cm) + rng.normal(0, 3, 18), 3.0)
        for stage in (9, 14, 17):
            life = np.array(astuple(outlooks[stage].rul_years)[1:])
            ratios.append(life / (wear.life_years - ages[stage]))
        band = outlooks[9].gap_forecast
        later_cm = np.interp(ages[9] + np.array(band.years[:7]), AGES_YEARS, path_cm)
        band_holds.append((band.p05_cm[:7] <= later_cm) & (later_cm <= band.p95_cm[:7]))
    low, median, high = np.transpose(ratios)
    assert np.median(np.abs(median - 1)) <= 0.3
    assert np.mean((low <= 1) & (high >= 1)) >= 0.8
    assert np.median(high - low) <= 2
    assert 0.8 <= np.mean(band_holds) <= 0.98


def test_the_method_that_predicts_best_gains_weight():
    assert steady(10, 300)[1][-1].weights["growth"] > 0.95
    ages = np.arange(1, 25) / 2
    paths_cm = [RandomWalk().path_cm(np.random.default_rng(seed)) for seed in range(5)]
    outlooks = [follow(ages, np.interp(ages, AGES_YEARS, path))[1] for path in paths_cm]
    assert np.median([life[-1].weights["random_walk"] for life in outlooks]) > 2 * 0.02


def test_many_lockages_say_no_more_than_few():
    state, _ = steady(10, 150)
    _, [few] = follow([15.2], 152, state=state)
    ages = np.linspace(15, 15.2, 301)[1:]
    _, many = follow(ages, 10 * ages, state=state)
    assert astuple(many[-1].rul_years) == pytest.approx(astuple(few.rul_years), rel=0.01)


def test_an_impact_shortens_the_life_but_is_not_taken_for_wear():
    state, _ = steady(10, 150)
    _, outlooks = follow([15.001, 15.5, 16], [210, 215, 220], state=state)
    assert outlooks[-1].rul_years.p50 == pytest.approx((381 - 220) / 10, rel=0.2)


@pytest.mark.parametrize("method", ["ensemble", "gamma"])
def test_wear_that_comes_in_large_steps_is_not_all_taken_for_impacts(method):
    ages = np.arange(1, 127) / 6
    outlooks = follow(ages, 38.1 * (ages // 3), prognosis=method)[1]
    for age, outlook in zip(ages[89:], outlooks[89:], strict=True):
        assert outlook.rul_years.p05 < 30 - age < outlook.rul_years.p95
    assert outlooks[-1].rul_years.p50 < 2 * (30 - ages[-1])


@pytest.mark.parametrize(("later_rate", "true_years"), [(12, 271 / 12), (2, 42 / 2 + 229 / 12)])
def test_a_gates_own_growth_model_counts_as_far_as_it_predicts(later_rate, true_years):
    slow_in_b = GrowthSettings(
        limits_cm=[76, 152], rates_cm_per_year=[12, 2, 12], exponents=[0] * 3, roughness=[0.2] * 3
    )
    ages = np.linspace(0, 76 / 12 + 34 / later_rate, 30)[1:]
    gaps_cm = np.minimum(12 * ages, 76) + later_rate * np.maximum(ages - 76 / 12, 0)
    life = follow(ages, gaps_cm, growth=slow_in_b)[1][-1].rul_years
    assert life.p50 == pytest.approx(true_years, rel=0.3)


@pytest.mark.parametrize("rate", [60, 500])
def test_wear_that_runs_away_is_followed(rate):
    state, _ = steady(5, 100)
    months = np.arange(1, 12 * 170 // rate + 1) / 12
    _, outlooks = follow(20 + months, 100 + rate * months, state=state)
    life, true_years = outlooks[-1].rul_years, 281 / rate - months[-1]
    assert life.p05 < true_years < life.p95
    assert life.p50 < 2 * true_years


def test_a_gate_of_unknown_age_learns_its_rate():
    ages = np.arange(13) / 2
    life = follow(ages, 150 + 20 * ages, dated=False)[1][-1].rul_years
    assert life.p50 == pytest.approx((381 - 270) / 20, rel=0.3)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("cost_ratio", "error_cm"), [(1.5, 2), (5, 2), (5, 30), (50, 2)])
def test_maintenance_is_before_the_median_life_and_no_later_for_a_longer_gap(
    method, cost_ratio, error_cm
):
    outlooks = [
        follow([20], gap_cm, error_cm, prognosis=method, cost_ratio=cost_ratio)[1][0]
        for gap_cm in range(10, 450, 12)
    ]
    waits = np.array([outlook.maintain_in_years for outlook in outlooks])
    assert np.all(waits <= [outlook.rul_years.p50 for outlook in outlooks])
    assert np.all(np.diff(waits) <= 1e-6)
    assert waits[0] > 0 and np.all(waits[np.arange(10, 450, 12) > 381] == 0)


def test_maintenance_is_no_later_for_faster_wear_or_a_dearer_failure():
    waits = [
        [steady(rate, 200, cost_ratio=cost)[1][-1].maintain_in_years for cost in (2, 5, 20)]
        for rate in (5, 10, 20, 40)
    ]
    assert np.all(np.diff(waits, axis=0) < 0) and np.all(np.diff(waits, axis=1) < 0)


@pytest.mark.parametrize("gap_cm", [5, 100, 229, 360])
def test_maintenance_is_steady_from_one_lockage_to_the_next(gap_cm):
    scatter_cm = np.random.default_rng(0).normal(0, 0.7, 60)
    _, outlooks = follow(gap_cm / 12 + LOCKAGE_YEARS * np.arange(60), gap_cm + scatter_cm)
    waits = np.array([outlook.maintain_in_years for outlook in outlooks])
    assert np.abs(np.diff(waits)).max() < 0.2 + 0.03 * waits.mean()


def test_the_papers_rule_puts_off_the_repair_of_a_failing_gate():
    def wait(gap_cm):
        return follow([20], gap_cm, maintenance_rule="paper")[1][0].maintain_in_years

    assert (wait(190), wait(267)) == pytest.approx((16, 19), abs=1)
    assert wait(343) > 100


@pytest.mark.parametrize("method", METHODS)
def test_the_band_and_the_chance_of_failure_agree(method):
    outlook = steady(12, 280, prognosis=method)[1][-1]
    band = outlook.gap_forecast
    for level, gaps_cm in ((0.05, band.p95_cm), (0.5, band.p50_cm), (0.95, band.p05_cm)):
        for chance, gap_cm in zip(band.failure_probability, gaps_cm, strict=True):
            assert abs(chance - level) < 0.02 or (gap_cm >= 381) == (chance > level)
    chances = astuple(outlook.forecast.failure_probability())
    assert chances == pytest.approx([band.failure_probability[i] for i in (0, 4, 6)], abs=1e-6)


def test_a_gates_own_failure_gap_and_matrix_count():
    outlook = steady(10, 130, failure_gap_cm=200.0)[1][-1]
    assert outlook.rating["D"] == pytest.approx(1)
    assert outlook.rul_years.p50 == pytest.approx(7, rel=0.2)

    transition = (0.5 * np.eye(6) + 0.5 * np.eye(6)[-1]).tolist()
    ratings = RatingSettings(transition=transition)
    outlook = steady(10, 130, prognosis="markov", ratings=ratings)[1][-1]
    assert outlook.rul_years.p50 == pytest.approx(1, rel=0.01)
    assert astuple(outlook.b_ratio) == pytest.approx((0.5, 0.05, 0.5, 0.95), abs=0.001)


def test_the_state_does_not_grow_and_survives_storage():
    young, _ = steady(10, 40)
    ages = np.arange(5.0, 36.0)
    old, outlooks = follow(ages, 10 * ages, state=young)
    assert len(encode_part(old)) <= len(encode_part(young)) + 16
    _, again = follow(ages, 10 * ages, state=decode_part(encode_part(young), OutlookState))
    assert again[-1].rul_years == outlooks[-1].rul_years
