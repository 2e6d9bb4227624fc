import numpy as np
import pytest

from schemas.state.diagnosis import Window
from tests.twin.rig import START_MS, at_times, day, steady_gate, watch_changed
from twin.diagnosis.lockages import Hindrance, Lockage, find_lockages
from twin.simulation.faults import Fault
from twin.simulation.schedule import Schedule
from twin.simulation.site import Site
from twin.times import DAY_MS, HOUR_MS, MINUTE_MS

FULL_HEAD_M = 11.0


def find(readings, zeroed=False):
    return find_lockages(Window(), readings, FULL_HEAD_M, zeroed)[1]


def heads_m(rows):
    return rows[:, 0] - rows[:, 1]


@pytest.mark.parametrize("zeroed", [False, True])
@pytest.mark.parametrize("logging", ["continuous", "bursts"])
@pytest.mark.parametrize("side", ["lower", "upper"])
@pytest.mark.parametrize("interval_s", [1, 30, 120, 300])
def test_each_lockage_gives_one_observation(interval_s, side, logging, zeroed):
    gate = steady_gate(site=Site(side=side), schedule=Schedule(16, interval_s, logging))
    end_ms = day(0.25 if interval_s == 1 else 2)
    found = find(gate.readings(START_MS, end_ms), zeroed)
    middles_ms = gate.lockages_ms(START_MS, end_ms)
    assert len(found) == len(middles_ms) > 0
    assert np.abs([lockage.time_ms for lockage in found] - middles_ms).max() < 15 * MINUTE_MS


@pytest.mark.parametrize("logging", ["continuous", "bursts"])
@pytest.mark.parametrize("interval_s", [15, 120])
def test_a_gate_that_rests_loaded_gives_one_observation_a_lockage_too(interval_s, logging):
    gate = steady_gate(site=Site(side="upper"), schedule=Schedule(8, interval_s, logging, True))
    found = find(gate.readings(START_MS, day(3)))
    assert len(found) == len(gate.lockages_ms(START_MS, day(3)))
    for lockage in found:
        assert heads_m(lockage.loaded_rows).max() > 7
        assert heads_m(lockage.idle_rows).min() < 0.2


def test_no_observation_spans_a_gap_in_the_record():
    middles_ms = steady_gate().lockages_ms(START_MS, day(2))
    outage = Fault("outage", middles_ms[4] - 9 * MINUTE_MS, middles_ms[20])
    readings = steady_gate(faults=[outage]).readings(START_MS, day(2))
    readings.strain_ue[:, 0] = (readings.time_ms - START_MS) / HOUR_MS
    found = find(readings)
    assert len(found) == len(middles_ms) - 16
    for lockage in found:
        assert np.ptp(np.r_[lockage.loaded_rows[:, 4], lockage.idle_rows[:, 4]]) < 2


def test_spikes_in_a_level_sensor_are_no_lockage():
    heads = np.zeros(200)
    heads[[50, 120, 121]] = 9.0
    assert find(at_times(START_MS + 15_000 * np.arange(200), heads)) == []


def test_a_lone_loaded_reading_is_an_observation_only_for_zeroed_gauges():
    monthly = at_times(START_MS + 30 * DAY_MS * np.arange(5), 9.0)
    assert [lockage.time_ms for lockage in find(monthly, True)] == monthly.time_ms.tolist()
    assert find(monthly) == [Hindrance(0, "no_idle")]


def test_a_gate_that_stands_loaded_closes_its_window_and_stays_small():
    heads = np.r_[np.zeros(20), np.linspace(0, 9, 10), np.full(3000, 9.0)]
    readings = at_times(START_MS + MINUTE_MS * np.arange(len(heads)), heads)
    window, [lockage] = find_lockages(Window(), readings, FULL_HEAD_M, False)
    assert isinstance(lockage, Lockage)
    assert lockage.time_ms < START_MS + 2 * HOUR_MS
    assert len(window.loaded.rows) <= 32


@pytest.mark.parametrize(("head_m", "cause"), [(np.nan, "no_levels"), (-9.0, "reverse_head")])
def test_unusable_levels_are_reported(head_m, cause):
    found = find(at_times(START_MS + MINUTE_MS * np.arange(60), head_m))
    assert found[-1] == Hindrance(0, cause, lasting=True)


@pytest.mark.parametrize("zeroed", [False, True])
@pytest.mark.parametrize("levels", [[0], [1], [0, 1]])
@pytest.mark.parametrize("absurd_m", [1e39, -1e300])
def test_a_level_beyond_single_precision_is_a_missing_one(absurd_m, levels, zeroed):
    def estimates(level_m):
        def spoil(readings):
            loaded = np.flatnonzero(heads_m(readings.loads) > FULL_HEAD_M / 2)
            readings.loads[np.ix_(loaded[3:8], levels)] = level_m

        return watch_changed(steady_gate(), 0.2, spoil, zeroed=zeroed).estimates

    assert estimates(absurd_m) == estimates(np.nan) != []
