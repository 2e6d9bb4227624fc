import copy

import msgspec
import pytest
from hypothesis import given
from hypothesis import strategies as st

from schemas.state.alerts import AlertState
from twin.alerts.engine import Condition, clear, review
from twin.times import from_ms


def verdict(sign, kind="gauge_fault", subject="S01", **options):
    """The sign is + where it holds, - where it has ended and . in the deadband."""
    return Condition(kind, subject, "warning", sign == "+", sign == "-", "Check it.", **options)


def changes_after(observations, state=None, gate="lower"):
    state, changes = state or AlertState(), []
    for time_ms, conditions in enumerate(observations):
        state, new = review(gate, state, time_ms, conditions)
        changes += [(time_ms, change) for change in new]
    return state, changes


@pytest.mark.parametrize(
    ("signs", "expected"),
    [
        ("++-++.++", []),
        ("+++++", [(2, "raised")]),
        ("+++-.-+-....", [(2, "raised")]),
        ("+++--+++", [(2, "raised"), (4, "cleared"), (7, "raised")]),
        ("+ + +  - -", [(4, "raised"), (9, "cleared")]),
    ],
)
def test_delays_and_deadband(signs, expected):
    """A space is an observation that does not mention the alert."""
    observations = [[verdict(s, raise_after=3, clear_after=2)] if s != " " else [] for s in signs]
    _, changes = changes_after(observations)
    assert [(time_ms, change.state) for time_ms, change in changes] == expected


def test_an_id_names_one_alert_and_is_the_same_in_every_run():
    observations = [[verdict(sign), verdict(sign, subject="S02")] for sign in "+-+"]
    _, changes = changes_after(observations)
    ids = [change.id for _, change in changes]
    assert ids[:2] == ids[2:4]
    assert len(set(ids)) == 4
    assert changes_after(observations)[1] == changes
    assert not set(ids) & {change.id for _, change in changes_after(observations, gate="upper")[1]}
    assert [change.time for _, change in changes] == [from_ms(time_ms) for time_ms, _ in changes]


def test_a_clearing_says_why_or_quotes_the_alert():
    for ended_message, expected in [("It works.", "It works."), ("", "No longer so: Check it.")]:
        _, changes = changes_after([[verdict("+")], [verdict("-", ended_message=ended_message)]])
        assert changes[-1][1].message == expected


def ladder(mild, worse):
    return [
        verdict(mild, "rating", "C", raise_after=2),
        verdict(worse, "rating", "D", raise_after=2, replaces=("C",)),
    ]


def test_a_worse_alert_replaces_the_milder_which_returns_without_a_pause():
    _, changes = changes_after(map(ladder, "++++++++", "--++++--"))
    assert [(time_ms, change.subject, change.state) for time_ms, change in changes] == [
        (1, "C", "raised"),
        (3, "C", "cleared"),
        (3, "D", "raised"),
        (6, "D", "cleared"),
        (6, "C", "raised"),
    ]


@given(st.lists(st.tuples(st.sampled_from("+-."), st.sampled_from("+-.")), max_size=30))
def test_the_changes_add_up_to_the_active_alerts_and_the_state_can_be_stored(signs):
    state, told = AlertState(), {}
    for time_ms, pair in enumerate(signs):
        before = copy.deepcopy(state)
        after, changes = review("lower", state, time_ms, ladder(*pair))
        assert state == before
        for change in changes:
            if change.state == "raised":
                told[change.id] = change
            else:
                del told[change.id]
        assert after.active == list(told.values())
        assert len(after.active) <= 1
        state = msgspec.json.decode(msgspec.json.encode(after), type=AlertState)


def test_clearing_kinds_spares_the_others_and_restarts_the_delay():
    pending = verdict("+", "rating", "D", raise_after=2)
    state, _ = changes_after([[verdict("+"), verdict("+", "rating", "C"), pending]])
    state, changes = clear("lower", state, 5, ["rating"], "Repaired.")
    assert [(c.subject, c.state, c.message) for c in changes] == [("C", "cleared", "Repaired.")]
    assert [alert.kind for alert in state.active] == ["gauge_fault"]
    assert review("lower", state, 6, [pending])[1] == []


def test_a_condition_that_makes_no_sense_is_refused():
    with pytest.raises(ValueError, match="both hold and have ended"):
        Condition("rating", "C", "advisory", holds=True, ended=True, message="")
    with pytest.raises(ValueError, match="at least one observation"):
        verdict("-", raise_after=0)
