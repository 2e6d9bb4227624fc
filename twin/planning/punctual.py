"""Only a budget may make a repair late.

By cost alone, a failing gate would often wait a year or two to share the closure of a sound one.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from twin.planning.schedule import Job, Rules, Schedule, closures, overspent, schedule


def never_late(jobs: Sequence[Job], rules: Rules) -> Schedule:
    """The best such schedule, with no regard to the budget."""
    strict = []
    for job in jobs:
        # Lateness is made dearer than all that it could save.
        saving = job.closure
        if rules.whole_locks:
            saving = sum(mate.penalties[0] for mate in jobs if mate.lock == job.lock)
        late = np.arange(len(job.penalties)) > job.due
        strict.append(replace(job, penalties=job.penalties + saving * late))
    return schedule(strict, replace(rules, budget=None))


def hurried(jobs: Sequence[Job], found: Schedule, rules: Rules) -> Schedule:
    """Moves late jobs to the earliest year that has room, the first of `jobs` first."""
    years, before = found.years, None
    while years != before:
        before = years
        for index in range(len(jobs)):
            years = _earlier(jobs, years, index, rules)
    return replace(found, years=years)


def _earlier(jobs: Sequence[Job], years: list[int], index: int, rules: Rules) -> list[int]:
    """The job moves alone or with its whole closure, whichever is cheaper."""
    job = jobs[index]
    for year in range(job.due, min(years[index], rules.years)):
        sharing = closures(jobs, years)[job.lock, years[index]]
        tries = (
            [year if other in moved else old for other, old in enumerate(years)]
            for moved in ([sharing] if rules.whole_locks else [[index], sharing])
        )
        if fitting := [one for one in tries if not overspent(jobs, one, rules).any()]:
            return min(fitting, key=lambda one: _cost(jobs, one))
    return years


def _cost(jobs: Sequence[Job], years: list[int]) -> float:
    shared = (max(jobs[index].closure for index in one) for one in closures(jobs, years).values())
    return sum(shared) + sum(job.penalties[year] for job, year in zip(jobs, years, strict=True))
