from dataclasses import replace

import numpy as np
import pytest

from benchmarks.alerts import readings_until_overload
from benchmarks.scoring import drive
from schemas.errors import InputError
from schemas.settings import GateSettings
from schemas.settings.alerts import AlertSettings
from schemas.state.alerts import OverloadState
from schemas.state.codec import decode_part, encode_part, encode_state
from services.twins import load_twin
from tests.twin.rig import START_MS, day, raised, steady_gate, twin_of
from twin.alerts.overload import find_overloads
from twin.readings import Readings
from twin.simulation.faults import FIELD_FAULTS, Fault
from twin.simulation.schedule import MONTHLY, Schedule
from twin.times import to_ms

LOADED = slice(40, 80)
BUSY = Schedule(interval_s=15, logging="continuous")


def limited(zeroed=False, **limits):
    return load_twin("g", GateSettings(zeroed=zeroed, alerts=AlertSettings(**limits)))


def lockage(twin, offset_ue=2000.0):
    """At rest, 300 µε under 9 m of head, and at rest again."""
    gauges = twin.surrogate.gauges
    loads = np.tile([4.6, 4.6, 10.0, 10.0], (120, 1))
    strain_ue = offset_ue + np.random.default_rng(0).normal(0, 5, (120, len(gauges)))
    loads[LOADED, 0] += 9
    strain_ue[LOADED] += 300
    return Readings(START_MS + 15_000 * np.arange(120), loads, strain_ue, gauges)


def rows_found(twin, readings):
    return [row for row, _ in find_overloads(twin, OverloadState(), readings)[1]]


@pytest.mark.parametrize(
    ("rows", "gauges", "added_ue", "expected"),
    [
        pytest.param(slice(0, 0), 3, 0, [], id="offsets are no load"),
        pytest.param(50, 3, 3000, [], id="a lone spike"),
        pytest.param([50, 52, 54], 3, 3000, [], id="spikes apart"),
        pytest.param(50, [3, 9], 3000, [], id="two spikes at once"),
        pytest.param([38, 39], 3, -3000, [], id="spikes in the baseline"),
        pytest.param(slice(50, 60), 3, 600, [], id="just under the limit"),
        pytest.param(slice(50, 60), 3, 660, [51], id="just over it"),
        pytest.param(slice(50, 52), 3, -4500, [51], id="compression"),
        pytest.param(slice(50, None), 3, -1500, [], id="a gauge loses part of its offset"),
        pytest.param(slice(50, 55), 3, -1500, [55], id="the same step, but it comes back"),
        pytest.param(slice(50, 60), [3, 4], -1500, [51], id="the same step in two gauges"),
        pytest.param(50, [3, 4, 9], 700, [50], id="three gauges at once"),
        pytest.param(20, [3, 4, 9], 1000, [20], id="an impact without head"),
        pytest.param(slice(20, None), 3, 1500, [], id="one gauge's zero shifts at rest"),
        pytest.param(slice(50, None), 3, -2300, [], id="a gauge is set to zero under load"),
        pytest.param(slice(20, None), slice(None), -2000, [], id="all are set to zero"),
        pytest.param(slice(50, None), 3, 25_000, [], id="a gauge goes to the end of its range"),
    ],
)
def test_what_is_an_overload(rows, gauges, added_ue, expected):
    twin = limited()
    readings = lockage(twin)
    readings.strain_ue[rows, gauges] += added_ue
    assert rows_found(twin, readings) == expected


def test_a_gauge_that_dies_or_revives_under_load_is_no_overload():
    twin = limited()
    readings = lockage(twin)
    readings.strain_ue[50:, :5] = 0.0
    readings.strain_ue[:50, 5:10] = 0.0
    assert rows_found(twin, readings) == []


@pytest.mark.parametrize("code", [7999, -7999, 6999, -9999, -8190])
@pytest.mark.parametrize(("rows", "gauges"), [(slice(50, None), 3), (50, slice(None))])
def test_a_loggers_code_for_out_of_range_is_no_overload(code, rows, gauges):
    twin = limited()
    readings = lockage(twin)
    readings.strain_ue[rows, gauges] = code
    assert rows_found(twin, readings) == []


def test_an_overload_that_is_proven_as_it_ends_does_not_hide_the_next():
    twin = limited()
    readings = lockage(twin)
    readings.strain_ue[50:55, 3] -= 1500
    readings.strain_ue[70, 5:9] += 1500
    assert rows_found(twin, readings) == [55, 70]


def test_a_gauge_has_its_own_limit_and_the_message_gives_the_evidence():
    gauge = limited().surrogate.gauges[7]
    twin = limited(zeroed=True, overload_gauges_ue={gauge: 250})
    readings = lockage(twin, offset_ue=0.0)
    readings.strain_ue[41, 7] = 301.0
    ((row, condition),) = find_overloads(twin, OverloadState(), readings)[1]
    assert row == 41
    assert f"gauge {gauge} by 301 µε in tension, where its limit is 250." in condition.message


def test_a_limit_for_a_gauge_that_is_not_there_is_refused():
    with pytest.raises(InputError, match="no gauge 'S1x' for `overload_gauges_ue`"):
        limited(overload_gauges_ue={"S1x": 250})


@pytest.mark.parametrize("share", [0.002, 0.02])
def test_spiky_gauges_raise_nothing_though_spikes_come_in_pairs(share):
    gate = steady_gate(faults=[Fault("offsets"), Fault("spikes", size=share)], schedule=BUSY)
    readings = gate.readings(START_MS, day(4))
    struck = np.abs(readings.strain_ue - np.median(readings.strain_ue, axis=0)) > 1000
    assert (struck[1:] & struck[:-1]).any()
    assert rows_found(twin_of(gate), readings) == []


@pytest.mark.parametrize("seed", range(2))
def test_an_overload_shows_among_spikes_long_before_the_lockage_ends(seed):
    assert readings_until_overload(seed) <= 5


def test_batches_and_restarts_change_nothing():
    gate = steady_gate(faults=FIELD_FAULTS, schedule=BUSY)
    twin = twin_of(gate, alerts=AlertSettings(overload_ue=200))
    readings = gate.readings(START_MS, day(0.2))
    whole, found = find_overloads(twin, OverloadState(), readings)
    state, rows = OverloadState(), []
    for row in range(len(readings)):
        state, one = find_overloads(twin, state, readings[row : row + 1])
        state = decode_part(encode_part(state), OverloadState)
        rows += [(row, condition) for _, condition in one]
    assert found
    assert rows == found
    assert encode_part(state) == encode_part(whole)

    at_once = drive(twin, [readings])
    in_parts = drive(twin, [readings[row : row + 37] for row in range(0, len(readings), 37)])
    assert len(raised(at_once, "overload")) == 1
    assert (in_parts.alerts, in_parts.estimates) == (at_once.alerts, at_once.estimates)
    assert encode_state(in_parts.state) == encode_state(at_once.state)


def test_it_is_held_for_a_day_and_then_clears():
    gate = steady_gate(faults=[Fault("offsets")])
    readings = gate.readings(START_MS, day(1.6))
    row = int(np.argmax(readings.loads[:100, 0] - readings.loads[:100, 1]))
    readings.strain_ue[row, :6] += 2500
    step = drive(twin_of(gate), [readings])
    up, down = (change for change in step.alerts if change.kind == "overload")
    assert (to_ms(up.time), up.severity) == (readings.time_ms[row], "critical")
    assert (down.id, down.state) == (up.id, "cleared")
    assert 24 < (down.time - up.time).total_seconds() / 3600 < 33


@pytest.mark.parametrize(
    ("hours", "added_ue", "alerts"), [(3, 2500, 1), (3, 5000, 2), (16, 2500, 2)]
)
def test_a_second_overload_is_a_new_alert_if_it_is_worse_or_in_another_shift(
    hours, added_ue, alerts
):
    gate = steady_gate(faults=[Fault("offsets")])
    readings = gate.readings(START_MS, day(2.3))
    heads_m = readings.loads[:, 0] - readings.loads[:, 1]
    for after_ms, strain_ue in ((START_MS, 2500), (day(hours / 24), added_ue)):
        row = int(np.argmax((readings.time_ms > after_ms) & (heads_m > 8)))
        readings.strain_ue[row, :6] += strain_ue
    step = drive(twin_of(gate), [readings])
    changes = [change for change in step.alerts if change.kind == "overload"]
    assert [change.state for change in changes] == ["raised", "cleared"] * alerts
    assert len({change.id for change in changes}) == alerts
    assert to_ms(changes[-1].time) - readings.time_ms[row] > day(1) - START_MS


def test_a_limit_that_every_lockage_passes_gives_one_alert():
    gate = steady_gate(faults=[Fault("offsets")])
    twin = twin_of(gate, alerts=AlertSettings(overload_ue=200))
    step = drive(twin, [gate.readings(START_MS, day(2))])
    assert [one.state for one in step.alerts if one.kind == "overload"] == ["raised"]


def test_a_lone_monthly_reading_is_enough_if_the_model_bears_it_out():
    gate = steady_gate(schedule=Schedule(MONTHLY, logging="lone"))
    readings = gate.readings(START_MS, day(31))[:1]
    gauge = int(np.argmax(np.abs(readings.strain_ue[0])))
    strain_ue = float(abs(readings.strain_ue[0, gauge]))

    def alerts(limit_ue, readings):
        limits = AlertSettings(overload_gauges_ue={gate.gauges[gauge]: limit_ue})
        return raised(drive(twin_of(gate, alerts=limits), [readings]), "overload")

    assert len(alerts(0.9 * strain_ue, readings)) == 1
    spiked = replace(readings, strain_ue=readings.strain_ue.copy())
    spiked.strain_ue[0, gauge] *= 4
    assert alerts(1.3 * strain_ue, spiked) == []
