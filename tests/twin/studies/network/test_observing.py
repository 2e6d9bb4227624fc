from dataclasses import replace

import numpy as np
import pytest

from schemas.settings import GateSettings
from twin.readings import Readings
from twin.studies.network.observing import observe_record
from twin.times import DAY_MS

_HEADS_M = np.r_[np.zeros(15), np.linspace(0, 9, 10), np.full(15, 9.0), np.linspace(9, 0, 10), 0, 0]
_GAPS_CM = (50.0, 200.0, 350.0)


@pytest.fixture
def runs(toy):
    return toy.runs(200, np.random.default_rng(0))


@pytest.fixture
def record(toy):
    """A lockage on each of three days, with offsets that drift, and no water levels."""
    rng = np.random.default_rng(1)
    time_ms = (DAY_MS * np.arange(1, 4)[:, None] + 30_000 * np.arange(len(_HEADS_M))).ravel()
    strain_ue = np.vstack(
        [
            rng.normal(toy.strain_ue(gap, _HEADS_M) + rng.uniform(1e3, 3e3, 12), 5)
            for gap in _GAPS_CM
        ]
    )
    return Readings(time_ms, np.full((len(time_ms), 4), np.nan), strain_ue, toy.gauges)


def strains(observed):
    return np.array([sighting.strain_ue for sighting in observed.sightings])


def test_lockages_are_found_in_the_strains_whatever_the_batches(toy, runs, record):
    record.strain_ue[30, 5] += 2_000
    whole = observe_record([record], runs, GateSettings())
    assert strains(whole) == pytest.approx(toy.strain_ue(_GAPS_CM, 9.0), abs=8)
    batches = [record[start : start + 7] for start in range(0, len(record), 7)]
    assert strains(observe_record(batches, runs, GateSettings())) == pytest.approx(strains(whole))


def test_water_levels_change_nothing(runs, record):
    wrong = replace(record, loads=np.random.default_rng(2).uniform(0, 20, record.loads.shape))
    one, other = (observe_record([own], runs, GateSettings()) for own in (record, wrong))
    assert np.array_equal(strains(one), strains(other))


def test_a_gauge_that_is_mostly_dead_is_dropped(toy, runs, record):
    record.strain_ue[len(_HEADS_M) :, 3] = 0
    observed = observe_record([record], runs, GateSettings())
    assert set(toy.gauges) - set(observed.gauges) == {"S3"}
    expected_ue = np.delete(toy.strain_ue(_GAPS_CM, 9.0), 3, axis=1)
    assert strains(observed) == pytest.approx(expected_ue, abs=8)


def test_offsets_at_rest_are_not_taken_for_load(runs, record):
    (sighting,) = observe_record([record[:15]], runs, GateSettings()).sightings
    assert not sighting.loaded


def test_readings_dated_ahead_are_not_the_latest(toy, runs):
    days = np.array([*range(1, 11), 900, 901, *range(13, 20)])
    strain_ue = np.random.default_rng(3).normal(toy.strain_ue(10.0 * np.arange(len(days)), 9.0), 5)
    record = Readings(DAY_MS * days, np.full((len(days), 4), np.nan), strain_ue, toy.gauges)
    sightings = observe_record([record], runs, GateSettings(zeroed=True)).sightings
    assert [one.time_ms // DAY_MS for one in sightings] == [*range(1, 11), *range(15, 20)]
