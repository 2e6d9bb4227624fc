from collections import Counter
from functools import cache

import msgspec
import numpy as np
import pytest

from schemas.settings import GateSettings
from schemas.settings.alerts import AlertSettings
from schemas.state.alerts import AlertState
from tests.twin.prognosis.lives import LOCKAGE_MS, MONTH_MS, belief, follow
from twin.alerts.engine import review
from twin.alerts.wear import WEAR_KINDS, wear_conditions
from twin.prognosis.outlook import start_outlook
from twin.times import YEAR_MS


def watch(gaps_cm, step_ms, *, error_cm=3.0, cost_ratio=5.0, outlook=None, alerts=None, **limits):
    """The last state of the alerts, and each change with the gap at which it came."""
    # The rating chain reaches these odds as a gap enters D, which puts all three alerts on an edge.
    limits = {"failure_probability": 0.2} | limits
    settings = GateSettings(
        prognosis="markov", cost_ratio=cost_ratio, alerts=AlertSettings(**limits)
    )
    beliefs = [belief(gap_cm, error_cm) for gap_cm in gaps_cm]
    if len(beliefs) < 1_000:
        _, outlooks = follow(beliefs, step_ms, outlook, settings)
    else:
        # The chain's outlook goes by the gap alone, so one for each half centimetre will do.
        seen = cache(lambda at: follow([belief(at, error_cm)] * 2, step_ms, None, settings)[1][-1])
        outlooks = [seen(round(2 * gap_cm) / 2) for gap_cm in gaps_cm]
    alerts, changes = alerts or AlertState(), []
    for count, gap in enumerate(beliefs):
        conditions = wear_conditions(settings, alerts, gap, outlooks[count])
        alerts, new = review("lower", alerts, count * step_ms, conditions)
        changes += [(gaps_cm[count], change) for change in new]
    return alerts, changes


def named(changes, state="raised"):
    return [change.subject or change.kind for _, change in changes if change.state == state]


def hovering(edge_cm, step_ms, seed):
    return np.random.default_rng(seed).normal(edge_cm, 3, YEAR_MS // step_ms)


@pytest.mark.parametrize("step_ms", [LOCKAGE_MS, MONTH_MS])
@pytest.mark.parametrize(("edge_cm", "rating"), [(152.4, "C"), (228.6, "D"), (381, "CF")])
def test_a_year_on_an_edge_gives_one_alert(step_ms, edge_cm, rating):
    alerts, changes = watch(hovering(edge_cm, step_ms, seed=0), step_ms)
    assert [alert.subject for alert in alerts.active if alert.kind == "rating"] == [rating]
    assert set(Counter(named(changes)).values()) == {1}
    assert all("Replaced" in change.message for _, change in changes if change.state == "cleared")


def test_no_year_on_an_edge_gives_two_even_if_the_filter_is_too_sure():
    for seed in range(30):
        gaps_cm = hovering(228.6, MONTH_MS, seed)
        _, changes = watch(gaps_cm, MONTH_MS, error_cm=0.5, delay_observations=1)
        assert set(Counter(named(changes)).values()) == {1}


@pytest.mark.parametrize("cost_ratio", [1.5, 5, 50])
@pytest.mark.parametrize("error_cm", [3, 25])
def test_a_healthy_gate_gives_none(cost_ratio, error_cm):
    gaps_cm = np.linspace(0, 115, 120)
    assert watch(gaps_cm, MONTH_MS, error_cm=error_cm, cost_ratio=cost_ratio)[1] == []


def test_new_blocks_give_none_after_a_short_life():
    short_life, _ = follow(map(belief, np.linspace(0, 400, 24)), MONTH_MS)
    assert watch([5.0] * 12, MONTH_MS, outlook=start_outlook(short_life))[1] == []


@pytest.mark.parametrize("step_ms", [MONTH_MS, YEAR_MS])
@pytest.mark.parametrize(("life_years", "power"), [(20, 0.5), (20, 3), (45, 1)])
def test_a_gate_heading_for_failure_gives_all_three_in_time(step_ms, life_years, power):
    share = np.arange(life_years * YEAR_MS // step_ms + 1) * step_ms / (life_years * YEAR_MS)
    _, changes = watch(381 * share**power, step_ms)
    for kind in WEAR_KINDS:
        first_cm = next(gap_cm for gap_cm, change in changes if change.kind == kind)
        assert life_years * (1 - (first_cm / 381) ** (1 / power)) >= 1.9
    assert set(Counter(named(changes)).values()) == {1}


def test_each_worse_rating_replaces_the_last():
    alerts, changes = watch(np.linspace(0, 420, 200), MONTH_MS)
    raised = [c for _, c in changes if c.kind == "rating" and c.state == "raised"]
    assert [(change.subject, change.severity) for change in raised] == [
        ("C", "advisory"),
        ("D", "warning"),
        ("F", "critical"),
        ("CF", "critical"),
    ]
    assert named(changes, "cleared") == ["C", "D", "F"]
    assert sorted(alert.kind for alert in alerts.active) == sorted(WEAR_KINDS)


def test_a_worn_gate_gives_only_its_own_rating_with_evidence_and_action():
    _, changes = watch([340.0] * 5, LOCKAGE_MS)
    assert [change.message for _, change in changes] == [
        "The gate is rated F (failing) or worse with probability over 99%: the gap is 340 cm "
        "(90% interval 335 to 345), and F begins at 305 cm. "
        "Have an engineer inspect the quoin, and book the repair.",
        "The chance of failure within 10 years is 77%: the gap is 340 cm (90% interval 335 to 345),"
        " which leaves about 4.8 years (90% interval 0.4 to 20.6). "
        "Have an engineer review the gate, and budget for new quoin blocks.",
        "The best time to repair is now: the gap is 340 cm (90% interval 335 to 345), and a failure"
        " costs 5 times as much as a planned repair. "
        "Schedule a closure to replace the quoin blocks.",
    ]


def test_a_few_wild_lockages_give_none():
    assert watch([50.0] * 9 + [400.0] * 4 + [50.0] * 9, LOCKAGE_MS)[1] == []


@pytest.mark.parametrize(("step_ms", "needed"), [(LOCKAGE_MS, 5), (MONTH_MS, 2), (YEAR_MS, 1)])
def test_sparse_observations_shorten_the_delay(step_ms, needed):
    assert watch([50.0] + [190.0] * (needed - 1), step_ms)[1] == []
    assert named(watch([50.0] + [190.0] * needed, step_ms)[1]) == ["C"]


def test_alerts_clear_only_beyond_the_deadband():
    assert named(watch([260.0] * 5 + [218.0] * 20, LOCKAGE_MS)[1], "cleared") == []
    alerts, changes = watch([260.0] * 5 + [200.0] * 5, LOCKAGE_MS)
    assert named(changes, "cleared") == ["D", "remaining_life", "maintenance_due"]
    assert [alert.subject for alert in alerts.active] == ["C"]


@pytest.mark.parametrize(
    ("gap_cm", "limits", "expected"),
    [
        (190, {"rating_from": "D"}, []),
        (110, {"rating_from": "B"}, ["B"]),
        (154, {"rating_raise_probability": 0.9}, []),
        (190, {"failure_probability": 0.1}, ["C", "remaining_life"]),
        (190, {"failure_within_years": 20}, ["C", "remaining_life"]),
        (190, {"maintenance_lead_years": 5}, ["C", "maintenance_due"]),
        (190, {"delay_observations": 6}, []),
        (190, {"delay_observations": 6, "longest_delay_days": 0}, ["C"]),
    ],
)
def test_thresholds_are_set_per_gate(gap_cm, limits, expected):
    assert named(watch([gap_cm] * 5, LOCKAGE_MS, **limits)[1]) == expected


def test_an_alert_that_the_settings_no_longer_ask_for_clears():
    alerts, _ = watch([190.0] * 5, LOCKAGE_MS)
    _, changes = watch([190.0] * 5, LOCKAGE_MS, alerts=alerts, rating_from="D")
    assert named(changes, "cleared") == ["C"]


@pytest.mark.parametrize(
    "line",
    [
        'rating_from = "A"',
        "rating_raise_probability = 90",
        "rating_clear_probability = 0.5",
        "failure_probability = nan",
        "maintenance_lead_years = inf",
        "deadband_cm = -1",
        "delay_observations = 0",
        "delay = 3",
    ],
)
def test_a_bad_setting_is_refused_by_name(line):
    with pytest.raises(msgspec.ValidationError, match=line.split()[0]):
        msgspec.toml.decode(f"[alerts]\n{line}", type=GateSettings)
