"""The whole step on simulated gates with the troubles of the field."""

from datetime import date

import numpy as np
import pytest

from benchmarks import accuracy
from benchmarks.scoring import Score, drive, score
from tests.twin.rig import day, raised, steady_gate, twin_of, watch, watch_changed, width_cm
from twin.simulation.faults import FIELD_FAULTS, Fault
from twin.simulation.schedule import Schedule
from twin.times import to_ms


def test_monthly_zeroed_lives_are_accurate_and_calibrated():
    fleet = Score.pooled([accuracy.monthly_zeroed(seed) for seed in range(100, 104)])
    assert fleet.rmse_cm <= 4
    assert 0.85 <= fleet.covered.mean() <= 0.97
    assert fleet.mismatch.mean() <= 0.02


def test_field_lives_are_accurate_and_calibrated():
    fleet = Score.pooled([accuracy.field(seed) for seed in range(100, 104)])
    assert fleet.rmse_cm <= 7.5
    assert fleet.covered.mean() >= 0.8
    assert np.median(fleet.width_cm) <= 25
    assert fleet.mismatch.mean() <= 0.02


def test_a_gap_that_closes_under_load_is_covered_or_raises_model_mismatch():
    fleet = Score.pooled([accuracy.closing_gap(seed) for seed in range(100, 102)])
    assert fleet.warned_when_long.mean() >= 0.8


def test_sixteen_lockages_a_day_neither_collapse_the_interval_nor_ratchet_the_gap():
    gates = [steady_gate(40 + 45 * seed, seed, FIELD_FAULTS) for seed in range(8)]
    scores = [score(gate, watch(gate, 10).estimates) for gate in gates]
    assert np.mean([each.covered[-50:].mean() for each in scores]) >= 0.8
    assert min(each.width_cm.min() for each in scores) > 1.5
    assert abs(np.mean([e.error_cm[-30:].mean() - e.error_cm[10:40].mean() for e in scores])) < 1


def test_offsets_drift_and_rezeroing_cancel():
    troubles = [Fault("offsets"), Fault("drift"), Fault("rezero", day(1))]
    clean, troubled = (watch(steady_gate(faults=f), 2, zeroed=False) for f in ([], troubles))
    for one, other in zip(clean.estimates, troubled.estimates, strict=True):
        assert other.gap_cm.mean == pytest.approx(one.gap_cm.mean, abs=0.1)
    assert not raised(troubled, "gauge_fault")


def test_spikes_are_ignored():
    gate = steady_gate(faults=[Fault("offsets"), Fault("spikes", size=0.02)])
    step = watch(gate, 2)
    assert np.abs(score(gate, step.estimates).error_cm[3:]).max() < 5
    assert not raised(step, "gauge_fault")


@pytest.mark.parametrize("kind", ["dead", "stuck", "noisy", "loose"])
@pytest.mark.parametrize("column", [2, 14])
def test_a_failing_gauge_is_left_out_and_taken_back(kind, column):
    # Both bear strain. Where there is none, a loose gauge reads the truth.
    name = steady_gate().gauges[column]
    gate = steady_gate(seed=column, faults=[*FIELD_FAULTS, Fault(kind, day(1), day(2), name)])
    step = watch(gate, 3)
    for estimate in step.estimates:
        if day(1.2) < to_ms(estimate.time) < day(2):
            assert estimate.excluded_gauges == [name]
            assert "gauge_fault" in estimate.alerts
        elif not day(1) < to_ms(estimate.time) < day(2.5):
            assert estimate.excluded_gauges == []
    changes = [(a.subject, a.state) for a in step.alerts if a.kind == "gauge_fault"]
    assert changes == [(name, "raised"), (name, "cleared")]
    assert np.abs(score(gate, step.estimates).error_cm[3:]).max() < 8
    assert not raised(step, "model_mismatch")


def test_few_gauges_widen_the_interval():
    gate = steady_gate(faults=FIELD_FAULTS)
    few = watch_changed(gate, 1, lambda readings: readings.strain_ue[:, :-8].fill(0.0))
    assert len(few.estimates[-1].excluded_gauges) == len(gate.gauges) - 8
    assert width_cm(few.estimates[-1]) > 5 * width_cm(watch(gate, 1).estimates[-1])
    assert few.estimates[-1].gap_cm.p05 < 180 < few.estimates[-1].gap_cm.p95
    assert [alert.subject for alert in raised(few, "gauge_fault")] == ["many gauges"]


@pytest.mark.parametrize("value", [0.0, np.nan, 1234.5])
def test_without_a_sound_gauge_the_twin_says_so(value):
    gate = steady_gate(faults=FIELD_FAULTS)
    step = watch_changed(gate, 1, lambda readings: readings.strain_ue.fill(value))
    assert step.estimates == []
    assert "No gauge" in step.state.notice.message
    assert raised(step, "gauge_fault")


def test_without_water_levels_the_twin_says_so_and_then_goes_on():
    step = watch(steady_gate(faults=[*FIELD_FAULTS, Fault("no-levels", day(1), day(2))]), 3)
    assert not [e for e in step.estimates if day(1) < to_ms(e.time) < day(2)]
    assert len(step.estimates) == 32
    assert any("lack a water level" in notice.message for notice in step.notices)
    assert [a.state for a in step.alerts if a.subject == "water levels"] == ["raised", "cleared"]


def test_levels_far_outside_the_runs_give_no_estimate():
    def raise_the_datum(readings):
        readings.loads[:, :2] += 140

    step = watch_changed(steady_gate(), 1, raise_the_datum)
    assert step.estimates == []
    assert "sill datum" in step.state.notice.message


def test_a_missing_temperature_is_bridged_with_added_uncertainty():
    lone = Schedule(lockages_per_day=0.1, logging="lone")
    gates = [steady_gate(schedule=lone, faults=f) for f in ([], [Fault("no-temperatures")])]

    def keep_two(readings):
        # Many gauges would tell the temperature themselves.
        readings.strain_ue[:, :2] = readings.strain_ue[:, 4:] = np.nan

    known, bridged = (score(gate, watch_changed(gate, 400, keep_two).estimates) for gate in gates)
    assert bridged.covered.mean() >= 0.8
    assert bridged.width_cm.mean() > 1.2 * known.width_cm.mean()
    assert "air_c is missing" in watch(gates[1], 20).estimates[0].caveats[0]


@pytest.mark.parametrize(("gap_cm", "jump_cm"), [(20, 60), (120, 60), (250, 30), (60, 250)])
def test_a_jump_is_found_within_three_lockages(gap_cm, jump_cm):
    gate = steady_gate(gap_cm, faults=[*FIELD_FAULTS, Fault("jump", day(2), size=jump_cm)])
    step = watch(gate, 3)
    after = [estimate for estimate in step.estimates if to_ms(estimate.time) > day(2)]
    assert np.abs(score(gate, after).error_cm[2:]).max() < 10
    assert not raised(step, "gauge_fault")
    assert not raised(step, "model_mismatch")


@pytest.mark.parametrize("installed", [date(1959, 6, 1), date(2020, 1, 1), None])
@pytest.mark.parametrize("gap_cm", [100, 250, 400])
def test_monitoring_may_start_at_any_age_and_gap(installed, gap_cm):
    step = watch(steady_gate(gap_cm, faults=FIELD_FAULTS), 0.25, installed=installed)
    assert step.estimates[0].gap_cm.mean == pytest.approx(gap_cm, abs=12)
    assert step.estimates[-1].gap_cm.mean == pytest.approx(gap_cm, abs=10)


def test_each_gauges_residual_is_kept():
    gate = steady_gate(faults=[Fault("offsets"), Fault("loose", day(0.5), size=0.5)])
    residuals_ue = watch(gate, 1).estimates[-1].residuals_ue
    assert set(residuals_ue) == set(gate.gauges)
    assert (
        max(residuals_ue, key=lambda name: abs(residuals_ue[name])) == gate.placed_faults[1].gauge
    )


def test_a_model_that_is_too_stiff_everywhere_still_finds_the_gap():
    def stiffer(readings):
        readings.strain_ue[:] *= 1.1

    step = watch_changed(steady_gate(faults=FIELD_FAULTS), 1, stiffer)
    assert step.estimates[-1].gap_cm.p50 == pytest.approx(180, abs=7.5)
    assert step.estimates[-1].alerts == ["rating"]


@pytest.mark.parametrize("factor", [-1, 0.001, 2])
def test_strains_of_the_wrong_sign_or_size_are_not_believed(factor):
    def spoil(readings):
        readings.strain_ue[:] *= factor

    step = watch_changed(steady_gate(faults=FIELD_FAULTS), 0.5, spoil)
    assert [alert.kind for alert in step.alerts] == ["model_mismatch"]
    for estimate in step.estimates:
        assert estimate.gap_cm.p05 < 60 and estimate.gap_cm.p95 > 380
        assert "sign and unit" in estimate.caveats[0] and estimate.residuals_ue
    assert len(step.estimates) == 8


@pytest.mark.parametrize(("lockages", "error_m"), [(1, 0.7), (1, 1.5), (3, 1.5)])
def test_a_passing_error_of_the_level_leaves_no_mark(lockages, error_m):
    def spoil(readings):
        bad = (readings.time_ms >= day(0.5)) & (readings.time_ms < day(0.5 + lockages / 16))
        readings.loads[bad & (readings.loads[:, 0] > 10), 0] -= error_m

    step = watch_changed(steady_gate(100, faults=FIELD_FAULTS), 1.5, spoil)
    assert {alert.kind for alert in step.alerts} <= ({"model_mismatch"} if lockages > 1 else set())
    assert step.estimates[-1].alerts == []
    assert step.estimates[-1].gap_cm.p50 == pytest.approx(100, abs=7.5)


def test_a_clock_that_is_set_back_is_noticed():
    def set_back(readings):
        readings.time_ms[readings.time_ms >= day(0.25)] -= day(30) - day(0)

    step = watch_changed(steady_gate(faults=FIELD_FAULTS), 0.5, set_back)
    assert ["check the logger's clock" in notice.message for notice in step.notices] == [True]


def test_eight_gauges_tell_a_closing_gap_from_a_sound_model():
    def with_eight(faults, seed):
        gate = steady_gate(340, seed, [*FIELD_FAULTS, *faults])
        eight = tuple(gate.gauges[column] for column in (0, 2, 4, 11, 13, 15, 19, 22))
        return score(
            gate, drive(twin_of(gate), [gate.readings(day(0), day(1)).with_gauges(eight)]).estimates
        )

    assert not any(with_eight([], seed).mismatch.any() for seed in range(4))
    closing = Score.pooled([with_eight([Fault("shallow-gap")], seed) for seed in range(4)])
    assert closing.warned_when_long.mean() >= 0.8


def test_a_level_sensor_that_has_frozen_is_noticed():
    def freeze(readings):
        later = readings.time_ms > day(70)
        readings.loads[later, 0] = readings.loads[later, 1]

    gate = steady_gate(faults=FIELD_FAULTS, schedule=Schedule(lockages_per_day=1 / 30))
    step = watch_changed(gate, 240, freeze)
    assert [alert.subject for alert in raised(step, "gauge_fault")] == ["water levels"]
    assert "no head for three months" in step.state.notice.message


def test_a_lockage_dated_years_ahead_does_not_end_the_estimates():
    def misdate(readings):
        readings.time_ms[(readings.time_ms >= day(0.25)) & (readings.time_ms < day(0.5))] += day(
            4_000
        ) - day(0)

    step = watch_changed(steady_gate(faults=FIELD_FAULTS), 1, misdate)
    assert day(0.9) < to_ms(step.estimates[-1].time) < day(1)
    assert step.estimates[-1].gap_cm.p50 == pytest.approx(180, abs=7.5)
    assert len(step.estimates) >= 15 and step.state.counts.late == 2
