"""Sound simulated gates: their loads, strains, gaps and schedules."""

from dataclasses import replace
from datetime import date
from itertools import pairwise

import numpy as np
import pytest

from schemas.messages import Event
from services.surrogates import load_surrogate
from twin.readings import Readings
from twin.simulation.faults import KINDS, Fault
from twin.simulation.fleet import simulated_fleet
from twin.simulation.gate import SimulatedGate
from twin.simulation.growth import RandomWalk, Wear
from twin.simulation.schedule import MONTHLY, Schedule
from twin.simulation.site import Site
from twin.times import DAY_MS, HOUR_MS, MINUTE_MS, YEAR_MS, to_ms

GATE = SimulatedGate("g", date(2000, 1, 1))
START_MS = to_ms(date(2020, 6, 1))
DAY = START_MS, START_MS + DAY_MS


def head_m(readings):
    return readings.loads[:, 0] - readings.loads[:, 1]


def table(readings):
    return np.column_stack([readings.time_ms, readings.loads, readings.strain_ue])


def test_strain_is_the_leafs_at_the_true_gap_with_the_noise_that_was_set():
    gate = replace(GATE, noise_ue=3, level_noise_m=0, schedule=Schedule(MONTHLY, logging="lone"))
    readings = gate.readings(gate.installed_ms, gate.installed_ms + 25 * YEAR_MS)
    rows = zip(gate.gap_cm(readings.time_ms), readings.loads[:, None], strict=True)
    noise_ue = readings.strain_ue - np.vstack([gate.leaf.strain_ue(*row) for row in rows])
    assert len(readings) == 300 and head_m(readings).min() > 8
    assert (noise_ue.mean(), noise_ue.std()) == pytest.approx((0, 3), abs=0.1)
    assert np.abs(np.corrcoef(noise_ue.T) - np.eye(46)).max() < 0.3


@pytest.mark.parametrize("side", ["lower", "upper"])
@pytest.mark.parametrize("rests_loaded", [False, True])
def test_a_lockage_moves_the_chamber_there_and_back(side, rests_loaded):
    schedule = Schedule(12, logging="continuous", rests_loaded=rests_loaded)
    gate = replace(GATE, site=Site(side), schedule=schedule)
    readings = gate.readings(*DAY)
    assert (np.diff(readings.time_ms) == 30_000).all() and len(readings) == 2880
    away = (head_m(readings) > 4.5) != rests_loaded
    assert np.count_nonzero(np.diff(away)) == 24
    assert away[np.searchsorted(readings.time_ms, gate.lockages_ms(*DAY))].tolist() == [True] * 12
    chamber_m, river_m = np.ptp(readings.loads[:, :2], axis=0)[:: 1 if side == "lower" else -1]
    assert chamber_m > 8 and river_m < 1


def test_bursts_are_the_continuous_record_near_the_lockages():
    whole = replace(GATE, schedule=Schedule(logging="continuous")).readings(*DAY)
    bursts = GATE.readings(*DAY)
    assert len(bursts) == 16 * 60
    np.testing.assert_array_equal(
        table(whole[np.isin(whole.time_ms, bursts.time_ms)]), table(bursts)
    )
    assert np.abs(bursts.time_ms[:, None] - GATE.lockages_ms(*DAY)).min(1).max() <= 16 * MINUTE_MS


def test_summer_is_warmer_than_winter_and_the_water_never_freezes():
    gate = replace(GATE, site=Site(mean_c=8), schedule=Schedule(1, logging="lone"))
    year = gate.readings(to_ms(date(2020, 1, 1)), to_ms(date(2021, 1, 1)))
    assert (year.loads[182:244, 2:].mean(axis=0) - year.loads[:60, 2:].mean(axis=0) > 15).all()
    assert year.loads[:, 3].min() > 0 > year.loads[:, 2].min()


def test_a_record_is_the_same_however_it_is_cut_with_every_fault_at_once():
    def placed(number, kind):
        start_ms = START_MS + number * HOUR_MS
        end_ms = start_ms + HOUR_MS if KINDS[kind].timing == "spell" else None
        return Fault(kind) if KINDS[kind].timing == "always" else Fault(kind, start_ms, end_ms)

    faults = tuple(map(placed, range(len(KINDS)), KINDS))
    whole = replace(GATE, faults=faults).readings(*DAY)
    cuts_ms = [START_MS, *np.sort(np.random.default_rng(0).integers(*DAY, 40)).tolist(), DAY[1]]
    gate = replace(GATE, faults=faults)
    parts = [part for span in pairwise(cuts_ms) for part in gate.record(*span)]
    joined = Readings.concatenate([part for part in parts if not isinstance(part, Event)])
    np.testing.assert_array_equal(table(joined), table(whole))
    assert sum(isinstance(part, Event) for part in parts) == 1


def test_another_seed_or_name_gives_another_record():
    first_ue = GATE.readings(*DAY).strain_ue
    for other in (replace(GATE, seed=1), replace(GATE, name="h")):
        assert np.mean(other.readings(*DAY).strain_ue == first_ue) < 0.01


def test_a_fast_logger_comes_in_batches_of_bounded_size():
    gate = replace(GATE, schedule=Schedule(interval_s=1, logging="continuous"))
    sizes = [len(batch) for batch in gate.record(START_MS, START_MS + 7 * HOUR_MS)]
    assert sum(sizes) == 7 * 3600 and max(sizes) <= 10_000


@pytest.mark.parametrize("exponent", [0.7, 1, 2])
def test_wear_follows_its_trend_and_fails_at_its_age(exponent):
    paths_cm = np.array([Wear(30, exponent).path_cm(np.random.default_rng(n)) for n in range(40)])
    assert (np.diff(paths_cm) > 0).all() and not paths_cm[:, 0].any()
    np.testing.assert_allclose(paths_cm[:, 360], 381)
    assert paths_cm[:, 180].mean() == pytest.approx(381 * 0.5**exponent, rel=0.05)


def test_the_random_walk_has_weibull_steps():
    steps_cm = np.diff(RandomWalk().path_cm(np.random.default_rng(0)))
    for step_cm in (0.1, 1.2, 10):
        survival = np.exp(-np.sqrt(step_cm / 1.2))
        assert np.mean(steps_cm > step_cm) == pytest.approx(survival, abs=0.03)


def test_a_fleet_has_gates_of_every_age_whose_loads_the_built_in_surrogate_covers():
    fleet, surrogate = simulated_fleet(START_MS, 12), load_surrogate(None)
    gaps_cm = [float(gate.gap_cm(START_MS)) for gate in fleet]
    np.testing.assert_allclose(gaps_cm[:6], [335, 115, 195, 20, 265, 50], atol=6)
    assert [gate.site.side for gate in fleet] == ["lower", "upper"] * 6
    for gate in fleet:
        loads = gate.readings(START_MS - 2 * YEAR_MS, START_MS).loads
        assert not [told for row in loads[::7] for told in surrogate.outside(row)]


@pytest.mark.parametrize(
    ("kinds", "zeroed", "gain_error"),
    [
        ([], True, None),
        (["gain"], True, 0.03),
        (["drift"], False, None),
        (["offsets"], False, None),
    ],
)
def test_its_settings_say_what_an_owner_would_know(kinds, zeroed, gain_error):
    settings = replace(GATE, faults=tuple(map(Fault, kinds))).settings()
    assert (settings.zeroed, settings.gain_error) == (zeroed, gain_error)
