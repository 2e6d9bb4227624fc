from datetime import date

import pytest

from benchmarks.scoring import drive
from schemas.messages import Event
from schemas.settings.alerts import AlertSettings
from tests.twin.rig import START_MS, day, raised, steady_gate, twin_of, watch
from twin.simulation.faults import FIELD_FAULTS, Fault
from twin.simulation.schedule import MONTHLY, Schedule
from twin.step import advance
from twin.times import from_ms, to_ms


def struck(gap_cm=180.0, size=60, at=0.5, **rest):
    return steady_gate(gap_cm, faults=[*FIELD_FAULTS, Fault("jump", day(at), size=size)], **rest)


@pytest.mark.parametrize("gap_cm", [10, 150, 320])
def test_a_step_of_60_cm_is_raised_within_three_lockages(gap_cm):
    gate = struck(gap_cm, seed=gap_cm)
    (alert,) = raised(watch(gate, 1), "gap_jump")
    assert 1 <= len(gate.lockages_ms(day(0.5), to_ms(alert.time) + 1)) <= 3
    assert alert.severity == "critical"


def test_so_it_is_on_a_monthly_record():
    gate = struck(at=300, schedule=Schedule(MONTHLY))
    (alert,) = raised(watch(gate, 500), "gap_jump")
    assert 1 <= len(gate.lockages_ms(day(300), to_ms(alert.time) + 1)) <= 3


@pytest.mark.parametrize("installed", [None, date(2021, 1, 1)])
def test_monitoring_that_starts_on_a_worn_gate_is_no_jump(installed):
    step = watch(steady_gate(300.0, faults=FIELD_FAULTS), 0.7, installed=installed)
    assert raised(step, "rating")
    assert not raised(step, "gap_jump")


def test_a_small_step_counts_only_if_the_settings_say_so():
    gate = struck(size=20)
    assert not raised(watch(gate, 0.8), "gap_jump")
    assert raised(watch(gate, 0.8, alerts=AlertSettings(jump_cm=10)), "gap_jump")


def test_years_of_wear_during_an_outage_are_no_jump():
    gate = struck(at=400)
    step = drive(
        twin_of(gate), [gate.readings(START_MS, day(0.5)), gate.readings(day(1100), day(1100.5))]
    )
    assert step.estimates[-1].gap_cm.p50 - step.estimates[0].gap_cm.p50 > 50
    assert not raised(step, "gap_jump")


def test_a_step_soon_after_a_long_closure_is_a_jump():
    gate = struck(at=400.2)
    record = [gate.readings(START_MS, day(0.5)), gate.readings(day(400), day(400.6))]
    (alert,) = raised(drive(twin_of(gate), record), "gap_jump")
    assert 1 <= len(gate.lockages_ms(day(400.2), to_ms(alert.time) + 1)) <= 3


def test_a_second_impact_is_a_new_alert():
    steps = [Fault("jump", day(at), size=60) for at in (0.5, 1.0)]
    step = watch(steady_gate(100.0, faults=[*FIELD_FAULTS, *steps]), 1.8)
    first, ended, second = (one for one in step.alerts if one.kind == "gap_jump")
    assert (ended.id, ended.state, second.state) == (first.id, "cleared", "raised")
    assert second.id != first.id
    assert day(1.0) < to_ms(second.time) < day(1.25)


def test_it_stands_until_an_inspection_a_repair_or_the_end_of_its_hold():
    gate = struck()
    twin, state = twin_of(gate), watch(gate, 1).state

    def cleared(item):
        return [one for one in advance(twin, state, item).alerts if one.kind == "gap_jump"]

    def event(at, **fields):
        return Event(gate="g", time=from_ms(day(at)), **fields)

    assert not cleared(gate.readings(day(29), day(29.2)))
    assert cleared(gate.readings(day(31), day(31.2)))
    assert not cleared(event(0.2, event="inspection", gap_cm=180))
    assert cleared(event(1, event="inspection", gap_cm=240))
    assert cleared(event(1, event="repair"))
