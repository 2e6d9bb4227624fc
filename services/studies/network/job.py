"""From the options of `gatetwin study network` to its result."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import numpy as np
from msgspec.structs import replace

from schemas.errors import InputError
from schemas.messages import Event
from schemas.settings import GateSettings
from schemas.studies.network import NetworkStudy, TrainingSummary
from services.evaluation.truth import read_truth
from services.events import twin_events
from services.files.block import Warn
from services.files.readings import twin_readings
from services.planning.checks import check_cost_ratio, refuse_given, within
from services.settings import gate_settings, load_settings
from services.studies.network.sources import (
    Progress,
    Table,
    read_check,
    read_table,
    run_filter,
    strains_in,
)
from services.training.jobs import naming
from twin.evaluation.truth import Life, split_lives
from twin.gate import Twin
from twin.studies.network.comparison import FilterHistory, compare, decide, observations_of
from twin.studies.network.doubts import doubts_of_record, doubts_of_runs
from twin.studies.network.examples import Instruments, as_changes, split
from twin.studies.network.life import INSTALLED, simulated_life
from twin.studies.network.maintenance import plan_maintenance
from twin.studies.network.observing import Observed, observe_record
from twin.studies.network.scoring import assess, beliefs_near
from twin.studies.network.training import Recipe, train_network
from twin.surrogate.assessment import with_gauges
from twin.surrogate.runs import Runs
from twin.surrogate.training import train

# Begins a stage of this name, and gives what to tell of its progress.
Stage = Callable[[str], Progress]

# The network shuns gaps beyond its runs, so these have to go some way past the critical one.
_REACH = 1.05
_GAUGES_NAMED = 6
_SIMULATED = "a simulated life of held-out runs"


@dataclass(frozen=True)
class Job:
    files: Sequence[Path] = ()
    config: Path | None = None
    gate: str | None = None
    runs: Path | None = None
    check: Path | None = None
    truth: Path | None = None
    events: Path | None = None
    noise_ue: float | None = None
    critical_gap_cm: float | None = None
    cost_ratio: float | None = None
    steps: int = Recipe.steps
    seed: int = 0

    def __post_init__(self) -> None:
        if self.files and not (self.config and self.gate):
            raise InputError(
                f"{self.files[0]}: logger files need --config and --gate. Give a table of runs "
                "with --runs."
            )
        if (self.config is None) != (self.gate is None):
            raise InputError("--config and --gate go together. Give both, or neither.")
        if not self.files:
            given = {"--truth": self.truth, "--events": self.events}
            refuse_given(given, "it goes with logger files. Name them, or leave it out.")
        within("--noise-ue", self.noise_ue, 0.01, 1_000, "microstrain, from 0.01 to 1,000")
        within("--critical-gap-cm", self.critical_gap_cm, 10, 900, "centimetres, from 10 to 900")
        check_cost_ratio(self.cost_ratio)

    def settings(self) -> GateSettings:
        settings = GateSettings(zeroed=True)
        if self.config and self.gate:
            settings = gate_settings(load_settings(self.config), self.gate)
        return replace(
            settings,
            noise_ue=self.noise_ue or settings.noise_ue,
            cost_ratio=self.cost_ratio or settings.cost_ratio,
            installed=settings.installed if self.files else INSTALLED,
        )


@dataclass(frozen=True)
class _Record:
    source: str
    observed: Observed
    history: FilterHistory | None
    lives: list[Life]
    repaired: datetime | None = None


def run(job: Job, *, warn: Warn, stage: Stage) -> NetworkStudy:
    warnings: list[str] = []

    def tell(message: str) -> None:
        # The files are read twice, and say the same both times.
        if message not in warnings:
            warnings.append(message)
            warn(message)

    settings = job.settings()
    table = read_table(job.runs, settings, tell)
    other = None if job.check is None else read_check(job.check, table.runs, tell)
    _check_critical(job, table)
    with naming(table.source):
        _, held = split(table.runs)
    twin = _twin(job, settings, table, stage)

    # Each part draws its own numbers, so that --check changes nothing of the network.
    resting, living, fitting, holding, checking, planning, reading = np.random.default_rng(
        job.seed
    ).spawn(7)

    def as_read(runs: Runs, rng: np.random.Generator) -> Runs:
        with naming(table.source):
            return runs if settings.zeroed else as_changes(runs, twin.surrogate, rng)

    runs = as_read(table.runs, resting)
    if job.files:
        record = _logged(job, twin, runs, tell, stage)
    else:
        readings, life = simulated_life(twin, table.runs[held], living)
        observed = observe_record([readings], runs, settings)
        record = _Record(_SIMULATED, observed, run_filter(twin, [readings], [], tell), [life])
    gauges = record.observed.gauges
    if lacking := [gauge for gauge in runs.gauges if gauge not in gauges]:
        tell(
            f"The network is trained without {len(lacking)} gauge(s) that mostly give no value: "
            f"{', '.join(lacking[:_GAUGES_NAMED])}{' and others' * (len(lacking) > _GAUGES_NAMED)}."
        )

    recipe = Recipe(steps=job.steps)
    instruments = Instruments(record.observed.noise_ue, twin.gain_error)
    with naming(table.source):
        training = train_network(
            with_gauges(runs, gauges), instruments, recipe, fitting, stage("Training")
        )
    network = training.network
    held_out = assess(network, training.held_out, holding, stage("Scoring held-out runs"))
    doubts = doubts_of_runs("held-out", held_out, network)
    check = None
    if other is not None:
        other = with_gauges(as_read(other, checking), gauges)
        check = assess(network, other, checking, stage("Scoring the check runs"))
        doubts += doubts_of_runs("check", check, network)

    critical_cm = job.critical_gap_cm or twin.scale.failure_gap_cm
    maintenance = None
    if _reaches(runs, critical_cm):
        maintenance = plan_maintenance(
            *beliefs_near(network, training.held_out, critical_cm, planning),
            critical_cm,
            twin.scale,
            cost_ratio=settings.cost_ratio,
            planned_cost=1.0 if settings.costs is None else settings.costs.planned,
        )
    else:
        doubts.append(
            f"There is no exceedance and no cost: {_out_of_reach(table, critical_cm)} Add runs, or "
            "give another --critical-gap-cm."
        )

    observations = observations_of(
        network,
        record.observed.sightings,
        record.history,
        record.lives,
        None if maintenance is None else critical_cm,
        reading,
        stage("Asking the network"),
    )
    comparison = compare(record.source, record.observed.readings, observations)
    if job.truth and all(one.true_gap_cm is None for one in observations):
        doubts.append(f"{job.truth} has no gap at the times of the readings. Check its dates.")
    for doubt in doubts + doubts_of_record(comparison, network):
        tell(doubt)
    present = [one for one in observations if not record.repaired or one.time >= record.repaired]
    if observations and not present:
        tell(
            f"There is no decision: every observation is older than the repair of "
            f"{record.repaired:%Y-%m-%d}. Add later readings, or check that date in {job.events}."
        )
    decision = None
    if maintenance is not None:
        decision = decide(present, maintenance, critical_cm, record.history)
    return NetworkStudy(
        seed=job.seed,
        training=TrainingSummary(
            source=table.source,
            runs=len(runs),
            fitted_runs=len(training.fitted),
            gauges=len(gauges),
            gap_range_cm=network.gap_range_cm,
            hidden_units=list(recipe.hidden),
            steps=recipe.steps,
            zeroed=settings.zeroed,
            noise_ue=instruments.noise_ue,
            gain_error=instruments.gain_error,
            widening=network.widening,
        ),
        held_out=held_out,
        check=check,
        critical_gap_cm=critical_cm,
        maintenance=maintenance,
        comparison=comparison,
        decision=decision,
        warnings=warnings,
    )


def _twin(job: Job, settings: GateSettings, table: Table, stage: Stage) -> Twin:
    surrogate = table.surrogate
    if surrogate is None:
        progress = stage("Fitting the filter's surrogate")
        with naming(table.source):
            # The filter is not to know the held-out runs either.
            kept = table.runs[~split(table.runs)[1]]
            surrogate = train(kept, progress=lambda share, _: progress(share)).surrogate
    return Twin(job.gate or "simulated", settings, surrogate)


def _logged(job: Job, twin: Twin, runs: Runs, warn: Warn, stage: Stage) -> _Record:
    events: list[Event] = twin_events(twin, job.events, warn)
    lives = []
    if job.truth is not None:
        gaps = read_truth(job.truth, {twin.gate: twin.settings}, twin.gate, warn=warn)[twin.gate]
        lives = split_lives(*gaps, twin.scale.failure_gap_cm, twin.installed_ms)
    strains = strains_in(job.files, twin, warn, stage("Finding lockages in the strains"))
    observed = observe_record(strains, runs, twin.settings)
    batches = twin_readings(twin, job.files, warn, stage("Running the filter"))
    history = run_filter(twin, batches, events, warn)
    repaired = max((event.time for event in events if event.event == "repair"), default=None)
    return _Record(f"gate {twin.gate}", observed, history, lives, repaired)


def _check_critical(job: Job, table: Table) -> None:
    if (gap_cm := job.critical_gap_cm) is not None and not _reaches(table.runs, gap_cm):
        raise InputError(
            f"--critical-gap-cm {gap_cm:g}: {_out_of_reach(table, gap_cm)} Give a gap within them."
        )


def _reaches(runs: Runs, critical_gap_cm: float) -> bool:
    gaps_cm = runs.gap_cm[split(runs)[0]]
    return bool(_REACH * gaps_cm.min() <= critical_gap_cm <= gaps_cm.max() / _REACH)


def _out_of_reach(table: Table, critical_gap_cm: float) -> str:
    gaps_cm = table.runs.gap_cm[split(table.runs)[0]]
    return (
        f"the loaded runs of {table.source} have gaps from {gaps_cm.min():.0f} to "
        f"{gaps_cm.max():.0f} cm, and must go {_REACH - 1:.0%} past {critical_gap_cm:g} cm on "
        "both sides."
    )
