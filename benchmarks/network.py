"""The Bayesian neural network on the reference leaf: `python -m benchmarks.network [SEEDS]`.

It learns from the built-in surrogate's runs. Every reading comes from the finite-element leaf.
"""

import sys
from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import date

import numpy as np
from threadpoolctl import threadpool_limits

from schemas.studies.network import Observation, Score
from services.studies.network.sources import run_filter
from services.surrogates import load_surrogate
from services.twins import load_twin
from twin.arrays import Flags, Floats
from twin.evaluation.truth import Life
from twin.ratings import FAILURE_GAP_CM
from twin.simulation.faults import FIELD_FAULTS, Fault
from twin.simulation.gate import SimulatedGate
from twin.simulation.growth import Wear
from twin.simulation.schedule import MONTHLY, Schedule
from twin.simulation.site import Site
from twin.structure.reference import reference_runs
from twin.studies.network.comparison import compare, observations_of
from twin.studies.network.examples import Instruments, as_changes, runs_of
from twin.studies.network.model import Network
from twin.studies.network.observing import observe_record
from twin.studies.network.scoring import assess, score
from twin.studies.network.training import Recipe, train_network
from twin.surrogate.calibration import FULL_HEAD, regime_of
from twin.surrogate.runs import Runs
from twin.times import YEAR_MS, to_ms

_INSTALLED = date(1990, 3, 1)
_LIFE_YEARS, _GATES = 10, 8
# What is left of 5 µε in the difference of two plateaus, and the usual gain error.
_FIELD_INSTRUMENTS = Instruments(2.6, 0.03)
_HEAD = "| Readings | Answered | RMSE | Truth in interval |\n|---|---|---|---|"


def _row(name: str, result: Score | None, answered: float | None = None) -> str:
    assert result is not None
    answered = result.answered / result.readings if answered is None else answered
    errors = f"{result.rmse_cm:.1f} cm | {result.coverage:.0%}" if result.answered else " | "
    return f"| {name} | {answered:.0%} | {errors} |"


def strange_readings(network: Network, runs: Runs, rng: np.random.Generator) -> None:
    runs = runs[regime_of(runs.loads, network.head.full_head_m) == FULL_HEAD]
    shape = runs.strain_ue.shape

    def some(count: int) -> Flags:
        return rng.random(shape).argsort(axis=1) < count

    changes: dict[str, Callable[[Floats], Floats]] = {
        "Sound": lambda ue: ue,
        "Five gauges missing": lambda ue: np.where(some(5), np.nan, ue),
        "One gauge loose": lambda ue: np.where(some(1), 0.3 * ue, ue),
        "1.3 times the noise": lambda ue: rng.normal(runs.strain_ue, 6.5),
        "Twice the noise": lambda ue: rng.normal(runs.strain_ue, 10),
        "Untold gain errors of 3%": lambda ue: ue * rng.normal(1, 0.03, shape),
        "Untold offsets": lambda ue: ue + rng.uniform(1_200, 3_000, shape),
        "Wrong sign": lambda ue: -ue,
        "Gauges in another order": lambda ue: rng.permuted(ue, axis=1),
    }
    for name, change in changes.items():
        readings_ue = change(network.instruments.read(runs.strain_ue, rng))
        gaps = [network.read(strain_ue, rng).gap for strain_ue in readings_ue]
        spreads = [None if gap is None else gap.spread() for gap in gaps]
        print(_row(name, score(spreads, runs.gap_cm)), flush=True)


def field_life(
    network: Network, runs: Runs, seed: int, faults: Sequence[Fault], level_error_m: float
) -> list[Observation]:
    gate = SimulatedGate(
        "g",
        _INSTALLED,
        seed,
        Wear(_LIFE_YEARS),
        Site(side="upper" if seed % 2 else "lower"),
        Schedule(lockages_per_day=MONTHLY),
        (*FIELD_FAULTS, *faults),
    )
    readings = gate.readings(gate.installed_ms, _at(1.0))
    readings = replace(readings, loads=readings.loads + np.array([1, 1, 0, 0]) * level_error_m)
    life = Life(None, readings.time_ms, gate.gap_cm(readings.time_ms), FAILURE_GAP_CM)
    history = run_filter(load_twin("g", gate.settings()), [readings], [], lambda message: None)
    observed = observe_record([readings], runs, gate.settings())
    assert observed.gauges == network.gauges
    rng = np.random.default_rng(seed)
    return observations_of(network, observed.sightings, history, [life], FAILURE_GAP_CM, rng)


def _at(share_of_life: float) -> int:
    return to_ms(_INSTALLED) + round(share_of_life * _LIFE_YEARS * YEAR_MS)


def fleets(network: Network, runs: Runs) -> None:
    failing = [
        Fault("dead", _at(0.2), _at(0.5)),
        Fault("noisy", _at(0.55)),
        Fault("rezero", _at(0.45)),
        Fault("loose", _at(0.6)),
        Fault("stuck", _at(0.7)),
    ]
    cases = {
        "Five failing gauges": (failing, 0.0),
        "Both levels 2 m too high": ([], 2.0),
        "A gap that closes under load": ([Fault("shallow-gap")], 0.0),
    }
    for name, case in cases.items():
        seen = [one for seed in range(_GATES) for one in field_life(network, runs, seed, *case)]
        result = compare(name, 0, seen)
        print(_row(f"{name}: network", result.network, result.verdicts["answered"] / len(seen)))
        estimated = np.mean([one.filter_gap_cm is not None for one in seen])
        print(_row(f"{name}: filter", result.filter, float(estimated)), flush=True)


def main(seeds: int = 3) -> None:
    surrogate, fresh = load_surrogate(None), reference_runs(500, seed=1)
    runs = runs_of(surrogate)
    print(_HEAD)
    for seed in range(seeds):
        rng = np.random.default_rng(seed)
        network = train_network(runs, Instruments(5.0), Recipe(), rng).network
        accuracy = assess(network, fresh, rng)
        print(_row(f"Full head, unrefused, seed {seed}", accuracy.full_head_unrefused), flush=True)
    strange_readings(network, fresh, rng)
    changes = as_changes(runs, surrogate, rng)
    fleets(train_network(changes, _FIELD_INSTRUMENTS, Recipe(), rng).network, changes)


if __name__ == "__main__":
    with threadpool_limits(1):
        main(*map(int, sys.argv[1:]))
