from itertools import product

import numpy as np
import pytest

from twin.planning.schedule import Job, Rules, schedule


def judged(jobs, years, rules):
    """The whole cost of a schedule, or infinity if it breaks a rule."""
    total, spent, closures = 0.0, dict.fromkeys(years, 0.0), {}
    for job, year in zip(jobs, years, strict=True):
        total += job.penalties[year]
        spent[year] += job.work
        closures[job.lock, year] = max(closures.get((job.lock, year), 0), job.closure)
    for (_, year), cost in closures.items():
        total += cost
        spent[year] += cost * rules.budget_covers_closures
    most = max((cost for year, cost in spent.items() if year < rules.years), default=0)
    split = len(closures) > len({job.lock for job in jobs})
    broken = (rules.budget is not None and most > rules.budget) or (rules.whole_locks and split)
    return np.inf if broken else total


@pytest.mark.parametrize("seed", range(48))
def test_the_schedule_is_the_best_of_all_that_there_are(seed, monkeypatch):
    rng, unit = np.random.default_rng(seed), [1, 1e7][seed % 2]
    jobs = [
        Job(
            lock=int(rng.integers(3)),
            work=unit * rng.uniform(0.2, 1),
            closure=unit * rng.choice([0, 0.5, rng.uniform()]),
            penalties=unit * rng.uniform(0, 2) * np.abs(np.arange(4) - rng.choice([0, 0, 1, 3])),
        )
        for _ in range(5)
    ]
    budget = None if seed % 6 == 0 else unit * rng.uniform(0, 3)
    rules = Rules(int(rng.integers(1, 4)), budget, seed % 3 > 0, seed % 5 == 0)
    best = min(judged(jobs, years, rules) for years in product(range(4), repeat=5))
    found = schedule(jobs, rules)
    assert judged(jobs, found.years, rules) == pytest.approx(best, rel=1e-9)
    assert found.possible_gain == 0

    # The way that large fleets take keeps every rule, and owns up to what it may have missed.
    monkeypatch.setattr("twin.planning.schedule._MOST_AT_ONCE", 0)
    monkeypatch.setattr("twin.planning.schedule._NEIGHBOURS", 2)
    quick = schedule(jobs, rules)
    assert judged(jobs, quick.years, rules) <= best + quick.possible_gain + 1e-5 * unit


@pytest.mark.parametrize(("budget", "fit"), [(3e8, 3), (3e8 - 1, 2), (1e8 - 0.01, 0), (0, 0)])
def test_a_budget_is_used_to_the_full_and_not_passed_by_a_cent(budget, fit):
    jobs = [Job(lock, 1e8, 0, np.array([0, 1e8])) for lock in range(4)]
    assert schedule(jobs, Rules(1, budget)).years.count(0) == fit
