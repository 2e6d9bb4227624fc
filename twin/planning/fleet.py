"""A fleet's plan: its gates ranked, their closures by year, and the B ratio that they share."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from datetime import date, datetime, timedelta
from statistics import median
from typing import Literal

from msgspec import Struct

from schemas.messages import RATINGS, Estimate, Spread
from schemas.settings import GateSettings
from twin.planning.deferral import Deferral, Prices, defer, due_date, prices_of
from twin.planning.punctual import hurried, never_late
from twin.planning.schedule import Job, Rules, closures, overspent, schedule, spending
from twin.ratings import scale_of
from twin.ratings.b_ratio import B_RATIOS, b_ratio_spread, pool
from twin.times import DAY_MS, to_ms

# A gate that is due later than this after the plan's end has no bearing on the plan.
_YEARS_BEYOND = 30

Freshness = Literal["current", "stale", "ahead"]
Status = Literal["on_time", "early", "delayed", "unfunded", "later"]


class PlannedGate(Struct, frozen=True, kw_only=True):
    """Years are named by the calendar year in which they begin."""

    rank: int
    gate: str
    lock: str | None
    cost_of_deferring: float
    gap_cm: float
    rating: str
    # These two count from the plan's date.
    failure_within_1_year: float
    maintain_in_years: float
    due_date: date
    due_year: int
    # The planned year with its first and last day. None for `unfunded` and `later`.
    year: int | None
    year_begins: date | None
    year_ends: date | None
    status: Status
    # Why it is not in the year in which it is due.
    reason: Literal["budget", "shared_closure"] | None
    # The work, and this gate's share of the closure.
    cost: float | None
    # The least yearly budget that can hold this repair: with `whole_locks`, its whole lock's.
    budget_needed: float
    # Expected. For a gate that is unfunded, of waiting until the plan has ended.
    cost_of_delay: float
    estimate_time: datetime
    estimate_age_days: float
    freshness: Freshness


class Closure(Struct, frozen=True, kw_only=True):
    year: int
    lock: str | None
    gates: list[str]
    work_cost: float
    closure_cost: float
    cost: float
    # Against a closure for each gate.
    saved: float


class PlanYear(Struct, frozen=True, kw_only=True):
    year: int
    begins: date
    ends: date
    # What counts against the budget.
    spent: float


class PooledRatio(Spread, frozen=True):
    gates: list[str]


class FleetPlan(Struct, frozen=True, kw_only=True):
    date: date
    unit: Literal["currency", "planned repairs"]
    budget: float | None
    budget_covers_closures: bool
    whole_locks: bool
    gates: list[PlannedGate]
    closures: list[Closure]
    years: list[PlanYear]
    b_ratio: PooledRatio | None
    # The best schedule is cheaper by this much at most.
    possible_gain: float


def plan_fleet(
    settings: Mapping[str, GateSettings],
    estimates: Mapping[str, Estimate],
    now: datetime,
    rules: Rules,
    *,
    closure_share: float,
    stale_days: float,
) -> FleetPlan:
    """Of the gates that have an estimate. The plan's years begin at `now`."""
    prices = fleet_prices(settings, closure_share)
    deferrals = {
        gate: defer(estimate, settings[gate], prices[gate], to_ms(now), rules.years + _YEARS_BEYOND)
        for gate, estimate in estimates.items()
    }
    names = sorted(deferrals, key=lambda gate: _urgency(estimates[gate], deferrals[gate]))
    jobs = [
        # A gate without a lock shares with nobody, not even with a lock of its name.
        Job(settings[name].lock or (name,), one.work, one.closure, deferrals[name].penalties())
        for name, one in ((name, prices[name]) for name in names)
    ]
    unlimited = chosen = never_late(jobs, rules)
    if overspent(jobs, chosen.years, rules).any():
        chosen = hurried(jobs, schedule(jobs, rules), rules)

    days = [_first_and_last_day(now.date(), year) for year in range(rules.years)]
    booked: list[Closure] = []
    costs: dict[str, float] = {}
    for (_, year), members in closures(jobs, chosen.years).items():
        if year < rules.years:
            sharing = {names[index]: prices[names[index]] for index in members}
            booked.append(_closure(now.year + year, settings[names[members[0]]].lock, sharing))
            costs |= _shares(sharing)

    gates = []
    for rank, (name, year, wanted) in enumerate(
        zip(names, chosen.years, unlimited.years, strict=True), start=1
    ):
        estimate, deferral = estimates[name], deferrals[name]
        status = _status(deferral.due_year, year, rules.years)
        moved = status not in ("on_time", "later")
        delayed_to = max(min(year, rules.years), deferral.due_year)
        begins, ends = days[year] if year < rules.years else (None, None)
        gates.append(
            PlannedGate(
                rank=rank,
                gate=name,
                lock=settings[name].lock,
                cost_of_deferring=deferral.cost_of_deferring,
                gap_cm=estimate.gap_cm.p50,
                rating=likeliest_rating(estimate),
                failure_within_1_year=float(deferral.failure_probability[1]),
                maintain_in_years=deferral.maintain_in_years,
                due_date=due_date(estimate),
                due_year=now.year + int(deferral.maintain_in_years),
                year=now.year + year if year < rules.years else None,
                year_begins=begins,
                year_ends=ends,
                status=status,
                reason=None if not moved else "shared_closure" if year == wanted else "budget",
                cost=costs.get(name),
                budget_needed=_budget_needed(jobs[rank - 1], jobs, rules),
                cost_of_delay=deferral.cost_of_moving_to(delayed_to),
                estimate_time=estimate.time,
                estimate_age_days=age_days(estimate, now),
                freshness=freshness(estimate, now, stale_days),
            )
        )
    return FleetPlan(
        date=now.date(),
        unit="currency" if any(gate.costs for gate in settings.values()) else "planned repairs",
        budget=rules.budget,
        budget_covers_closures=rules.budget_covers_closures,
        whole_locks=rules.whole_locks,
        gates=gates,
        closures=sorted(booked, key=lambda closure: closure.year),
        years=[
            PlanYear(year=now.year + year, begins=days[year][0], ends=days[year][1], spent=spent)
            for year, spent in enumerate(spending(jobs, chosen.years, rules).round(9).tolist())
        ],
        b_ratio=pooled_ratio(settings, list(estimates.values())),
        possible_gain=chosen.possible_gain,
    )


def fleet_prices(settings: Mapping[str, GateSettings], closure_share: float) -> dict[str, Prices]:
    """Among gates with `costs`, one that has only a ratio is priced like their median."""
    known = [prices_of(gate, closure_share) for gate in settings.values() if gate.costs]
    planned = median(one.planned for one in known) if known else 1.0
    share = median(one.closure / one.planned for one in known) if known else closure_share
    return {name: prices_of(gate, share, planned) for name, gate in settings.items()}


def pooled_ratio(
    settings: Mapping[str, GateSettings], estimates: Sequence[Estimate]
) -> PooledRatio | None:
    """A ratio belongs to one table of counts, so it is pooled over the commonest table's gates."""
    by_counts = defaultdict(list)
    for estimate in estimates:
        scale = scale_of(settings[estimate.gate])
        if scale.uninspected is not None and len(estimate.b_ratio_evidence) == len(B_RATIOS):
            by_counts[scale.counts].append(estimate)
    if not by_counts:
        return None
    pooled = max(by_counts.values(), key=len)
    ratio = b_ratio_spread(pool(estimate.b_ratio_evidence for estimate in pooled))
    return PooledRatio(ratio.mean, ratio.p05, ratio.p50, ratio.p95, [one.gate for one in pooled])


def likeliest_rating(estimate: Estimate) -> str:
    """Of two that are as likely, the worse."""
    return max(reversed(RATINGS), key=lambda rating: estimate.rating.get(rating, 0.0))


def age_days(estimate: Estimate, now: datetime) -> float:
    return (to_ms(now) - to_ms(estimate.time)) / DAY_MS


def freshness(estimate: Estimate, now: datetime, stale_days: float) -> Freshness:
    days = age_days(estimate, now)
    return "stale" if days > stale_days else "ahead" if days < -1 else "current"


def _urgency(estimate: Estimate, deferral: Deferral) -> tuple[float, float, float, str]:
    cost = deferral.cost_of_deferring
    return -cost, deferral.maintain_in_years, -estimate.gap_cm.p50, estimate.gate


def _status(due: int, year: int, years: int) -> Status:
    if year >= years:
        return "unfunded" if due < years else "later"
    return "on_time" if year == due else "early" if year < due else "delayed"


def _budget_needed(job: Job, jobs: Sequence[Job], rules: Rules) -> float:
    together = [mate for mate in jobs if mate.lock == job.lock] if rules.whole_locks else [job]
    return round(float(spending(together, [0] * len(together), rules)[0]), 9)


def _closure(year: int, lock: str | None, prices: Mapping[str, Prices]) -> Closure:
    work, alone = sum(one.work for one in prices.values()), [one.closure for one in prices.values()]
    return Closure(
        year=year,
        lock=lock,
        gates=list(prices),
        work_cost=work,
        closure_cost=max(alone),
        cost=work + max(alone),
        saved=sum(alone) - max(alone),
    )


def _shares(prices: Mapping[str, Prices]) -> dict[str, float]:
    """Each gate bears the closure in proportion to the one that it would need alone."""
    alone = [one.closure for one in prices.values()]
    share = max(alone) / sum(alone) if any(alone) else 0.0
    return {gate: one.work + share * one.closure for gate, one in prices.items()}


def _first_and_last_day(start: date, year: int) -> tuple[date, date]:
    return _anniversary(start, year), _anniversary(start, year + 1) - timedelta(days=1)


def _anniversary(day: date, years: int) -> date:
    leap_day = (day.month, day.day) == (2, 29)
    return day.replace(year=day.year + years, day=28 if leap_day and years else day.day)
