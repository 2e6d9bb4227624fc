"""Ready-made gates and fleets."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date

import numpy as np

from twin.ratings import FAILURE_GAP_CM
from twin.simulation.chance import Chance
from twin.simulation.faults import FIELD_FAULTS, Fault
from twin.simulation.gate import SimulatedGate
from twin.simulation.growth import AGES_YEARS, Growth, Wear
from twin.simulation.schedule import Schedule
from twin.simulation.site import Site
from twin.times import DAY_MS, YEAR_MS, from_ms

LIFE_YEARS = (22.0, 45.0)
EXPONENTS = {"slowing": 0.7, "steady": 1.0, "accelerating": 2.0}
# The first six gates of a fleet, with their gaps on its last day: from due to nearly new.
_FIRST_GATES = {
    "lock1-lower": 335.0,
    "lock1-upper": 115.0,
    "lock2-lower": 195.0,
    "lock2-upper": 20.0,
    "lock3-lower": 265.0,
    "lock3-upper": 50.0,
}
_LATER_GAPS_CM = (10.0, 0.9 * FAILURE_GAP_CM)


def live_schedule(now_ms: int) -> Schedule:
    """A lockage every two months in the past, then every hour, logged without a break."""
    return Schedule(lockages_per_day=24, logging="continuous", sparse_until_ms=now_ms - DAY_MS)


def typical_gate(
    name: str,
    installed: date,
    schedule: Schedule,
    *,
    seed: int = 0,
    faults: Sequence[Fault] = FIELD_FAULTS,
    growth: Growth | str | None = None,
) -> SimulatedGate:
    """Its name and the seed settle its site and its wear. `growth` may be a key of EXPONENTS.

    It is an upper gate if its name says so.
    """
    rng = Chance(seed, name).generator("character")
    site = Site(
        side="upper" if "upper" in name.lower() else "lower",
        pool_m=rng.uniform(13.6, 14.1),
        tailwater_m=rng.uniform(4.55, 4.65),
        mean_c=rng.uniform(8, 19),
        season_c=rng.uniform(9, 14),
    )
    life_years, shape = rng.uniform(*LIFE_YEARS), str(rng.choice(list(EXPONENTS)))
    if growth is None or isinstance(growth, str):
        growth = Wear(life_years, EXPONENTS[growth or shape])
    return SimulatedGate(name, installed, seed, growth, site, schedule, tuple(faults))


def simulated_fleet(
    now_ms: int,
    count: int = len(_FIRST_GATES),
    seed: int = 0,
    *,
    schedule: Schedule | None = None,
    faults: Sequence[Fault] = FIELD_FAULTS,
    growth: Growth | str | None = None,
    gap_cm: float | None = None,
) -> list[SimulatedGate]:
    """Gates that have reached different gaps by `now_ms`, or all `gap_cm`, and go on after it.

    A gate's history is `gate.record(gate.installed_ms, now_ms)`.
    """
    today = from_ms(now_ms).date()
    gates = []
    for number in range(count):
        name = f"lock{number // 2 + 1}-{('lower', 'upper')[number % 2]}"
        new = typical_gate(
            name, today, schedule or live_schedule(now_ms), seed=seed, faults=(), growth=growth
        )
        drawn_cm = Chance(seed, name).generator("age").uniform(*_LATER_GAPS_CM)
        reached_cm = _FIRST_GATES.get(name, drawn_cm) if gap_cm is None else gap_cm
        age_ms = _age_at_gap_ms(new, reached_cm)
        gates.append(replace(new, installed=from_ms(now_ms - age_ms).date(), faults=tuple(faults)))
    return gates


def _age_at_gap_ms(gate: SimulatedGate, gap_cm: float) -> int:
    """The first month in which the gap is that long; for one that never grows, a typical age."""
    ages_ms = (AGES_YEARS[1:] * YEAR_MS).astype(np.int64)
    path_cm = gate.gap_cm(gate.installed_ms + ages_ms)
    if path_cm[0] == path_cm[-1]:
        return round(gap_cm / FAILURE_GAP_CM * LIFE_YEARS[0] * YEAR_MS)
    return int(ages_ms[min(int(np.searchsorted(path_cm, gap_cm)), len(ages_ms) - 1)])
