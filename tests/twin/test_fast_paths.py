"""Each fast path beside its slow, obvious version."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d

from schemas.state.codec import encode_part
from schemas.state.diagnosis import Order, Window
from services.surrogates import load_surrogate
from tests.twin.rig import START_MS, at_times
from twin.arrays import median
from twin.diagnosis import growth
from twin.diagnosis.belief import gap_distribution
from twin.diagnosis.lockages import Lockage, find_lockages
from twin.diagnosis.observation import observe
from twin.diagnosis.ordering import admit
from twin.diagnosis.whitening import whitening
from twin.times import HOUR_MS


def ragged_times_ms(rng, usual_ms, odd_ms):
    steps_ms = np.repeat(rng.choice(usual_ms, 40), rng.integers(1, 90, 40))
    odd = rng.random(len(steps_ms)) < 0.01
    steps_ms[odd] = rng.choice(odd_ms, odd.sum())
    return START_MS + np.cumsum(steps_ms)


@pytest.mark.parametrize("seed", range(8))
def test_admitting_at_once_is_admitting_one_by_one(seed):
    rng = np.random.default_rng(seed)
    times_ms = ragged_times_ms(rng, [1_000, 15_000, 600_000], [0, -20_000, 7, 600_001, HOUR_MS])
    readings = at_times(times_ms)
    whole = admit(Order(), readings, None, 0)
    order, kept = Order(), []
    for row in range(len(readings)):
        one = admit(order, readings[row : row + 1], None, len(kept))
        order, kept = one.order, kept + one.readings.strain_ue[:, 0].tolist()
    assert whole.turned_back is None
    assert whole.readings.strain_ue[:, 0].tolist() == kept
    assert encode_part(whole.order) == encode_part(order)


@pytest.mark.parametrize("zeroed", [False, True])
@pytest.mark.parametrize("seed", range(6))
def test_skipping_calm_readings_finds_the_same_lockages(seed, zeroed):
    rng = np.random.default_rng(seed)
    times_ms = ragged_times_ms(rng, [1_000, 7_000, 15_000, 300_000], [1, 1_300_000, 2 * HOUR_MS])
    levels_m = rng.choice([0.0, 0.1, 0.0, 2.0, 5.0, 9.0, 9.0, np.nan], 400)
    readings = at_times(times_ms, np.repeat(levels_m, rng.integers(1, 60, 400))[: len(times_ms)])

    def lockages(found):
        return [encode_part(vars(one)) for one in found if isinstance(one, Lockage)]

    whole, expected = find_lockages(Window(), readings, 11.0, zeroed)
    window, found = Window(), []
    for row in range(len(readings)):
        window, one = find_lockages(window, readings[row : row + 1], 11.0, zeroed)
        found += one
    assert lockages(found) == lockages(expected) != []
    assert encode_part(window) == encode_part(whole)


@pytest.mark.parametrize("count", [1, 2])
@pytest.mark.parametrize("gap_cm", [0.0, 181.0, 430.0])
def test_a_load_case_is_the_surrogates_own_prediction_and_error(count, gap_cm):
    surrogate = load_surrogate(None)
    loads = np.array([[13.7, 4.6, 21.0, 12.0], [4.7, 4.5, -3.0, 6.0]])[:count]
    case, gaps_cm = surrogate.under(loads), np.arange(452.0)
    loaded, *idle = (surrogate.predict(gaps_cm, np.tile(row, (452, 1))) for row in loads)
    np.testing.assert_allclose(case.strain_ue(452), loaded - sum(idle), atol=1e-4)
    root = np.hstack([surrogate.error_root(gap_cm, row) for row in loads])
    np.testing.assert_allclose(case.error_covariance(gap_cm), root @ root.T, rtol=1e-3, atol=1e-9)


@pytest.mark.parametrize("years", [0.0, 1e-7, 1.7e-4, 0.003])
def test_the_series_for_a_brief_change_is_the_fourier_transform(years):
    np.testing.assert_allclose(
        growth._change(452, years), growth._long_change(452, years), rtol=1e-6, atol=1e-14
    )


def test_a_lone_reading_is_observed_as_the_same_reading_twice():
    row = np.array([13.7, 4.6, np.nan, 12.0, -210.5, np.nan, 0.0, np.inf])
    once, twice = (observe(Lockage(0, np.tile(row, (n, 1)), None), 11.0, 5.0) for n in (1, 2))
    for name in ("loads", "strain_ue", "scatter_ue", "reads_zero"):
        np.testing.assert_array_equal(getattr(once, name), getattr(twice, name))
    assert once.noise_share.tolist() == [1.0] * 4


def test_whitening_is_a_root_of_the_inverse():
    covariance = np.cov(np.random.default_rng(0).random((7, 30)))
    whiten = whitening(covariance)
    np.testing.assert_allclose(whiten @ whiten.T, np.linalg.inv(covariance))
    with pytest.raises(np.linalg.LinAlgError):
        whitening(-covariance)


def test_the_small_helpers_agree_with_their_libraries():
    values = np.random.default_rng(0).random(60)
    assert [median(values[:n]) for n in (1, 2, 7)] == [np.median(values[:n]) for n in (1, 2, 7)]
    blurred = gaussian_filter1d(values, 2.3, mode="reflect")
    np.testing.assert_allclose(
        gap_distribution(values, 2.3, False).probability, blurred / blurred.sum()
    )
