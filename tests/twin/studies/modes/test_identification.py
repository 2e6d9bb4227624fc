import numpy as np
import pytest
from scipy.signal import bilinear, lfilter

from benchmarks.modes import CASES, Case, score, simulate
from twin.studies.modes.identification import OutOfRangeError, identify_modes
from twin.studies.modes.newmark import before_newmark
from twin.studies.modes.subspace import window_products


@pytest.mark.parametrize(
    "name",
    [
        "Plain",
        "Damping 0.05%",
        "Close modes, 1% and 2% apart",
        "Close modes, one channel",
        "Scales from 1e-6 to 1e4",
        "One channel",
        "Sampled at 5 kHz",
        "Weak modes, 40 dB down",
        "Hammer",
        "Hammer, one channel, 0.05%",
        "Free decay, 0.02% for 3 s",
        "Distorting sensor, free decay",
        "Drift and offsets",
        "Dead and copied channels",
        "Gaps",
    ],
)
def test_the_modes_of_a_known_structure_are_found_and_no_others(name):
    result = score(CASES[name], [0])
    assert (result.missed, result.spurious) == (0, 0)
    assert np.median(result.damping_ratios) == pytest.approx(1, abs=0.3)
    assert np.median(result.assurances) > 0.98


@pytest.mark.parametrize("name", ["White noise alone", "Filtered noise alone"])
def test_noise_has_no_modes(name):
    assert score(CASES[name], range(3)).spurious == 0


def test_hum_and_a_motor_are_tones_and_not_modes():
    case = CASES["Mains hum and a motor"]
    samples, true_hz, _ = simulate(case, np.random.default_rng(0))
    found = identify_modes(samples, case.rate_hz)
    assert [mode.frequency_hz for mode in found.modes] == pytest.approx(true_hz, rel=0.005)
    assert found.tones_hz == pytest.approx([23.7, 50, 100], rel=0.001)


def test_a_free_decay_gives_its_closed_form():
    angle = 2 * np.pi * 13 * np.arange(4000) / 200
    motion = np.exp(-0.004 * angle) * np.sin(np.sqrt(1 - 0.004**2) * angle)
    (mode,) = identify_modes(np.outer(motion, [2e-3, -8e-3, 0]), 200).modes
    assert (mode.frequency_hz, mode.damping) == pytest.approx((13, 0.004), rel=1e-3)
    assert mode.shape == pytest.approx([-0.25, 1, 0], abs=1e-6)
    assert not mode.rough_damping


def test_damping_is_called_rough_only_where_the_record_is_too_short():
    case = Case((5.0, 90.0), damping=0.002, duration_s=40)
    samples, _, _ = simulate(case, np.random.default_rng(0))
    assert [mode.rough_damping for mode in identify_modes(samples, 256).modes] == [True, False]


def test_a_short_record_still_gives_the_frequencies():
    result = score(CASES["Short, 8 s"], [0])
    assert (result.missed, result.spurious) == (0, 0)


def test_a_record_that_repeats_itself_is_identified_from_its_mean_period():
    rng = np.random.default_rng(1)
    period, true_hz, _ = simulate(Case(duration_s=32, noise=0), rng)
    samples = np.tile(period, (5, 1))[100:]
    found = identify_modes(samples + 0.1 * rng.standard_normal(samples.shape), 256)
    assert found.period_s == 32
    assert [mode.frequency_hz for mode in found.modes] == pytest.approx(true_hz, rel=0.01)
    assert identify_modes(period, 256).period_s is None


def test_a_range_of_frequencies_only_selects():
    samples, _, _ = simulate(Case(duration_s=40), np.random.default_rng(0))
    whole = [mode.frequency_hz for mode in identify_modes(samples, 256).modes]
    part = identify_modes(samples, 256, min_hz=10, max_hz=40).modes
    assert [mode.frequency_hz for mode in part] == pytest.approx(whole[1:3], rel=1e-3)
    with pytest.raises(OutOfRangeError):
        identify_modes(samples, 256, min_hz=200)


def test_the_rounding_errors_of_a_straight_line_are_no_modes():
    assert identify_modes(np.arange(5000.0)[:, None], 100).modes == ()


def test_the_period_error_of_newmarks_method_is_noticed_and_undone():
    omega = 2 * np.pi * 2.0
    load = np.random.default_rng(0).standard_normal((20_000, 1))
    integrated = lfilter(*bilinear([1], [1, 2 * 0.01 * omega, omega**2], 20), load, axis=0)
    found = identify_modes(integrated, 20)
    (mode,) = found.modes
    assert mode.frequency_hz == pytest.approx(20 / np.pi * np.arctan(np.pi / 10), rel=0.003)
    frequency_hz, damping = before_newmark(np.r_[mode.frequency_hz], np.r_[mode.damping], 20)
    assert frequency_hz == pytest.approx([2.0], rel=0.003)
    assert damping == pytest.approx([0.01], rel=0.25)
    assert found.like_newmark
    sampled, _, _ = simulate(Case(duration_s=20, noise=0), np.random.default_rng(0))
    assert not identify_modes(sampled, 256).like_newmark


def test_window_products_agree_with_the_plain_sum():
    rng = np.random.default_rng(0)
    samples, used = rng.standard_normal((60, 3)), rng.random(54) < 0.7
    windows = np.array([samples[start : start + 7].ravel() for start in np.flatnonzero(used)])
    assert window_products(samples, used, 7) == pytest.approx(windows.T @ windows)
