"""Trained surrogates on runs that they have not seen."""

from dataclasses import replace

import numpy as np
import pytest
from sklearn.gaussian_process import GaussianProcessRegressor, kernels

from schemas.errors import InputError
from tests.twin.surrogate.toy import strain_ue, toy_runs, trained
from twin.structure.reference import reference_leaf, reference_runs
from twin.surrogate import training
from twin.surrogate.assessment import assess, runs_outside, runs_repeated, summarise
from twin.surrogate.runs import Runs
from twin.surrogate.training import train

FEW = toy_runs(40)


def rms(values):
    return np.sqrt(np.mean(values**2))


def errors_and_deviations_ue(surrogate, runs):
    roots = np.array(list(map(surrogate.error_root, runs.gap_cm, runs.loads)))
    deviations_ue = np.sqrt((roots**2).sum(axis=2) + surrogate.truncation_variance)
    return runs.strain_ue - surrogate.predict(runs.gap_cm, runs.loads), deviations_ue


def with_loads(runs, change):
    loads = runs.loads.copy()
    change(loads)
    return Runs(runs.gap_cm, loads, strain_ue(runs.gap_cm, loads), runs.gauges)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_it_is_more_accurate_than_a_plain_matern_kernel():
    runs, fresh = toy_runs(150), toy_runs(300, 1)
    known, asked = (np.column_stack([one.gap_cm, one.loads]) for one in (runs, fresh))
    kernel = kernels.ConstantKernel() * kernels.Matern(np.ptp(known, axis=0), nu=2.5)
    plain = GaussianProcessRegressor(kernel, alpha=1e-8, normalize_y=True)
    plain_errors_ue = fresh.strain_ue - plain.fit(known, runs.strain_ue).predict(asked)
    errors_ue, _ = errors_and_deviations_ue(trained().surrogate, fresh)
    assert rms(errors_ue) < min(rms(plain_errors_ue) / 2, 0.01 * fresh.strain_ue.std())


@pytest.mark.parametrize(("count", "noise_ue"), [(150, 0.0), (150, 1.0), (500, 0.0)])
def test_the_90_percent_band_and_the_reported_error_hold_on_fresh_runs(count, noise_ue):
    done, fresh = trained(count, noise_ue), toy_runs(600, 1, noise_ue)
    errors_ue, deviations_ue = errors_and_deviations_ue(done.surrogate, fresh)
    coverage = np.mean(np.abs(errors_ue) <= 1.6449 * deviations_ue)
    assert 0.85 <= coverage <= 0.97
    assert done.report.held_out.calibration == "calibrated"
    assert 0.5 < done.report.held_out.overall.rmse_ue / rms(errors_ue) < 2

    measured = assess(done.surrogate, fresh).overall
    assert measured.coverage == pytest.approx(coverage, abs=1e-3)
    assert measured.rmse_ue == pytest.approx(rms(errors_ue))


def test_a_gap_that_closes_is_learned_too_and_the_band_still_holds():
    def closing(count, seed):
        runs, leaf = reference_runs(count, seed), reference_leaf()
        rows = zip(runs.gap_cm, runs.loads[:, None], strict=True)
        return replace(runs, strain_ue=np.vstack([leaf.strain_ue(*row, 0.635) for row in rows]))

    accuracy = assess(train(closing(200, 0)).surrogate, closing(300, 1))
    assert accuracy.full_head.rmse_ue < 2
    assert 0.85 <= accuracy.overall.coverage <= 0.97


@pytest.mark.parametrize(
    ("scales", "verdict"),
    [([1, 1, 1], "calibrated"), ([0.5, 0.5, 0.5], "cautious"), ([1.4, 0.7, 0.7], "overconfident")],
)
def test_the_verdict_on_the_variance_heeds_every_regime(scales, verdict):
    regimes = np.arange(600) % 3
    errors_ue = np.random.default_rng(0).normal(size=(600, 2)) * np.array(scales)[regimes, None]
    assert summarise(errors_ue, np.ones((600, 2)), regimes, ("a", "b")).calibration == verdict


@pytest.mark.parametrize(
    ("loads", "told"),
    [
        ([19, 9.5, 15, 15], "upstream_m is 19.0 m"),
        ([10, 1, 15, 15], "downstream_m is 1.0 m"),
        ([13, 4, -20, 4], "air_c is -20.0 °C"),
        ([13, 4, 30, 36], "water_c is 36.0 °C"),
        ([15, 3.1, 15, 15], "the head is 11.9 m"),
        ([3.5, 5.5, 15, 15], "the head is -2.0 m"),
    ],
)
def test_loads_outside_the_runs_are_named(loads, told):
    assert told in " ".join(trained().surrogate.outside(np.array(loads, dtype=float)))


def test_loads_in_a_hole_among_the_runs_are_named():
    runs = toy_runs(90)
    head_m = runs.loads[:, 0] - runs.loads[:, 1]
    surrogate = train(runs[(head_m == 0) | (head_m > 8)]).surrogate
    (sentence,) = surrogate.outside(np.array([8.5, 4.5, 15, 15]))
    assert "a head of 4.0 m" in sentence and "from the nearest" in sentence


def test_runs_like_the_fitted_ones_are_inside_and_the_others_are_counted():
    surrogate, fresh = trained(500, 0.0).surrogate, toy_runs(200, 1)
    assert (runs_outside(surrogate, fresh), runs_repeated(surrogate, fresh)) == (0, 0)
    assert runs_outside(surrogate, replace(fresh, gap_cm=fresh.gap_cm + 420)) == 200
    assert runs_repeated(surrogate, toy_runs(500)[:7]) == 7


def test_the_claimed_error_grows_beyond_the_runs():
    def deviation_ue(gap_cm, upstream_m):
        loads = np.array([upstream_m, 4.5, 15, 15])
        return np.linalg.norm(trained().surrogate.error_root(gap_cm, loads))

    assert deviation_ue(460, 13.5) > 5 * deviation_ue(380, 13.5)
    assert deviation_ue(200, 20) > 5 * deviation_ue(200, 13.5)


def test_the_order_of_the_runs_and_repeats_of_them_change_nothing():
    shares = []
    shuffled = FEW[np.random.default_rng(0).permutation([*range(40), 3, 9])]
    again = train(shuffled, progress=lambda share, stage: shares.append(share))
    np.testing.assert_array_equal(again.surrogate.fit.weights, train(FEW).surrogate.fit.weights)
    assert again.report.notes == ["2 runs repeat the gap and loads of another."]
    assert shares == sorted(shares) and shares[-1] == 1


def test_one_gauge_or_one_that_never_moves_is_fitted():
    alone = replace(FEW, strain_ue=FEW.strain_ue[:, :1], gauges=("a",))
    paired = replace(alone, strain_ue=alone.strain_ue * [1, 0] + [0, 7], gauges=("a", "still"))
    for runs in (alone, paired):
        errors_ue, deviations_ue = errors_and_deviations_ue(train(runs).surrogate, runs)
        assert rms(errors_ue) < 0.02 * alone.strain_ue.std()
        assert (deviations_ue > 0).all()


def test_a_long_table_is_thinned_within_its_ranges_and_the_rest_checks_it(monkeypatch):
    monkeypatch.setattr(training, "MOST_RUNS", 60)
    runs = toy_runs(200)
    done = train(runs)
    assert (done.report.fitted_runs, done.report.spare.overall.runs) == (60, 140)
    assert done.surrogate.gap_range_cm == (runs.gap_cm.min(), runs.gap_cm.max())
    np.testing.assert_array_equal(done.surrogate.load_ranges[:, 1], runs.loads.max(axis=0))


@pytest.mark.parametrize(
    ("runs", "told"),
    [
        (with_loads(FEW, lambda loads: loads[:, 3].fill(10)), "water_c is 10 in every run"),
        (with_loads(FEW, lambda loads: loads[:, 0].fill(14)), "near no head are lacking"),
        (replace(FEW, strain_ue=FEW.strain_ue * 1e-6), "in microstrain"),
        (replace(FEW, loads=FEW.loads[np.arange(40) % 5]), "share 5 sets of loads"),
        (toy_runs(40, gaps_cm=np.arange(6) * 80.0), "share 6 gaps"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_weak_design_is_trained_with_a_note(runs, told):
    assert told in " ".join(train(runs).report.notes)


@pytest.mark.parametrize(
    ("runs", "told"),
    [
        (FEW[np.arange(40) % 20], "20 distinct runs"),
        (replace(FEW, gap_cm=np.zeros(40)), "1 distinct value,"),
        (replace(FEW, gap_cm=FEW.gap_cm - 50), "lengths from 0"),
        (replace(FEW, loads=FEW.loads[:, [1, 0, 2, 3]]), "swapped"),
        (replace(FEW, strain_ue=np.ones((40, 6))), "reads the same"),
        (replace(FEW, gap_cm=np.append(FEW.gap_cm[1:], np.nan)), "run 40 has a missing"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_an_unusable_table_is_refused(runs, told):
    with pytest.raises(InputError, match=told):
        train(runs)
