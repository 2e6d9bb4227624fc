import pytest

from benchmarks.scoring import drive, score
from schemas.errors import InputError
from schemas.messages import Event
from tests.twin.rig import START_MS, day, raised, steady_gate, twin_of, watch, width_cm
from twin import events
from twin.simulation.faults import FIELD_FAULTS, Fault
from twin.simulation.gate import SimulatedGate
from twin.simulation.growth import Wear
from twin.step import advance
from twin.times import from_ms, to_ms


def event(kind, days, **facts):
    return Event(gate="g", time=from_ms(day(days)), event=kind, **facts)


def poorly_gauged(gap_cm):
    """A day's monitoring with only the gauges far from the quoin."""
    gate = steady_gate(gap_cm, faults=FIELD_FAULTS)
    readings = gate.readings(START_MS, day(1)).with_gauges(gate.gauges[-4:])
    return twin_of(gate), drive(twin_of(gate), [readings])


def test_a_repair_starts_a_new_life_and_clears_the_wear_alerts():
    faults = (*FIELD_FAULTS, Fault("repair", day(1)))
    gate = SimulatedGate("g", steady_gate().installed, growth=Wear(18), faults=faults)
    step = watch(gate, 2)
    before = [e for e in step.estimates if to_ms(e.time) < day(1)]
    after = step.estimates[len(before) :]
    assert {"rating", "maintenance_due"} <= set(before[-1].alerts)
    assert all(estimate.alerts == [] and estimate.gap_cm.p95 < 20 for estimate in after)
    assert after[-1].rul_years.p50 > 3 * before[-1].rul_years.p50
    assert not raised(step, "gauge_fault")


def test_a_repair_ends_a_mismatch_and_what_was_mislearned_in_it():
    faults = (*FIELD_FAULTS, Fault("shallow-gap"), Fault("repair", day(1)))
    gate = SimulatedGate("g", steady_gate().installed, growth=Wear(24), faults=faults)
    step = watch(gate, 1.6)
    assert raised(step, "model_mismatch")
    assert step.estimates[-1].alerts == []
    assert step.estimates[-1].gap_cm.p95 < 20


def test_a_repair_that_the_gauges_contradict_is_doubted():
    gate = steady_gate(faults=FIELD_FAULTS)
    record = [
        gate.readings(START_MS, day(0.5)),
        event("repair", 0.5),
        gate.readings(day(0.5), day(1)),
    ]
    last = drive(twin_of(gate), record).estimates[-1]
    assert last.gap_cm.p50 == pytest.approx(180, abs=10)
    assert "the repair on record" in last.caveats[-1]


def test_a_repair_that_nobody_recorded_is_found_all_the_same():
    faults = (*FIELD_FAULTS, Fault("repair", day(1)))
    gate = SimulatedGate("g", steady_gate().installed, growth=Wear(18), faults=faults)
    step = drive(twin_of(gate), [gate.readings(START_MS, day(2))])
    assert step.estimates[-1].gap_cm.p50 < 40


def test_a_measured_gap_settles_what_the_gauges_cannot():
    twin, step = poorly_gauged(60)
    [estimate] = advance(twin, step.state, event("inspection", 1, gap_cm=60.0)).estimates
    assert width_cm(step.estimates[-1]) > 80
    assert estimate.gap_cm.p50 == pytest.approx(60, abs=2)
    assert width_cm(estimate) == pytest.approx(2 * 1.645 * 5, rel=0.2)


def test_a_rating_is_evidence_and_a_b_is_weak_evidence():
    twin, step = poorly_gauged(120)

    def odds_gained(rating):
        [estimate] = advance(twin, step.state, event("inspection", 1, rating=rating)).estimates
        before, after = step.estimates[-1].rating[rating], estimate.rating[rating]
        return after / (1 - after) * (1 - before) / before

    assert odds_gained("C") > 5 > odds_gained("B") > 1.3


def test_a_plainly_wrong_measurement_does_not_overrule_the_gauges():
    gate = steady_gate(250, faults=FIELD_FAULTS)
    step = advance(twin_of(gate), watch(gate, 1).state, event("inspection", 1, gap_cm=25.0))
    assert step.estimates[0].gap_cm.p50 == pytest.approx(250, abs=8)
    assert "disagrees" in step.notices[0].message


def test_an_event_sent_twice_counts_once():
    twin, step = poorly_gauged(60)
    once = advance(twin, step.state, event("inspection", 1, gap_cm=60.0))
    twice = advance(twin, once.state, event("inspection", 1, gap_cm=60.0))
    assert twice.state is once.state
    assert twice.estimates == []


def test_an_event_far_ahead_waits_for_the_readings():
    gate = steady_gate(250)
    first, second = gate.readings(START_MS, day(0.2)), gate.readings(day(0.2), day(0.4))
    step = drive(twin_of(gate), [first, event("repair", 3650), second])
    assert step.estimates == drive(twin_of(gate), [first, second]).estimates
    assert len(step.state.life.pending) == 1


def test_a_replaced_gauge_is_used_at_once_with_its_new_gain():
    gate = steady_gate(faults=[*FIELD_FAULTS, Fault("dead", day(0.5), day(1))])
    name = gate.placed_faults[-1].gauge
    later = gate.readings(day(1), day(2))
    later.strain_ue[:, gate.gauges.index(name)] *= 1.04
    replaced = event("gauge_replaced", 1, gauge=name)
    step = drive(twin_of(gate), [gate.readings(START_MS, day(1)), replaced, later])
    assert step.estimates[15].excluded_gauges == [name]
    assert all(estimate.excluded_gauges == [] for estimate in step.estimates[16:])
    assert "gauge_fault" not in step.estimates[-1].alerts
    assert abs(score(gate, step.estimates).error_cm[-1]) < 5


def test_an_unknown_gauge_is_named_with_its_nearest_match():
    gate = steady_gate()
    with pytest.raises(InputError, match=f"Is it '{gate.gauges[3]}'"):
        drive(twin_of(gate), [event("gauge_replaced", 0, gauge=gate.gauges[3] + "_")])


def test_more_events_than_are_remembered_still_count_once(monkeypatch):
    monkeypatch.setattr(events, "_EVENTS_REMEMBERED", 4)
    gate = steady_gate()
    twin, state = twin_of(gate), watch(gate, 0.3).state
    found = [event("inspection", number / 100, gap_cm=180.0) for number in range(10)]
    counts = []
    for sent in (found, found, [event("inspection", 0.2, gap_cm=180.0)]):
        counts.append(0)
        for one in sent:
            step = advance(twin, state, one)
            state, counts[-1] = step.state, counts[-1] + len(step.estimates)
    assert counts == [10, 0, 1]
