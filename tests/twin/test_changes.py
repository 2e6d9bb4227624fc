"""A gate whose surrogate or settings change goes on, and is held against its true gap."""

from dataclasses import replace as changed
from datetime import date
from functools import cache

import numpy as np
import pytest
from msgspec.structs import fields, replace

from schemas.messages import Event
from schemas.settings import GateSettings
from schemas.settings.alerts import AlertSettings
from schemas.settings.wear import GammaSettings, GrowthSettings, RatingSettings
from schemas.state.codec import decode_state, encode_state
from services.surrogates import load_surrogate
from tests.twin.rig import INSTALLED, START_MS, day, raised, steady_gate, twin_of
from twin.readings import Readings
from twin.simulation.faults import Fault
from twin.simulation.growth import Wear
from twin.simulation.schedule import Schedule
from twin.step import Twin, advance, start
from twin.surrogate.model import Surrogate
from twin.times import YEAR_MS, from_ms

GAP_CM = 180.0
UNZEROED = (Fault("offsets"), Fault("gain"))
GATE = steady_gate(GAP_CM, faults=UNZEROED, schedule=Schedule(lockages_per_day=12, interval_s=60))
LEAF = load_surrogate(None)
FALSE_ALARMS = ("gap_jump", "gauge_fault", "overload", "model_mismatch")
STAGES = GrowthSettings(
    rates_cm_per_year=[4.0, 9.0], exponents=[0.0, 0.3], roughness=[0.3, 0.3], limits_cm=[150.0]
)


def of_gauges(numbers):
    fit, numbers = LEAF.fit, list(numbers)
    own = ("mean_ue", "components", "variance_factors", "truncation_variance")
    fit = changed(fit, **{name: getattr(fit, name)[..., numbers] for name in own})
    return Surrogate(fit, tuple(LEAF.gauges[n] for n in numbers), LEAF.gap_resolution_cm)


def stretched(factor):
    """A model that takes every gap for this many times as long, and has that much more range."""
    fit = changed(LEAF.fit, gap_cm=LEAF.fit.gap_cm * factor)
    return Surrogate(fit, LEAF.gauges, LEAF.gap_resolution_cm)


def twin(model=LEAF, **settings):
    return Twin(GATE.name, replace(GATE.settings(), **settings), model)


@cache
def halves(gate=GATE):
    """Cut in the middle of a lockage."""
    readings = gate.readings(START_MS, day(1.4))
    loaded = readings.loads[:, 0] - readings.loads[:, 1] > 0.4 * LEAF.full_head_m
    cut = int(np.argmax(loaded & (readings.time_ms > day(0.55)))) + 2
    return readings[:cut], readings[cut:]


_STEPS = {}


def across(old, new, gate=GATE):
    first, second = halves(gate)
    if (begun := (old.basis, gate)) not in _STEPS:
        _STEPS[begun] = advance(old, start(old), first)
    before = _STEPS[begun]
    if (ended := (*begun, new.basis)) not in _STEPS:
        _STEPS[ended] = advance(new, decode_state(encode_state(before.state)), second)
    return before, _STEPS[ended]


EVERY = range(len(LEAF.gauges))
CHANGES = {
    "retrained from too short": (twin(stretched(0.7)), twin()),
    "retrained from too long": (twin(stretched(1.4)), twin()),
    "gauges added": (twin(of_gauges(EVERY[::2])), twin()),
    "gauges added to two poor ones": (twin(of_gauges([40, 41])), twin()),
    "gauges removed": (twin(), twin(of_gauges(EVERY[1::2]))),
    "gauges reordered": (twin(), twin(of_gauges(EVERY[::-1]))),
    "no gauge in common": (twin(of_gauges(EVERY[::2])), twin(of_gauges(EVERY[1::2]))),
    "zeroed by mistake": (twin(zeroed=True), twin()),
    "more noise": (twin(noise_ue=1.0), twin()),
    "less noise": (twin(noise_ue=40.0), twin()),
    "gain error": (twin(gain_error=0.01), twin(gain_error=0.05)),
    "columns": (twin(), twin(columns={"air_c": "AirT"})),
    "installed earlier": (twin(installed=date(2019, 1, 1)), twin()),
    "installed at last": (twin(installed=None), twin()),
    "installed unknown": (twin(), twin(installed=None)),
    "prognosis": (twin(), twin(prognosis="markov", maintenance_rule="paper", cost_ratio=9.0)),
    "gamma": (twin(), twin(prognosis="gamma", gamma=GammaSettings(quartiles=[0.5, 2.0]))),
    "growth model": (twin(), twin(growth=STAGES)),
    "no growth model": (twin(growth=STAGES), twin()),
    "failure gap": (twin(failure_gap_cm=800.0), twin()),
    "rating limits": (twin(), twin(ratings=RatingSettings(limits_cm=[190, 250, 300, 400, 600]))),
    "alert limits": (twin(), twin(alerts=AlertSettings(rating_from="D", jump_cm=10.0))),
}


@pytest.mark.parametrize("name", CHANGES)
def test_after_a_change_the_gate_is_as_a_twin_that_always_had_the_new_settings(name):
    old, new = CHANGES[name]
    before, after = across(old, new)
    assert before.estimates
    always = across(new, new)[1]

    assert [one.message[:8] for one in after.notices].count("Changed:") == 1
    assert after.state.counts == always.state.counts
    # The lockage that is under way may be lost.
    assert len(after.estimates) >= len(always.estimates) - 1 >= 7
    assert not [kind for kind in FALSE_ALARMS if raised(after, kind)]
    for estimate in after.estimates:
        assert estimate.gap_cm.p05 - 3 < GAP_CM < estimate.gap_cm.p95 + 3
    ours, theirs = after.estimates[-1], always.estimates[-1]
    assert ours.excluded_gauges == []
    # An open alert ends only beyond its deadband.
    assert set(theirs.alerts) <= set(ours.alerts) <= {*theirs.alerts, *before.estimates[-1].alerts}
    assert ours.rul_years.p50 == pytest.approx(theirs.rul_years.p50, rel=0.2)
    assert ours.b_ratio.p50 == pytest.approx(theirs.b_ratio.p50, rel=0.2)


def test_the_result_does_not_depend_on_what_arrives_first():
    old, new = CHANGES["gauges removed"]
    before, after = across(old, new)
    opening = advance(new, before.state, Readings.from_messages([]))
    rest = advance(new, opening.state, halves()[1])
    assert (opening.notices + rest.notices, rest.estimates) == (after.notices, after.estimates)


def test_zeroed_gauges_go_on_under_a_longer_failure_gap():
    old, new = twin(zeroed=True), twin(zeroed=True, failure_gap_cm=600.0)
    after = across(old, new, changed(GATE, faults=()))[1]
    assert after.estimates[0].gap_cm.p50 == pytest.approx(GAP_CM, abs=3)


def test_a_gap_that_the_change_moves_is_pointed_out():
    messages = [one.message for one in across(*CHANGES["retrained from too short"])[1].notices]
    assert "before the change" in messages[-1]


def test_a_faulty_gauge_stays_out_and_its_alert_ends_with_it():
    name = LEAF.gauges[0]
    gate = changed(GATE, faults=(*UNZEROED, Fault("dead", START_MS, gauge=name)))
    before, kept = across(*CHANGES["gauges reordered"], gate)
    (alert,) = raised(before, "gauge_fault")
    assert {tuple(one.excluded_gauges) for one in kept.estimates} == {(name,)}
    assert alert in kept.state.alerts.active

    gone = across(*CHANGES["gauges removed"], gate)[1]
    (ended,) = [one for one in gone.alerts if one.id == alert.id]
    assert "no longer has gauge" in ended.message


def test_an_impact_soon_after_a_change_still_raises_its_alarm():
    gate = changed(GATE, faults=(*UNZEROED, Fault("jump", day(1.05))))
    assert raised(across(*CHANGES["retrained from too short"], gate)[1], "gap_jump")


def test_new_blocks_entered_as_a_new_date_begin_a_life():
    new = twin(installed=from_ms(day(30)).date())
    renewed = changed(steady_gate(3.0), schedule=GATE.schedule)
    after = advance(new, across(twin(), twin())[1].state, renewed.readings(day(31), day(32)))
    assert after.estimates[0].gap_cm.p95 < 40
    assert after.estimates[-1].rul_years.p50 > 15
    assert after.estimates[-1].alerts == []


@cache
def accelerating():
    schedule = Schedule(sparse_until_ms=day(9_000), sparse_days=300)
    gate = changed(GATE, growth=Wear(21.0, 2.5, roughness=0.0), schedule=schedule)
    return gate.readings(START_MS - 15 * YEAR_MS, START_MS), gate.readings(START_MS, day(700))


_AS_IT_IS, _LIVES = twin(), {}


def life_years(old):
    """After fifteen years under `old`, or of no monitoring, and two under the usual twin."""
    if (key := old and old.basis) not in _LIVES:
        history, rest = accelerating()
        state = advance(old, start(old), history).state if old else start(_AS_IT_IS)
        _LIVES[key] = advance(_AS_IT_IS, state, rest).estimates[-1].rul_years.p50
    return _LIVES[key]


@pytest.mark.parametrize(
    "old",
    [
        twin(stretched(0.9)),
        twin(failure_gap_cm=500.0),
        twin(growth=STAGES),
        twin(installed=INSTALLED.replace(month=1)),
    ],
)
def test_what_years_have_shown_of_growth_is_kept(old):
    carried, always = life_years(old), life_years(_AS_IT_IS)
    assert abs(carried - always) < 0.5 * abs(life_years(None) - always)


def test_an_event_may_be_the_first_to_meet_a_change():
    old, new = CHANGES["gauges removed"]
    state = across(old, old)[1].state
    found = Event(gate=GATE.name, time=from_ms(day(2)), event="inspection", gap_cm=GAP_CM)
    (estimate,) = advance(new, state, found).estimates
    assert estimate.gap_cm.p50 == pytest.approx(GAP_CM, abs=5)


def test_a_state_without_a_fingerprint_goes_on_as_before():
    same, (first, second) = twin_of(GATE), halves()
    before, after = across(same, same)
    assert advance(same, replace(before.state, basis=None), second).estimates == after.estimates
    other = advance(twin(of_gauges(EVERY[::-1])), replace(before.state, basis=None), second)
    assert other.notices[0].message.startswith("Changed: the surrogate.")
    assert advance(same, start(twin(noise_ue=9.0)), first).notices == []


def test_every_setting_is_in_the_fingerprint_or_known_to_have_no_effect_on_a_state():
    without_effect = {
        "surrogate": "elsewhere.npz",
        "lock": "Lock 1",
        "costs": None,
        "leaf": None,
        "timezone": "America/Chicago",
        "date_order": "dmy",
        "decimal": ",",
        "encoding": "cp437",
        "missing": [-1.0],
        "files": ["*.dat"],
    }
    assert twin(**without_effect).basis == twin().basis
    tried = {
        field.name
        for old, new in CHANGES.values()
        for field in fields(GateSettings)
        if getattr(old.settings, field.name) != getattr(new.settings, field.name)
    }
    assert tried | set(without_effect) == set(GateSettings.__struct_fields__)
