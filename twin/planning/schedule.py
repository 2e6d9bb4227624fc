"""Gives each gate a year of repair, at least cost in all and within a yearly budget.

A mixed-integer programme: a choice of year for each gate, and for each lock and year a closure
that costs as much as the dearest that any of its chosen gates needs. The years after the plan
have no budget. They take what does not fit, and keep the plan's last year from looking like the
last chance to share a closure.
"""

import math
from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import coo_array

from twin.arrays import Floats

# A limit on the search that, unlike one on time, gives the same plan on every run.
_MOST_NODES = 300
# More gates than this are settled a year at a time, with the later years' choices left fractional.
_MOST_AT_ONCE = 16
_GAP = 1e-3
_PROVEN = 1e-5
_ROUNDING = 1e-12


@dataclass(frozen=True)
class Job:
    lock: Hashable
    work: float
    closure: float
    # For each year of repair. All jobs have as many, and more than the plan has years.
    penalties: Floats


@dataclass(frozen=True)
class Rules:
    years: int
    budget: float | None = None
    # False where closures cost the waterway's users, and the budget is for the work alone.
    budget_covers_closures: bool = True
    # All gates of a lock in one closure, whether or not that pays.
    whole_locks: bool = False


@dataclass(frozen=True)
class Schedule:
    years: list[int]
    # The best schedule is cheaper by this much at most. Zero if this one is proven best.
    possible_gain: float


def schedule(jobs: Sequence[Job], rules: Rules) -> Schedule:
    if not jobs:
        return Schedule([], 0.0)
    programme = _Programme(jobs, rules)
    margins = np.zeros(rules.years)
    while True:
        found = programme.solve(margins)
        if rules.budget is None:
            return found
        over = spending(jobs, found.years, rules) > rules.budget * (1 + _ROUNDING)
        if not over.any():
            return found
        # The solver lets a limit be passed by a millionth or so. A budget does not.
        margins[over] = np.maximum(10 * margins[over], 1e-5)


def spending(jobs: Sequence[Job], years: Sequence[int], rules: Rules) -> Floats:
    """What counts against the budget in each year of the plan."""
    amounts: list[list[float]] = [[] for _ in range(rules.years)]
    for (_, year), members in closures(jobs, years).items():
        if year < rules.years:
            amounts[year] += [jobs[index].work for index in members]
            if rules.budget_covers_closures:
                amounts[year].append(max(jobs[index].closure for index in members))
    return np.array([math.fsum(year) for year in amounts])


def closures(jobs: Sequence[Job], years: Sequence[int]) -> dict[tuple[Hashable, int], list[int]]:
    """The indices of the jobs in each (lock, year)."""
    members = defaultdict(list)
    for index, (job, year) in enumerate(zip(jobs, years, strict=True)):
        members[job.lock, year].append(index)
    return members


class _Programme:
    """Columns are the (job, year) choices, then the closures. Rows begin with the budgets."""

    def __init__(self, jobs: Sequence[Job], rules: Rules) -> None:
        self._rules, self._count = rules, len(jobs)
        # The solver's tolerances are absolute, so amounts are brought near one.
        self._unit = float(np.median([job.work + job.closure for job in jobs]))
        self._choices = [
            (index, year) for index, job in enumerate(jobs) for year in _worth_trying(job, rules)
        ]
        self._costs = [jobs[index].penalties[year] / self._unit for index, year in self._choices]
        self._years = [year for _, year in self._choices]
        self._rows: list[dict[int, float]] = [{} for _ in range(rules.years)]
        self._limits = [(-np.inf, np.inf)] * rules.years

        of_job: list[dict[int, float]] = [{} for _ in jobs]
        of_closure = defaultdict(list)
        for column, (index, year) in enumerate(self._choices):
            of_job[index][column] = 1.0
            of_closure[jobs[index].lock, year].append((column, jobs[index]))
            if year < rules.years:
                self._rows[year][column] = jobs[index].work / self._unit
        for row in of_job:
            self._require(row, 1, 1)
        for (_, year), members in of_closure.items():
            self._add_closure(year, members)

    def _add_closure(self, year: int, members: list[tuple[int, Job]]) -> None:
        # One column for each rise in price: a gate needs all of them up to its own.
        for lower, price in pairwise(sorted({0.0, *(job.closure for _, job in members)})):
            rise = len(self._costs)
            self._years.append(year)
            self._costs.append((price - lower) / self._unit)
            if year < self._rules.years and self._rules.budget_covers_closures:
                self._rows[year][rise] = self._costs[rise]
            for column, job in members:
                if job.closure >= price:
                    self._require({rise: 1, column: -1}, 0, np.inf)
        if self._rules.whole_locks:
            for column, _ in members[1:]:
                self._require({members[0][0]: 1, column: -1}, 0, 0)

    def _require(self, row: dict[int, float], low: float, high: float) -> None:
        self._rows.append(row)
        self._limits.append((low, high))

    def solve(self, margins: Floats) -> Schedule:
        lows, highs = np.array(self._limits, dtype=float).T
        if self._rules.budget is not None:
            highs[: len(margins)] = np.maximum(self._rules.budget / self._unit - margins, 0)
        rows, columns, values = zip(
            *((at, *entry) for at, row in enumerate(self._rows) for entry in row.items()),
            strict=True,
        )
        matrix = coo_array((values, (rows, columns)), (len(self._rows), len(self._costs)), float)
        constraint = LinearConstraint(matrix, lows, highs)
        # Only the budget ties one lock to another, and makes the problem hard.
        at_once = self._rules.budget is None or self._count <= _MOST_AT_ONCE
        years = np.array(self._years)
        yearly = [*(years == year for year in range(len(margins))), years >= len(margins)]

        least, most, bounds = np.zeros(len(years)), np.ones(len(years)), []
        for whole in [years >= 0] if at_once else filter(np.any, yearly):
            result = milp(
                self._costs,
                integrality=whole,
                bounds=Bounds(least, most),
                constraints=constraint,
                options={"mip_rel_gap": 0.0 if at_once else _GAP, "node_limit": _MOST_NODES},
            )
            if result.x is None:
                raise RuntimeError(f"no schedule was found, though one exists: {result.message}")
            least[whole] = most[whole] = result.x[whole].round()
            bounds.append(result.mip_dual_bound)
        taken = [year for (_, year), one in zip(self._choices, least, strict=False) if one]
        gain = float(least @ self._costs - bounds[0])
        return Schedule(taken, gain * self._unit if gain > _PROVEN else 0.0)


def _worth_trying(job: Job, rules: Rules) -> list[int]:
    """Leaves out the years that are dearer than a closure of its own where no budget binds."""
    free = job.penalties if rules.budget is None else job.penalties[rules.years :]
    dearest = np.inf if rules.whole_locks else free.min() + job.closure
    return np.flatnonzero(job.penalties <= dearest).tolist()
