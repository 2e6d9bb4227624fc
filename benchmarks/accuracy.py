"""Accuracy of the gap on simulated fleets: `python -m benchmarks.accuracy [GATES]`.

The readings come from the finite-element leaf, and the twin sees only its surrogate.
"""

import sys
from collections.abc import Callable
from datetime import date

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.scoring import TABLE_HEAD, Score, monitor, score
from twin.ratings import FAILURE_GAP_CM
from twin.simulation.faults import FIELD_FAULTS, Fault
from twin.simulation.gate import SimulatedGate
from twin.simulation.growth import ConstantGap, RandomWalk, Wear
from twin.simulation.schedule import MONTHLY, Schedule
from twin.simulation.site import Site
from twin.times import DAY_MS, YEAR_MS, to_ms

_INSTALLED = date(1990, 3, 1)
_INSTALLED_MS = to_ms(_INSTALLED)
_ONE_READING_A_MONTH = Schedule(lockages_per_day=MONTHLY, logging="lone")
_ONE_LOCKAGE_A_MONTH = Schedule(lockages_per_day=MONTHLY)


def monthly_zeroed(seed: int) -> Score:
    wear = _wear(seed, 22, 42)
    return _whole_life(SimulatedGate("g", _INSTALLED, seed, wear, schedule=_ONE_READING_A_MONTH))


def monthly_random_walk(seed: int) -> Score:
    gate = SimulatedGate("g", _INSTALLED, seed, RandomWalk(), schedule=_ONE_READING_A_MONTH)
    return _whole_life(gate)


def field(seed: int) -> Score:
    wear = _wear(seed, 12, 20)

    def at(share_of_life: float) -> int:
        return _INSTALLED_MS + round(share_of_life * wear.life_years * YEAR_MS)

    faults = (
        *FIELD_FAULTS,
        Fault("dead", at(0.2), at(0.5)),
        Fault("noisy", at(0.35)),
        Fault("rezero", at(0.45)),
        Fault("loose", at(0.6)),
        Fault("stuck", at(0.7)),
    )
    site = Site(side="upper" if seed % 2 else "lower")
    return _whole_life(
        SimulatedGate("g", _INSTALLED, seed, wear, site, _ONE_LOCKAGE_A_MONTH, faults)
    )


def closing_gap(seed: int) -> Score:
    faults = (*FIELD_FAULTS, Fault("shallow-gap"))
    wear = _wear(seed, 12, 20)
    return _whole_life(
        SimulatedGate("g", _INSTALLED, seed, wear, Site(), _ONE_LOCKAGE_A_MONTH, faults)
    )


def busy_constant_gap(seed: int) -> Score:
    gap = ConstantGap(np.random.default_rng(seed).uniform(10, 370))
    gate = SimulatedGate("g", _INSTALLED, seed, gap, faults=FIELD_FAULTS)
    start_ms = _INSTALLED_MS + 15 * YEAR_MS
    return score(gate, monitor(gate, start_ms, start_ms + 30 * DAY_MS).estimates)


def _wear(seed: int, shortest_years: float, longest_years: float) -> Wear:
    random = np.random.default_rng(seed)
    return Wear(random.uniform(shortest_years, longest_years), random.uniform(0.7, 1.8))


def _whole_life(gate: SimulatedGate) -> Score:
    months_ms = _INSTALLED_MS + np.arange(12 * 60) * YEAR_MS // 12
    end_ms = int(months_ms[gate.gap_cm(months_ms) < FAILURE_GAP_CM][-1])
    return score(gate, monitor(gate, _INSTALLED_MS, end_ms).estimates)


_FLEETS: dict[str, Callable[[int], Score]] = {
    "Zeroed, monthly, wear": monthly_zeroed,
    "Zeroed, monthly, random walk": monthly_random_walk,
    "Field, monthly, failing gauges": field,
    "Field, 16 a day, constant gap": busy_constant_gap,
    "Field, monthly, closing gap": closing_gap,
}


def main(gates: int = 12) -> None:
    print(TABLE_HEAD)
    for name, simulate in _FLEETS.items():
        print(Score.pooled([simulate(seed) for seed in range(gates)]).table_row(name), flush=True)


if __name__ == "__main__":
    with threadpool_limits(1):
        main(*map(int, sys.argv[1:]))
