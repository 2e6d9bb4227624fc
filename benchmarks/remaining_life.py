"""Accuracy of the remaining life, for each prognosis: `python -m benchmarks.remaining_life`.

Most lives are seen through an error of measurement, which is quick. A few go through whole twins
from simulated strain, to check that this stands for them.
"""

import argparse
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import get_args

import numpy as np
from msgspec.structs import replace
from threadpoolctl import threadpool_limits

from benchmarks.wear import ERROR, LIVES_YEARS, WEAR, Shape, measured_shapes, simulated_shape
from schemas.settings import GateSettings
from schemas.settings.gate import Method
from services.twins import load_twin
from twin.evaluation.predictions import row_of
from twin.evaluation.scores import USUAL_STAGES, rul_score
from twin.evaluation.truth import Life
from twin.prognosis.outlook import start_outlook, update_outlook
from twin.simulation.gate import SimulatedGate
from twin.simulation.schedule import MONTHLY, Schedule
from twin.step import advance, start
from twin.times import YEAR_MS, to_ms

METHODS: tuple[Method, ...] = get_args(Method)
_QUICKEST: Method = "markov"
_LOOKS_A_YEAR = 4
_LIVES_OF_A_MEASURED_SHAPE = 3
_INSTALLED = date(1980, 3, 1)


@dataclass(frozen=True)
class Case:
    """One forecast."""

    kind: str
    stage: float
    method: Method
    quantiles_years: Sequence[float]
    true_years: float


def measured_cases(kind: str, life: Life, random: np.random.Generator) -> Iterator[Case]:
    life_years = life.years or 0.0
    stages = {round(stage * life_years * YEAR_MS): stage for stage in USUAL_STAGES}
    looks_ms = np.union1d(np.arange(0, max(stages), YEAR_MS // _LOOKS_A_YEAR)[1:], list(stages))
    measured_cm = life.gap_at(looks_ms) + ERROR.draw_cm(looks_ms, random)
    state = start_outlook()
    for now_ms, gap_cm in zip(looks_ms.tolist(), measured_cm.tolist(), strict=True):
        before, age_years, gap = state, now_ms / YEAR_MS, ERROR.belief(gap_cm)
        # All methods learn whichever one forecasts, so between stages the quickest will do.
        for method in METHODS if now_ms in stages else (_QUICKEST,):
            settings = GateSettings(prognosis=method)
            state, outlook = update_outlook(settings, before, now_ms, age_years, gap)
            if now_ms in stages:
                quantiles = row_of(now_ms, gap.spread(), outlook.rul_years)[-3:]
                yield Case(kind, stages[now_ms], method, quantiles, life_years - age_years)


def twin_cases(kind: str, seed: int) -> tuple[list[Case], list[Case]]:
    """From one zeroed reading a month, and from the same life through the error of measurement."""
    random = np.random.default_rng(seed)
    wear = WEAR[kind](random.uniform(*LIVES_YEARS), random)
    schedule = Schedule(lockages_per_day=MONTHLY, logging="lone")
    gate = SimulatedGate("g", _INSTALLED, seed, wear, schedule=schedule)
    twins = {one: load_twin("g", replace(gate.settings(), prognosis=one)) for one in METHODS}
    life_ms = round(wear.life_years * YEAR_MS)
    state, begun_ms, cases = start(twins[_QUICKEST]), gate.installed_ms, []
    for stage in USUAL_STAGES:
        end_ms = gate.installed_ms + round(stage * life_ms)
        # Only the last readings of a stage need go through all five twins.
        last_ms = end_ms - YEAR_MS // 4
        before = advance(twins[_QUICKEST], state, gate.readings(begun_ms, last_ms)).state
        for method, twin in twins.items():
            step = advance(twin, before, gate.readings(last_ms, end_ms))
            state, estimate = step.state, step.estimates[-1]
            quantiles = row_of(0, estimate.gap_cm, estimate.rul_years)[-3:]
            age_years = (to_ms(estimate.time) - gate.installed_ms) / YEAR_MS
            cases.append(Case(kind, stage, method, quantiles, wear.life_years - age_years))
        begun_ms = end_ms
    ages_ms = np.linspace(0, life_ms, 500).astype(np.int64)
    gap_cm = gate.gap_cm(gate.installed_ms + ages_ms)
    life = Shape(ages_ms / life_ms, np.r_[gap_cm[:-1] / gap_cm[-1], 1.0]).stretched(wear.life_years)
    return cases, list(measured_cases(kind, life, random))


def _cell(cases: Sequence[Case]) -> str:
    score = rul_score(
        np.array([case.quantiles_years for case in cases]),
        np.array([case.true_years for case in cases]),
    )
    assert score is not None
    return (
        f"{score.median_relative_error:.0%}, {score.coverage:.0%}, "
        f"{score.median_relative_width:.2f}"
    )


def _print_rows(cases: Sequence[Case], label: Callable[[Case], str]) -> None:
    groups: dict[str, dict[Method, list[Case]]] = defaultdict(lambda: defaultdict(list))
    for case in cases:
        groups[label(case)][case.method].append(case)
    for name, group in groups.items():
        cells = " | ".join(_cell(group[method]) for method in METHODS)
        print(f"| {name} | {len(group[METHODS[0]])} | {cells} |", flush=True)


def _report(name: str, shapes: Sequence[tuple[str, Shape]], random: np.random.Generator) -> None:
    cases = [
        case
        for kind, shape in shapes
        for case in measured_cases(kind, shape.stretched(random.uniform(*LIVES_YEARS)), random)
    ]
    _print_rows(cases, lambda case: f"**{name}**")
    _print_rows(cases, lambda case: case.kind)
    _print_rows(cases, lambda case: f"at {case.stage:.0%} of life")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--lives", type=int, default=40, help="of each simulated kind")
    parser.add_argument("--twins", type=int, default=2, help="whole twins of each simulated kind")
    parser.add_argument(
        "--measured",
        nargs=5,
        action="append",
        default=[],
        metavar=("CSV", "UNIT", "TIME", "VALUE", "FAILURE"),
        help="a table of measured wear: three of its columns, and the value at failure",
    )
    options = parser.parse_args()
    measured = [
        (Path(path).stem, shape)
        for path, unit, time, value, failure in options.measured
        for shape in measured_shapes(Path(path), unit, time, value, float(failure))
    ]
    print("Each cell: median error, truth in the 90% interval, median width over the truth.\n")
    print(f"| Lives | Forecasts | {' | '.join(METHODS)} |\n{'|---' * (len(METHODS) + 2)}|")
    random = np.random.default_rng(0)
    kinds = [kind for kind in WEAR for _ in range(options.lives)]
    _report("Simulated", [(kind, simulated_shape(kind, random)) for kind in kinds], random)
    _report("Measured shapes", measured * _LIVES_OF_A_MEASURED_SHAPE, np.random.default_rng(1))
    pairs = [twin_cases(kind, seed) for seed, kind in enumerate([*WEAR] * options.twins)]
    _print_rows([case for whole, _ in pairs for case in whole], lambda case: "**Whole twins**")
    _print_rows([case for _, seen in pairs for case in seen], lambda case: "the same, no strain")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
