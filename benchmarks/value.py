"""Checks of `study value` and `study gauges`: `python -m benchmarks.value CHECK`.

seeds                          is the stated Monte Carlo error the spread over seeds?
twin                           the value of information, with the real twin in place of its stand-in
gauges [MESH] [NOISE_UE]       the chosen gauges in the real twin; MESH 2 is finer than the model's
files SETTINGS TRUTH FILE...   the same on lives in files, as for `benchmarks.lives`
"""

import csv
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime
from pathlib import Path

import numpy as np
from msgspec import structs
from threadpoolctl import threadpool_limits

from benchmarks.scoring import Score, drive, monitor
from services.cli.console import warn
from services.files.readings import twin_readings
from services.settings import gate_settings, load_settings
from services.studies.value.question import Options, Question, ask
from services.twins import load_twin
from twin.arrays import Floats, Ints
from twin.readings import Readings
from twin.simulation.faults import FIELD_FAULTS, Fault
from twin.simulation.gate import SimulatedGate
from twin.simulation.growth import AGES_YEARS, Wear
from twin.simulation.schedule import MONTHLY, Schedule
from twin.step import Twin
from twin.structure.design import LeafDesign
from twin.structure.leaf import Leaf
from twin.studies.gauges.choice import Criterion, at_random, choose
from twin.studies.value.appraisal import Appraisal
from twin.studies.value.decision import Figure, with_monitoring
from twin.studies.value.renewal import Cycles
from twin.studies.value.wear import Paths
from twin.times import YEAR_MS, to_ms

_INSTALLED = date(1900, 3, 1)
_COUNT, _RANDOM = 8, 10
_WEAR = {"Rating chain": Options(), "--life 20 45": Options(life=(20, 45))}


def seeds(count: str = "8") -> None:
    print("| Case | Value | Stated error | Spread over seeds |\n|---|---|---|---|")
    for name, options in (
        _WEAR | {"--age 25 --cost-ratio 50": Options(age=25, cost_ratio=50)}
    ).items():
        question = ask(options, warn)
        values = [
            Appraisal(question.gate, options.lives, np.random.default_rng(seed))
            .watched(np.arange(_COUNT))[0]
            .value
            for seed in range(int(count))
        ]
        means, errors = np.transpose([(value.mean, value.error) for value in values])
        print(
            f"| {name} | {means.mean():.3f} | {errors.mean():.4f} | {means.std(ddof=1):.4f} |",
            flush=True,
        )


@dataclass(frozen=True)
class _Drawn(Wear):
    """One of the study's lives, as the simulator's growth."""

    paths: Paths | None = None

    def path_cm(self, rng: np.random.Generator) -> Floats:
        assert self.paths is not None
        return np.interp(AGES_YEARS, self.paths.ages_years[0], self.paths.gaps_cm[0])


def twin(lives: str = "200") -> None:
    print("| Lives | The study | The real twin |\n|---|---|---|")
    for name, options in _WEAR.items():
        question, rng = ask(options, warn), np.random.default_rng(0)
        appraisal = Appraisal(question.gate, options.lives, rng)
        years, paths = appraisal.cycles.years, question.gate.wear.draw(int(lives), rng)
        failure_years = np.minimum(paths.life_years, years).astype(np.int64)
        hazard = np.zeros((len(paths), years))
        for life, last in enumerate(np.minimum(failure_years, years - 1)):
            gate = SimulatedGate(
                "g",
                _INSTALLED,
                life,
                _Drawn(paths=paths[life : life + 1]),
                schedule=Schedule(lockages_per_day=MONTHLY / 12, interval_s=120),
                faults=(*FIELD_FAULTS, Fault("dead")),
            )
            end_ms = gate.installed_ms + int((last + 0.5) * YEAR_MS)
            for estimate in monitor(gate, gate.installed_ms, end_ms).estimates:
                year = round((to_ms(estimate.time) - gate.installed_ms) / YEAR_MS)
                assert estimate.failure_probability is not None
                hazard[life, year] = structs.astuple(estimate.failure_probability)[0]
        cycles = Cycles(failure_years, np.zeros_like(failure_years), years, question.gate.costs)
        own = appraisal.watched(np.arange(len(question.gauges)))[0].value
        real = with_monitoring(appraisal.prior, cycles, hazard).value
        print(f"| {name} | {_shown(own)} | {_shown(real)} |", flush=True)


@dataclass(frozen=True)
class _Life:
    twin: Twin
    readings: Readings
    true_cm: Callable[[list[int]], Floats]

    def score(self, gauges: Sequence[str]) -> Score:
        estimates = drive(self.twin, [self.readings.with_gauges(tuple(gauges))]).estimates
        return Score.of(estimates, self.true_cm([to_ms(one.time) for one in estimates]))


def gauges(refinement: str = "1", told_noise_ue: str = "5") -> None:
    """Field faults, and from half its life one dead gauge. The true noise is always 5 µε."""
    leaf, rng, lives = Leaf(LeafDesign(), refinement=int(refinement)), np.random.default_rng(1), []
    for seed in range(_COUNT):
        wear = Wear(rng.uniform(12, 20), rng.uniform(0.7, 1.8))
        schedule = Schedule(lockages_per_day=MONTHLY / 3)
        gate = SimulatedGate(
            "g", _INSTALLED, seed, wear, schedule=schedule, faults=FIELD_FAULTS, leaf=leaf
        )
        readings = gate.readings(
            gate.installed_ms, gate.installed_ms + int(wear.life_years * YEAR_MS)
        )
        settings = structs.replace(gate.settings(), noise_ue=float(told_noise_ue))
        lives.append(_Life(load_twin("g", settings), readings, gate.gap_cm))

    def score(names: Sequence[str]) -> Score:
        return Score.pooled(
            [_with_dead(life, name).score(names) for life, name in zip(lives, names, strict=False)]
        )

    _compare(ask(Options(), warn), score)


def _with_dead(life: _Life, gauge: str) -> _Life:
    strain_ue = life.readings.strain_ue.copy()
    strain_ue[len(strain_ue) // 2 :, life.readings.gauges.index(gauge)] = 0.0
    return replace(life, readings=replace(life.readings, strain_ue=strain_ue))


def files(settings: str, truth: str, *names: str) -> None:
    """The gauges are chosen for the first file's gate."""
    with Path(truth).open(newline="") as lines:
        rows = list(csv.DictReader(lines))

    def life_in(file: Path) -> _Life:
        own = load_twin(file.stem, gate_settings(load_settings(settings), file.stem))
        known = [row for row in rows if row["gate"] == file.stem]
        times_ms = [to_ms(datetime.fromisoformat(row["time"])) for row in known]
        gaps_cm = [float(row["gap_cm"]) for row in known]
        readings = Readings.concatenate(list(twin_readings(own, [file], warn)))
        return _Life(own, readings, lambda at_ms: np.interp(at_ms, times_ms, gaps_cm))

    lives = [life_in(Path(name)) for name in names]
    question = ask(Options(config=Path(settings), gate=lives[0].twin.gate), warn)
    _compare(question, lambda gauges: Score.pooled([life.score(gauges) for life in lives]))


def _compare(question: Question, score: Callable[[Sequence[str]], Score]) -> None:
    searching, drawing = np.random.default_rng(0).spawn(2)
    free = range(len(question.gauges))
    layouts: dict[str, Ints] = {
        "Chosen": choose(
            Criterion(question.gate.sensing, searching), _COUNT, [], free, lambda _: None
        ),
        "All": np.array(free),
        **{f"Random {n + 1}": at_random(_COUNT, [], free, drawing) for n in range(_RANDOM)},
    }
    print("Chosen:", *(question.gauges[gauge] for gauge in layouts["Chosen"]))
    print("| Gauges | Estimates | RMSE | Truth in interval | In mismatch |\n|---|---|---|---|---|")
    for name, layout in layouts.items():
        one = score([question.gauges[gauge] for gauge in layout])
        print(
            f"| {name} | {len(one.true_cm):,} | {one.rmse_cm:.1f} cm | {one.covered.mean():.0%} "
            f"| {one.mismatch.mean():.0%} |",
            flush=True,
        )


def _shown(figure: Figure) -> str:
    return f"{figure.mean:.3f} ± {figure.error:.3f}"


if __name__ == "__main__":
    checks: dict[str, Callable[..., None]] = {c.__name__: c for c in (seeds, twin, gauges, files)}
    if len(sys.argv) < 2 or sys.argv[1] not in checks:
        sys.exit(__doc__)
    with threadpool_limits(1):
        checks[sys.argv[1]](*sys.argv[2:])
