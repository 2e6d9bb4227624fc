from collections import Counter
from datetime import date

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from schemas.state.diagnosis import Order
from tests.twin.rig import START_MS, at_times
from twin.diagnosis.ordering import admit
from twin.times import DAY_MS, YEAR_MS, to_ms

IN_2090_MS = to_ms(date(2090, 1, 1))
SCANS = [START_MS + 30_000 * scan for scan in range(40)]


def sort_out(times_ms, batch=1000, installed_ms=None):
    readings, order, accepted, tally = at_times(times_ms), Order(), [], Counter()
    for first in range(0, len(times_ms), batch):
        waiting = readings[first : first + batch]
        while waiting is not None:
            result = admit(order, waiting, installed_ms, len(accepted) + tally["taken back"])
            order = result.order
            rows = result.readings.strain_ue[:, 0].astype(int)
            assert [times_ms[row] for row in rows] == result.readings.time_ms.tolist()
            accepted += result.readings.time_ms.tolist()
            misdated = len(result.ahead_ms) + len(result.before_installation_ms)
            tally += Counter(duplicate=result.duplicate, late=result.late, misdated=misdated)
            wrong_ms, waiting = result.turned_back or (np.inf, None)
            tally += Counter({"taken back": sum(time_ms >= wrong_ms for time_ms in accepted)})
            accepted = [time_ms for time_ms in accepted if time_ms < wrong_ms]
    return accepted, tally + Counter(held=order.held_ms is not None)


def test_an_overlapping_download_counts_once():
    assert sort_out(SCANS[:30] + SCANS[10:]) == (SCANS, {"duplicate": 20})


def test_a_late_reading_is_counted_and_its_repeat_is_a_duplicate():
    arrivals = [*SCANS[:5], *SCANS[6:], SCANS[5], SCANS[5]]
    assert sort_out(arrivals) == (SCANS[:5] + SCANS[6:], {"late": 1, "duplicate": 1})


@pytest.mark.parametrize("wrong_ms", [IN_2090_MS, START_MS + 4 * YEAR_MS])
@pytest.mark.parametrize("place", [1, 2, 20, 39])
@pytest.mark.parametrize("batch", [1, 1000])
def test_a_reading_dated_ahead_does_not_silence_those_that_follow(wrong_ms, place, batch):
    assert sort_out([*SCANS[:place], wrong_ms, *SCANS[place:]], batch) == (SCANS, {"misdated": 1})


def test_the_very_first_reading_may_be_the_misdated_one():
    assert sort_out([IN_2090_MS, *SCANS]) == (SCANS, {"misdated": 1})


def test_a_spell_of_misdated_readings_is_set_aside():
    wrong = [IN_2090_MS + 30_000 * scan for scan in range(10)]
    assert sort_out(SCANS[:20] + wrong + SCANS[20:]) == (SCANS, {"misdated": 10})


@pytest.mark.parametrize(("days", "count"), [(4_000, 2), (365, 15), (30, 3)])
@pytest.mark.parametrize("place", [0, 20])
@pytest.mark.parametrize("batch", [1, 1000])
def test_misdated_readings_that_slip_through_cost_only_two_more(days, count, place, batch):
    wrong = [time_ms + days * DAY_MS for time_ms in SCANS[:count]]
    accepted, tally = sort_out(SCANS[:place] + wrong + SCANS[place:], batch)
    assert (accepted, tally) == (
        SCANS[:place] + SCANS[place + 2 :],
        {"late": 2, "taken back": count},
    )


def test_a_download_that_fills_an_old_hole_does_not_turn_the_clock_back():
    months = [[time_ms + 30 * month * DAY_MS for time_ms in SCANS] for month in range(3)]
    assert sort_out(months[0] + months[2] + months[1]) == (months[0] + months[2], {"late": 40})


def jittery(start_ms, count):
    jitter_ms = np.random.default_rng(0).integers(0, 900, count)
    return (start_ms + 30_000 * np.arange(count) + jitter_ms).tolist()


@pytest.mark.parametrize("pause_days", [30, 365])
def test_a_long_file_with_uneven_stamps_changes_nothing_when_sent_again(pause_days):
    sparse = [START_MS + visit * pause_days * DAY_MS for visit in range(14)]
    record = sparse + jittery(sparse[-1] + pause_days * DAY_MS, 2_000)
    accepted, tally = sort_out(record + record)
    assert accepted == record
    assert tally["duplicate"] + tally["late"] == len(record)


def test_a_misdated_spell_with_uneven_stamps_is_taken_back():
    spell = jittery(START_MS + 2 * YEAR_MS, 2_000)
    accepted, _ = sort_out(SCANS[:20] + spell + SCANS[20:])
    assert accepted == SCANS[:20] + SCANS[22:]


def test_the_record_goes_on_after_a_long_pause():
    later = [time_ms + 6 * YEAR_MS for time_ms in SCANS]
    assert sort_out(SCANS + later, batch=1) == (SCANS + later, {})


def test_readings_from_before_the_installation_are_set_aside():
    arrivals = [0, *SCANS]
    assert sort_out(arrivals, installed_ms=START_MS - DAY_MS) == (SCANS, {"misdated": 1})


@given(
    st.lists(st.sampled_from([0, 30_000, 30_000, 30_000, -90_000, DAY_MS, 70 * YEAR_MS, -DAY_MS])),
    st.integers(1, 7),
)
def test_every_reading_is_accounted_for_whatever_the_batches(steps_ms, batch):
    times_ms = (START_MS + np.cumsum(steps_ms, dtype=np.int64)).tolist()
    accepted, tally = sort_out(times_ms, batch)
    assert (accepted, tally) == sort_out(times_ms)
    assert accepted == sorted(set(accepted))
    assert len(accepted) + tally.total() == len(times_ms)
