"""Each fault, as the difference between a gate with it and the same gate without."""

from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from schemas.messages import Event
from twin.simulation.faults import Fault
from twin.simulation.gate import SimulatedGate
from twin.simulation.schedule import Schedule
from twin.times import DAY_MS, HOUR_MS, YEAR_MS, from_ms, to_ms

GATE = SimulatedGate("g", date(2000, 1, 1), schedule=Schedule(logging="continuous"))
START_MS = to_ms(date(2020, 1, 1))
DAY = START_MS, START_MS + DAY_MS
FROM_MS, UNTIL_MS = START_MS + 6 * HOUR_MS, START_MS + 18 * HOUR_MS
SOUND = GATE.readings(*DAY)
FIRST, SPELL, ONWARD = 720, slice(720, 2160), slice(720, None)
GAUGE = "quoin_web_girder2"
COLUMN = GATE.gauges.index(GAUGE)


def with_fault(*fault, **fields):
    return replace(GATE, faults=(Fault(*fault, **fields),))


def gauge_with(kind, end_ms=UNTIL_MS, **fields):
    """What the gauge reads during the fault, and would have. Nothing else may have changed."""
    strain_ue = with_fault(kind, FROM_MS, end_ms, GAUGE, **fields).readings(*DAY).strain_ue
    cells = (SPELL if end_ms else ONWARD, COLUMN)
    faulty_ue, strain_ue[cells] = strain_ue[cells].copy(), SOUND.strain_ue[cells]
    np.testing.assert_array_equal(strain_ue, SOUND.strain_ue)
    return faulty_ue, SOUND.strain_ue[cells]


def change_ue(kind, **fields):
    return with_fault(kind, **fields).readings(*DAY).strain_ue - SOUND.strain_ue


def test_offsets_are_constant_and_differ_from_gauge_to_gauge():
    offsets_ue = change_ue("offsets")
    assert np.ptp(offsets_ue, axis=0).max() < 0.03
    assert 1200 <= offsets_ue.min() < 1500 and 2700 < offsets_ue.max() <= 3000


def test_drift_grows_in_proportion_to_age():
    later = DAY[0] + 20 * YEAR_MS, DAY[1] + 20 * YEAR_MS
    later_ue = with_fault("drift").readings(*later).strain_ue - GATE.readings(*later).strain_ue
    drift_ue = change_ue("drift")[0]
    np.testing.assert_allclose(later_ue[0], 2 * drift_ue, atol=0.05)
    assert drift_ue.std() / 20 == pytest.approx(10, rel=0.3)


def test_a_gain_error_scales_each_gauge_by_its_own_factor():
    errors_ue = change_ue("gain")
    gains = (errors_ue * SOUND.strain_ue).sum(axis=0) / (SOUND.strain_ue**2).sum(axis=0)
    np.testing.assert_allclose(errors_ue, gains * SOUND.strain_ue, atol=0.02)
    assert gains.std() == pytest.approx(0.03, rel=0.3)


def test_spikes_are_rare_large_and_of_both_signs():
    errors_ue = change_ue("spikes")
    spikes_ue = errors_ue[errors_ue != 0]
    assert len(spikes_ue) / errors_ue.size == pytest.approx(0.002, rel=0.2)
    assert abs(spikes_ue).min() > 299.9 and abs(spikes_ue).max() < 3000.1
    assert np.mean(spikes_ue > 0) == pytest.approx(0.5, abs=0.1)


@pytest.mark.parametrize("share", [0, 0.1, 1])
def test_a_share_of_values_is_missing(share):
    errors_ue = change_ue("nans", size=share)
    assert np.isnan(errors_ue).mean() == pytest.approx(share, rel=0.05)
    assert not np.nansum(abs(errors_ue))


def test_a_dead_gauge_reads_exactly_zero():
    assert not gauge_with("dead")[0].any()


def test_a_stuck_gauge_repeats_what_it_read_as_it_stuck():
    stuck_ue, sound_ue = gauge_with("stuck")
    assert np.ptp(stuck_ue) == 0 and abs(stuck_ue[0] - sound_ue[0]) < 20


def test_a_noisy_gauge_has_the_added_noise():
    assert np.subtract(*gauge_with("noisy")).std() == pytest.approx(60, rel=0.1)


def test_a_loose_gauge_reads_part_of_its_strain_and_all_of_its_noise():
    loose_ue, sound_ue = gauge_with("loose")
    true_ue = replace(GATE, noise_ue=0).readings(*DAY).strain_ue[SPELL, COLUMN]
    np.testing.assert_allclose(loose_ue - 0.3 * true_ue, sound_ue - true_ue, atol=0.02)


def test_a_rezeroed_gauge_loses_its_offset_and_goes_on_measuring():
    assert np.ptp(np.subtract(*gauge_with("rezero", None))) < 0.03
    gate = replace(GATE, faults=(Fault("offsets"), Fault("rezero", FROM_MS, gauge=GAUGE)))
    before_ue, after_ue = gate.readings(*DAY).strain_ue[FIRST - 1 : FIRST + 1, COLUMN]
    assert before_ue > 700 and abs(after_ue) < 20


def test_faults_that_name_no_gauge_each_get_their_own():
    kinds = ["dead", "stuck", "noisy", "loose", "rezero"]
    gate = replace(GATE, faults=tuple(Fault(kind, FROM_MS) for kind in kinds))
    changed = (gate.readings(*DAY).strain_ue != SOUND.strain_ue).any(axis=0)
    assert sorted(np.array(GATE.gauges)[changed]) == sorted(f.gauge for f in gate.placed_faults)


@pytest.mark.parametrize(("kind", "columns"), [("no-levels", [0, 1]), ("no-temperatures", [2, 3])])
def test_loads_go_missing_while_the_gauges_still_feel_them(kind, columns):
    readings, expected = with_fault(kind, FROM_MS, UNTIL_MS).readings(*DAY), SOUND.loads.copy()
    expected[SPELL, columns] = np.nan
    np.testing.assert_array_equal(readings.loads, expected)
    np.testing.assert_array_equal(readings.strain_ue, SOUND.strain_ue)


def test_a_barge_lengthens_the_gap_at_once_and_for_good():
    gate, times_ms = with_fault("jump", FROM_MS), [FROM_MS - 1, FROM_MS, FROM_MS + YEAR_MS]
    np.testing.assert_allclose(gate.gap_cm(times_ms) - GATE.gap_cm(times_ms), [0, 60, 60])
    errors_ue = abs(gate.readings(*DAY).strain_ue - SOUND.strain_ue)
    assert errors_ue[:FIRST].max() == 0 and errors_ue[ONWARD].max() > 50


def test_a_repair_starts_a_new_life_and_its_event_stands_among_the_readings():
    gate = replace(GATE, faults=(Fault("jump", START_MS), Fault("repair", FROM_MS)))
    worn_cm, new_cm, later_cm = gate.gap_cm([FROM_MS - 1, FROM_MS, FROM_MS + 3 * YEAR_MS])
    assert worn_cm > 200 and new_cm == 0 and 10 < later_cm < 90
    before, event, after = gate.record(*DAY)
    assert isinstance(event, Event) and (event.event, event.time) == ("repair", from_ms(FROM_MS))
    assert before.time_ms[-1] < FROM_MS == after.time_ms[0]


def test_a_shallow_gap_shows_only_under_head():
    errors_ue = abs(change_ue("shallow-gap")).max(axis=1)
    head_m = SOUND.loads[:, 0] - SOUND.loads[:, 1]
    assert errors_ue[head_m < 1].max() < 0.02 and errors_ue[head_m > 8].min() > 10


def rows_with(*fault):
    """The stamps, and for each row which of the sound record it is."""
    readings = with_fault(*fault).readings(*DAY)
    number_of = {row.tobytes(): number for number, row in enumerate(SOUND.strain_ue)}
    return readings.time_ms, np.array([number_of[row.tobytes()] for row in readings.strain_ue])


def test_an_outage_leaves_a_hole():
    stamps_ms, rows = rows_with("outage", FROM_MS, UNTIL_MS)
    assert rows.tolist() == [*range(720), *range(2160, 2880)]
    np.testing.assert_array_equal(stamps_ms, SOUND.time_ms[rows])


def test_repeated_rows_are_exact_copies():
    stamps_ms, rows = rows_with("repeated-rows")
    assert set(np.bincount(rows)) == {1, 2} and len(rows) - 2880 == pytest.approx(58, abs=20)
    np.testing.assert_array_equal(stamps_ms, SOUND.time_ms[rows])


def test_a_clock_steps_back_and_stays_behind():
    stamps_ms, rows = rows_with("clock-back", FROM_MS)
    assert rows.tolist() == list(range(2880))
    np.testing.assert_array_equal(SOUND.time_ms - stamps_ms, 300_000 * (rows >= FIRST))


def test_a_late_reading_keeps_its_stamp_and_comes_an_hour_on():
    stamps_ms, rows = rows_with("late-reading", FROM_MS)
    assert rows.tolist() == [*range(720), *range(721, 840), 720, *range(840, 2880)]
    np.testing.assert_array_equal(stamps_ms, SOUND.time_ms[rows])


def test_one_reading_is_dated_2090():
    stamps_ms, rows = rows_with("misdated", FROM_MS)
    assert rows[stamps_ms != SOUND.time_ms].tolist() == [FIRST]
    assert from_ms(int(stamps_ms[FIRST])).year == 2090


@pytest.mark.parametrize(
    ("fields", "told"),
    [
        ({"kind": "rust"}, "no fault 'rust'"),
        ({"kind": "jump"}, "needs a start"),
        ({"kind": "jump", "start_ms": 1, "end_ms": 2}, "has no end"),
        ({"kind": "dead", "start_ms": 2, "end_ms": 1}, "end after it starts"),
        ({"kind": "dead", "size": 1}, "has no size"),
        ({"kind": "dead", "gauge": "S99"}, "no gauge 'S99'"),
        ({"kind": "outage", "gauge": GAUGE}, "not a fault of a gauge"),
        ({"kind": "noisy", "size": float("nan")}, "must be a number"),
        ({"kind": "spikes", "size": 5}, "from 0 to 1$"),
    ],
)
def test_a_fault_that_makes_no_sense_is_refused(fields, told):
    with pytest.raises(ValueError, match=told):
        with_fault(**fields)
