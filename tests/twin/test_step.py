import numpy as np
import pytest
from msgspec.structs import astuple

from benchmarks.scoring import drive
from schemas.errors import InputError
from schemas.state.codec import decode_state, encode_state
from tests.twin.rig import START_MS, day, steady_gate, twin_of, watch
from twin.readings import Readings
from twin.simulation.faults import FIELD_FAULTS, Fault
from twin.simulation.schedule import Schedule
from twin.step import advance, start

RECORD_FAULTS = (
    Fault("repeated-rows"),
    Fault("late-reading", day(0.1)),
    Fault("misdated", day(0.2)),
    Fault("clock-back", day(0.3)),
)


@pytest.mark.parametrize("batch", [1, 7, 200])
@pytest.mark.parametrize("zeroed", [False, True])
def test_batches_and_restarts_change_nothing(batch, zeroed):
    faults = (*RECORD_FAULTS, Fault("dead", day(0.15)), *(() if zeroed else FIELD_FAULTS))
    gate = steady_gate(250, faults=faults)
    twin, readings = twin_of(gate), gate.readings(START_MS, day(0.5))
    whole = drive(twin, [readings])

    stored, estimates, alerts = encode_state(start(twin)), [], []
    for first in range(0, len(readings), batch):
        step = advance(twin, decode_state(stored), readings[first : first + batch])
        stored = encode_state(step.state)
        estimates += step.estimates
        alerts += step.alerts
    assert len(estimates) == 8
    assert alerts
    assert (estimates, alerts, stored) == (whole.estimates, whole.alerts, encode_state(whole.state))
    assert sum(astuple(whole.state.counts)) == len(readings)


def test_the_step_leaves_its_input_as_it_was():
    gate = steady_gate(faults=FIELD_FAULTS)
    state = watch(gate, 0.3).state
    before = encode_state(state)
    assert advance(twin_of(gate), state, gate.readings(day(0.3), day(0.6))).estimates
    assert encode_state(state) == before


def test_repeated_and_misdated_rows_do_not_disturb_the_filter():
    gate = steady_gate(faults=FIELD_FAULTS)
    readings = gate.readings(START_MS, day(0.5))
    stray = readings[np.array([90])]
    stray.time_ms[0] = day(25_000)
    parts = [readings[:100], stray, readings[40:300], readings[:10], readings[300:]]
    assert drive(twin_of(gate), parts).estimates == drive(twin_of(gate), [readings]).estimates


def test_the_order_of_the_gauges_does_not_matter_and_a_strange_one_is_reported():
    gate = steady_gate()
    readings = gate.readings(START_MS, day(0.2))
    step = drive(twin_of(gate), [readings.with_gauges(("spare", *gate.gauges[::-1]))])
    assert step.estimates == drive(twin_of(gate), [readings]).estimates != []
    assert "no gauge named spare" in step.notices[0].message


def test_messages_carry_readings_unchanged():
    readings = steady_gate(faults=FIELD_FAULTS).readings(START_MS, day(0.1))
    again = Readings.from_messages(readings.to_messages("g"))
    for name, value in vars(readings).items():
        np.testing.assert_array_equal(getattr(again, name), value)


def test_the_state_does_not_grow_with_the_record():
    gate = steady_gate(faults=FIELD_FAULTS, schedule=Schedule(interval_s=120))
    assert len(encode_state(watch(gate, 20).state)) < 200_000


def test_a_damaged_or_newer_state_is_refused():
    stored = encode_state(watch(steady_gate(), 0.1).state)
    with pytest.raises(InputError, match="damaged"):
        decode_state(stored[:-9])
    with pytest.raises(InputError, match="version 99"):
        decode_state(stored[:1] + bytes([99]) + stored[2:])
