import numpy as np
import pytest

from schemas.settings import GateSettings
from twin.evaluation.measured import MeasurementError, measure
from twin.evaluation.predictions import Predictions, trials
from twin.evaluation.scores import horizon_years, score
from twin.evaluation.truth import carried_to_failure, split_lives
from twin.times import DAY_MS, YEAR_MS

NONE = (np.nan,) * 3


def lives(*points, installed_ms=None):
    years, gap_cm = np.array(points, dtype=float).T
    return split_lives((years * YEAR_MS).astype(np.int64), gap_cm, 100.0, installed_ms)


def remaining(by_year):
    return Predictions.of((year * YEAR_MS, *NONE, *spread) for year, spread in by_year.items())


def medians(by_year):
    return remaining({year: (median,) * 3 for year, median in by_year.items()})


TWENTY_YEARS = lives((0, 0), (24, 120))


def test_failure_is_the_first_crossing_and_a_life_is_counted_from_new_blocks():
    (life,) = lives((5, 20), (10, 80), (12, 120), (13, 95), (14, 130), installed_ms=YEAR_MS)
    assert life.failed_ms == 11 * YEAR_MS
    assert life.years == 10
    assert life.age_years(5 * YEAR_MS) == 4
    (undated,) = lives((5, 20), (10, 100))
    assert (undated.years, undated.age_years(6 * YEAR_MS)) == (5, None)


def test_only_a_life_on_the_brink_is_carried_to_failure():
    def carried(*points):
        return carried_to_failure(*lives(*points))

    assert carried((0, 0), (9, 94.5), (10, 99.5)).years == pytest.approx(10.1)
    assert carried((0, 0), (9, 99), (10, 99.5)) is None
    assert carried((0, 0), (9, 10), (10, 98)) is None
    assert carried((0, 0), (9, 101), (10, 99.5)) is None


def test_a_repair_starts_a_life_and_a_dip_does_not():
    first, second = lives((0, 4), (1, 1), (5, 60), (6, 50), (7, 70), (8, 2), (18, 100))
    assert (len(first.time_ms), first.failed_ms) == (5, None)
    assert (second.new_ms, second.years) == (8 * YEAR_MS, 10)
    old, new = trials([first, second], medians({-1: 9, 6: 9, 7.001: 9, 8: 9, 18.001: 9, 19: 9}))
    assert (old.predictions.time_ms / YEAR_MS).tolist() == [6]
    assert new.predictions.time_ms / YEAR_MS == pytest.approx([8, 18.001])


def test_the_remaining_life_by_hand():
    # The truth is 16, 10, 5 and 2 years. The last estimate comes after the failure.
    said = {4: (4, 8, 12), 10: (6, 11, 26), 15: (1, 7, 11), 18: (2, 2, 4), 21: (0, 0, 1)}
    result = score(trials(TWENTY_YEARS, remaining(said)))

    assert result.gap is None
    assert result.rul.estimates == 4
    assert result.rul.median_relative_error == pytest.approx((0.1 + 0.4) / 2)
    assert result.rul.median_relative_bias == pytest.approx((0 + 0.1) / 2)
    assert result.rul.mean_error_years == pytest.approx((8 + 1 + 2 + 0) / 4)
    assert result.rul.coverage == 3 / 4
    assert result.rul.median_relative_width == pytest.approx((1 + 2) / 2)
    assert result.rul.within_alpha == 2 / 4
    assert [stage.rul.within_alpha for stage in result.stages] == [1, 0, 1]
    assert result.outlived_estimates == 1
    assert result.prognostic_horizon_years == 10


def test_the_gap_by_hand():
    rows = [(2 * YEAR_MS, 9, 13, 15, *NONE), (22 * YEAR_MS, 105, 106, 107, *NONE)]
    result = score(trials(TWENTY_YEARS, Predictions.of(rows)))
    assert result.rul is result.prognostic_horizon_years is None
    assert result.gap.rmse_cm == pytest.approx(np.sqrt((3**2 + 4**2) / 2))
    assert (result.gap.bias_cm, result.gap.coverage, result.gap.median_width_cm) == (-0.5, 0.5, 4)


@pytest.mark.parametrize(
    ("said", "expected"),
    [
        ({2: 18, 10: 10, 19: 1}, 18),
        ({2: 18, 6: 30, 12: 11.9, 19: 1}, 8),
        ({2: 18, 10: 10, 19: 5.1}, 0),
    ],
)
def test_the_horizon_starts_where_the_median_stays_in_the_band(said, expected):
    (trial,) = trials(TWENTY_YEARS, medians(said))
    assert horizon_years(trial, 0.2) == pytest.approx(expected)


def test_a_stage_takes_the_nearest_estimate_of_each_life_and_never_a_distant_one():
    right, wrong = medians({9.2: 50, 10.5: 9.5, 16.5: 3.5}), medians({10: 13})
    half, later = score([*trials(TWENTY_YEARS, right), *trials(TWENTY_YEARS, wrong)]).stages[:2]
    assert (half.rul.estimates, half.rul.within_alpha) == (2, 0.5)
    assert later.rul is None


def test_a_gate_that_never_fails_can_only_outlast_an_interval():
    result = score(trials(lives((0, 0), (10, 99)), remaining({1: (1, 2, 8), 5: (1, 2, 8)})))
    assert result.rul is result.prognostic_horizon_years is None
    assert result.outlived_estimates == 1


@pytest.mark.parametrize(("correlation_years", "expected"), [(0, 0), (0.5, np.exp(-1))])
def test_errors_have_the_stated_size_and_memory_at_uneven_times(correlation_years, expected):
    time_ms = np.cumsum(np.tile([YEAR_MS // 10, 4 * YEAR_MS // 10], 20_000))
    errors = MeasurementError(3, correlation_years).draw_cm(time_ms, np.random.default_rng(0))
    assert errors.std() == pytest.approx(3, rel=0.02)
    assert np.corrcoef(errors[2:], errors[:-2])[0, 1] == pytest.approx(expected, abs=0.03)


def test_a_method_says_the_same_alone_as_among_others():
    (life,), time_ms = TWENTY_YEARS, np.arange(1, 12) * 500 * DAY_MS

    def said(*methods):
        settings, random = GateSettings(failure_gap_cm=100), np.random.default_rng(1)
        rows = measure(settings, methods, life, time_ms, MeasurementError(1), random)
        return [row["growth"] for row in rows]

    alone = said("growth")
    assert alone == said("growth", "markov")
    assert alone[-1][5] == pytest.approx(20 - time_ms[-1] / YEAR_MS, rel=0.25)
