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
from numpy.typing import ArrayLike
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import coo_array

from twin.arrays import Floats

# A limit on the search that, unlike one on time, gives the same plan on every run.
_MOST_NODES = 300
# More gates than this are settled a year at a time, and then improved a few at a time.
_MOST_AT_ONCE = 16
_NEIGHBOURS = 12
_MOST_IMPROVED = 96
_GOOD_ENOUGH = 0.02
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

    @property
    def due(self) -> int:
        return int(np.argmin(self.penalties))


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
        over = overspent(jobs, found.years, rules)
        if not over.any():
            return found
        # The solver lets a limit be passed by a millionth or so. A budget does not.
        margins[over] = np.maximum(10 * margins[over], 1e-5)


def overspent(jobs: Sequence[Job], years: Sequence[int], rules: Rules) -> np.ndarray:
    """For each year of the plan."""
    budget = np.inf if rules.budget is None else rules.budget
    return spending(jobs, years, rules) > budget * (1 + _ROUNDING)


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
        if self._rules.budget is None or self._count <= _MOST_AT_ONCE:
            taken, bound = self._search(constraint, 0.0, 1.0, True, gap=0.0)
        else:
            taken, bound = self._year_by_year(constraint)
            if taken @ self._costs > (1 + _GOOD_ENOUGH) * bound:
                taken = self._improved(constraint, taken)
        years = [year for (_, year), one in zip(self._choices, taken, strict=False) if one]
        gain = float(taken @ self._costs - bound)
        return Schedule(years, gain * self._unit if gain > _PROVEN else 0.0)

    def _year_by_year(self, constraint: LinearConstraint) -> tuple[Floats, float]:
        """While a year is settled, the choices of later years may be fractions."""
        stages = np.minimum(self._years, self._rules.years)
        least, most, bounds = np.zeros(len(stages)), np.ones(len(stages)), []
        for stage in np.unique(stages):
            whole = stages == stage
            taken, bound = self._search(constraint, least, most, whole, _GAP)
            least[whole] = most[whole] = taken[whole]
            bounds.append(bound)
        return least, bounds[0]

    def _improved(self, constraint: LinearConstraint, taken: Floats) -> Floats:
        """Plans a few neighbours in time afresh, while all the others keep their years."""
        jobs, years = np.transpose(self._choices)
        for first in range(0, min(self._count, _MOST_IMPROVED), _NEIGHBOURS // 2):
            chosen = np.flatnonzero(taken[: len(jobs)])
            neighbours = chosen[np.argsort(years[chosen], kind="stable")][first:][:_NEIGHBOURS]
            if years[neighbours[0]] > self._rules.years:
                break
            kept = np.zeros(len(taken))
            kept[np.setdiff1d(chosen, neighbours)] = 1
            other, _ = self._search(constraint, kept, 1.0, True, _GAP)
            taken = other if other @ self._costs < taken @ self._costs else taken
        return taken

    def _search(
        self,
        constraint: LinearConstraint,
        least: ArrayLike,
        most: ArrayLike,
        whole: ArrayLike,
        gap: float,
    ) -> tuple[Floats, float]:
        """The columns taken, and a cost that no choice within these bounds is below."""
        result = milp(
            self._costs,
            integrality=whole,
            bounds=Bounds(least, most),
            constraints=constraint,
            options={"mip_rel_gap": gap, "node_limit": _MOST_NODES},
        )
        if result.x is None:
            raise RuntimeError(f"no schedule was found, though one exists: {result.message}")
        return result.x.round(), result.mip_dual_bound


def _worth_trying(job: Job, rules: Rules) -> list[int]:
    """Leaves out the years that are dearer than a closure of its own where no budget binds."""
    free = job.penalties if rules.budget is None else job.penalties[rules.years :]
    dearest = np.inf if rules.whole_locks else free.min() + job.closure
    return np.flatnonzero(job.penalties <= dearest).tolist()
