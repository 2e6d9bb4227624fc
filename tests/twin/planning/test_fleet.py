from datetime import UTC, date, datetime

import numpy as np
import pytest
from msgspec.structs import replace
from scipy.integrate import quad

from schemas.settings import GateSettings
from schemas.settings.wear import CostSettings, RatingSettings
from tests.twin.planning.estimates import NOW, estimate, life
from tests.twin.prognosis.lives import draw_path
from twin.planning.deferral import failure_by
from twin.planning.fleet import plan_fleet, pooled_ratio
from twin.planning.schedule import Rules
from twin.prognosis.markov import new_cost_per_year
from twin.ratings import CORPS
from twin.ratings.b_ratio import (
    UNIFORM_PRIOR,
    begin_path,
    chain_over_ratios,
    extend_path,
    log_likelihood,
)
from twin.ratings.generator import fit_generator
from twin.times import DAY_MS, YEAR_MS

COSTS = CostSettings(repair=600, daily_loss=100, unplanned_closure_days=44, planned_closure_days=4)


def planned(estimates, settings=None, now=NOW, **rules):
    settings = {one.gate: GateSettings() for one in estimates} | (settings or {})
    by_gate = {one.gate: one for one in estimates}
    plan = plan_fleet(
        settings, by_gate, now, Rules(**{"years": 10} | rules), closure_share=0.5, stale_days=90
    )
    return plan, {row.gate: row for row in plan.gates}


def waiting_cost(scale_years, start, end):
    """In planned repairs at a cost ratio of 5, for a gate not seen since time zero."""
    left = life(scale_years)
    return 4 * left.cdf(end) - new_cost_per_year(CORPS, 5.0) * quad(left.sf, start, end)[0]


@pytest.mark.parametrize("scale_years", [0.5, 3, 8, 25, 80])
def test_the_curve_through_an_estimates_points_is_near_the_true_one(scale_years):
    years = np.linspace(0, 30, 601)
    chances = failure_by(estimate("g", scale_years, 0), years)
    assert chances == pytest.approx(life(scale_years).cdf(years), abs=0.04)
    assert (np.diff(chances) >= -1e-12).all()


@pytest.mark.parametrize("years_old", [0, 2, 4])
def test_an_estimate_is_aged_to_the_plans_date(years_old):
    _, rows = planned([estimate("g", 6, 3.5, years_old)], {"g": GateSettings(costs=COSTS)})
    row = rows["g"]
    expected = 1000 * waiting_cost(6, years_old, years_old + 1)
    assert row.cost_of_deferring == pytest.approx(expected, abs=5)
    assert row.maintain_in_years == pytest.approx(max(3.5 - years_old, 0))
    assert row.year == row.due_year == 2030 + max(3 - years_old, 0)
    assert row.freshness == ("stale" if years_old else "current")


def test_an_estimate_from_after_the_plans_date_is_named_and_not_made_younger():
    _, rows = planned([estimate("g", 6, 3.5, years_old=-2)])
    assert (rows["g"].freshness, rows["g"].maintain_in_years) == ("ahead", 3.5)


def test_the_worst_come_first_and_a_failed_gate_is_never_free_to_wait():
    fleet = [
        estimate("sound", 40, 25),
        estimate("ageing", 15, 6.5),
        estimate("worn", 2, 0),
        estimate("failed", 1, 0, failed=1.0),
        replace(estimate("forgotten", 2, 0, years_old=1.5), forecast=None),
    ]
    plan, rows = planned(fleet, budget=1)
    assert list(rows) == ["failed", "forgotten", "worn", "ageing", "sound"]
    assert [row.year for row in plan.gates] == [2030, 2031, 2032, 2036, None]
    assert [row.status for row in plan.gates] == [
        "on_time",
        "delayed",
        "delayed",
        "on_time",
        "later",
    ]
    assert rows["failed"].cost_of_deferring == pytest.approx(4, abs=0.003)
    assert rows["worn"].reason == "budget"
    assert rows["worn"].cost_of_delay == pytest.approx(waiting_cost(2, 0, 2), abs=0.005)


def test_a_closure_is_shared_where_that_pays():
    fleet = [estimate("a", 3, 1.2), estimate("b", 9, 4.2), estimate("c", 40, 25)]
    settings = dict.fromkeys("abc", GateSettings(lock="d", costs=COSTS))
    plan, rows = planned([*fleet, estimate("d", 3, 1.2)], settings)
    shared, alone = plan.closures
    assert (shared.gates, shared.year, shared.cost, shared.saved) == (["a", "b"], 2031, 1600, 400)
    assert (alone.gates, alone.lock, alone.cost) == (["d"], None, 1000)
    assert (rows["b"].status, rows["b"].reason, rows["b"].cost) == ("early", "shared_closure", 800)
    assert rows["c"].status == "later"
    assert [year.spent for year in plan.years[:3]] == [0, 2600, 0]

    (whole,) = planned(fleet, settings, whole_locks=True)[0].closures
    assert (whole.gates, whole.cost) == (["a", "b", "c"], 2200)


@pytest.mark.parametrize(
    ("scale_years", "years_old", "year"),
    [(40, 0, 2036), (20, 0, 2036), (10, 0, 2033), (13, 3, 2033)],
)
def test_only_blocks_near_their_end_are_renewed_early_for_a_closure(scale_years, years_old, year):
    """All are due three years after their mate, but have 36, 18, 9 and 9 years left to live."""
    fleet = [estimate("worn", 7, 3.5), estimate("mate", scale_years, 6.5 + years_old, years_old)]
    _, rows = planned(fleet, {one.gate: GateSettings(lock="1") for one in fleet})
    assert (rows["worn"].year, rows["mate"].year) == (2033, year)


@pytest.mark.parametrize("whole_locks", [False, True])
def test_no_repair_is_put_off_to_share_a_closure(whole_locks):
    fleet = [estimate("worn", 20, 2.5), estimate("sound", 40, 6.5), estimate("new", 60, 6.5)]
    settings = {one.gate: GateSettings(lock="1") for one in fleet}
    _, rows = planned(fleet, settings, whole_locks=whole_locks)
    assert rows["worn"].year == 2032


@pytest.mark.parametrize("seed", range(6))
def test_a_repair_is_late_only_if_no_earlier_year_has_room_for_it(seed):
    rng = np.random.default_rng(seed)
    fleet = [estimate(f"g{n}", 30, rng.uniform(0, 6)) for n in range(7)]
    settings = {one.gate: GateSettings(lock=str(rng.integers(3))) for one in fleet}
    budget = [1, 1.5][seed % 2]
    plan, _ = planned(fleet, settings, budget=budget, years=5)
    spent = {year.year: year.spent for year in plan.years}
    closed = {(closure.lock, closure.year) for closure in plan.closures}
    assert max(spent.values()) <= budget
    for row in plan.gates:
        for year in range(row.due_year, row.year or 2035):
            assert spent[year] + (0.5 if (row.lock, year) in closed else 1) > budget


def test_gates_due_just_after_the_plan_are_not_drawn_into_it():
    fleet = [estimate("a", 25, 10.5), estimate("b", 25, 11.5)]
    plan, _ = planned(fleet, dict.fromkeys("ab", GateSettings(lock="1")))
    assert plan.closures == []


def test_what_does_not_fit_is_shown_with_its_cost_of_delay():
    fleet, settings = [estimate("g", 4, 0)], {"g": GateSettings(costs=COSTS)}
    plan, rows = planned(fleet, settings, budget=999, years=3)
    assert (plan.closures, rows["g"].status, rows["g"].year) == ([], "unfunded", None)
    assert rows["g"].cost_of_delay == pytest.approx(1000 * waiting_cost(4, 0, 3), abs=1)
    plan, rows = planned(fleet, settings, budget=999, budget_covers_closures=False)
    assert (rows["g"].year, plan.years[0].spent) == (2030, 600)


def test_a_plan_may_begin_on_a_leap_day():
    plan, _ = planned([estimate("g", 4, 0)], now=datetime(2032, 2, 29, tzinfo=UTC), years=2)
    assert [year.begins for year in plan.years] == [date(2032, 2, 29), date(2033, 2, 28)]
    assert [year.ends for year in plan.years] == [date(2033, 2, 27), date(2034, 2, 27)]


def test_only_gates_with_the_same_counts_are_pooled():
    fixed = RatingSettings(transition=CORPS.one_year(0.5).tolist())
    other = RatingSettings(counts=(2 * np.array(CORPS.counts) + np.eye(6)).tolist())
    settings = dict.fromkeys("abc", GateSettings())
    settings |= {"d": GateSettings(ratings=fixed), "e": GateSettings(ratings=other)}
    fleet = [estimate(gate, 9, 4, b_ratio_evidence=[0.0] * 48 * (gate != "c")) for gate in settings]
    assert pooled_ratio(settings, fleet).gates == ["a", "b"]
    assert pooled_ratio(settings, fleet[2:4]) is None


def test_the_pooled_ratio_is_calibrated_on_fleets_drawn_from_the_chain():
    """300 fleets of 30 gates, each first seen at an age up to 15 years, then 6 times in 30."""
    rng, chain, blank = np.random.default_rng(0), chain_over_ratios(CORPS), estimate("g", 9, 4)
    step_ms, known = 5 * YEAR_MS // DAY_MS * DAY_MS, {}

    def estimate_after(seen):
        if seen not in known:
            joint = begin_path(UNIFORM_PRIOR, np.eye(6)[seen[0]])
            for rating in seen[1:]:
                joint = extend_path(chain, joint, step_ms, np.eye(6)[rating])
            known[seen] = replace(blank, b_ratio_evidence=log_likelihood(joint.sum(axis=1)))
        return known[seen]

    covered, widths = [], []
    for b_ratio in rng.uniform(size=300):
        rates, fleet = fit_generator(CORPS.one_year(b_ratio)), []
        for _ in range(30):
            ratings, entered = draw_path(rates, 0, rng)
            ages = rng.uniform(0, 15) + np.arange(7) * step_ms / YEAR_MS
            fleet.append(estimate_after(tuple(ratings[np.searchsorted(entered, ages) - 1])))
        pooled = pooled_ratio({"g": GateSettings()}, fleet)
        covered.append(pooled.p05 <= b_ratio <= pooled.p95)
        widths.append(pooled.p95 - pooled.p05)
    print(f"coverage {np.mean(covered):.3f}, mean width {np.mean(widths):.2f}")
    assert 0.85 <= np.mean(covered) <= 0.95
    assert np.mean(widths) < 0.45
