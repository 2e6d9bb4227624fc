"""From the options of `gatetwin evaluate` to the lives and the predictions to be scored."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import get_args

from schemas.errors import InputError
from schemas.settings import GateSettings
from schemas.settings.gate import Method
from services.evaluation.estimates import read_estimates
from services.evaluation.models import from_logger_files, from_measurements
from services.evaluation.result import Contest, contests_of
from services.evaluation.truth import UNNAMED_GATE, TrueGaps, read_truth
from services.files.block import Warn
from services.settings import gate_settings, load_settings
from twin.evaluation.measured import MeasurementError
from twin.evaluation.predictions import Predictions
from twin.evaluation.truth import Life, carried_to_failure, split_lives
from twin.ratings import scale_of
from twin.times import from_ms, to_ms

_METHODS: tuple[Method, ...] = get_args(Method)
_FAR_SHORT_OF_FAILURE = 0.05


@dataclass(frozen=True)
class Job:
    truth: Path
    config: Path | None
    gate: str | None
    failure_gap_cm: float | None
    files: Sequence[Path]
    events: Path | None
    estimates: Sequence[Path]
    error: MeasurementError | None
    seed: int
    prognoses: Sequence[str]

    def __post_init__(self) -> None:
        if not (self.files or self.estimates or self.error):
            raise InputError(
                "There is nothing to score. Name logger files with --config and --gate, or a "
                "model's --estimates, or give --error-cm to see the truth through that error."
            )
        if self.files and self.error:
            raise InputError("--error-cm stands in for logger files. Give one or the other.")
        if self.files and not (self.config and self.gate):
            raise InputError(
                f"{self.files[0]}: logger files need --config and --gate. Give a file of "
                "estimates with --estimates, and the true gaps with --truth."
            )
        if self.events and not self.files:
            raise InputError("--events goes with logger files. Name them, or leave it out.")
        if self.prognoses and not (self.files or self.error):
            raise InputError("--prognosis needs logger files or --error-cm. Add either.")
        if unknown := [name for name in self.prognoses if name not in ("all", *_METHODS)]:
            raise InputError(f"--prognosis {unknown[0]}: choose from {', '.join(_METHODS)}, all.")
        if self.failure_gap_cm is not None and self.config:
            raise InputError(
                f"--failure-gap-cm: with --config, set failure_gap_cm in {self.config} instead."
            )

    def methods(self, settings: GateSettings) -> list[Method]:
        chosen = [name for name in _METHODS if {name, "all"} & set(self.prognoses)]
        return chosen or [settings.prognosis]


def run(job: Job, *, warn: Warn, progress: Callable[[float], None]) -> list[Contest]:
    known = _known_gates(job)
    truth = read_truth(job.truth, known, job.gate, warn=warn)
    outside = _outside_models(job, list(truth), warn)
    contests = []
    for index, (gate, gaps) in enumerate(truth.items()):
        if job.config and gate not in known:
            warn(f"{job.config} has no gate {gate}, which is scored with the default settings.")
        settings = known.get(gate) or GateSettings(failure_gap_cm=job.failure_gap_cm)
        lives = _lives(job, gate, settings, gaps, warn)
        report = partial(_report_share, progress, index, len(truth))
        models = _own_models(job, gate, settings, lives, warn, report)
        models |= {name: own[gate] for name, own in outside.items() if gate in own}
        own_contests = contests_of(gate, lives, models)
        _check_overlap(job, gate, lives, models, own_contests, warn)
        contests += own_contests
    if not contests:
        raise InputError(
            f"No estimate falls within the gates and the times of {job.truth}, so there is "
            "nothing to score. Check that the files belong together."
        )
    if all(
        one.life.gap_cm.max() < _FAR_SHORT_OF_FAILURE * one.life.failure_gap_cm for one in contests
    ):
        longest_cm = max(contest.life.gap_cm.max() for contest in contests)
        warn(f"{job.truth}: the longest gap is {longest_cm:g} cm. Check that it is not metres.")
    return contests


def _lives(job: Job, gate: str, settings: GateSettings, gaps: TrueGaps, warn: Warn) -> list[Life]:
    installed_ms = None if settings.installed is None else to_ms(settings.installed)
    *earlier, last = split_lives(*gaps, scale_of(settings).failure_gap_cm, installed_ms)
    if (carried := carried_to_failure(last)) is not None:
        warn(
            f"{job.truth}: gate {gate} ends at {last.gap_cm[-1]:g} cm, just short of failure. "
            f"It is taken to fail on {from_ms(carried.time_ms[-1]):%Y-%m-%d}, at its latest rate."
        )
    return [*earlier, carried or last]


def _report_share(progress: Callable[[float], None], index: int, count: int, share: float) -> None:
    progress((index + share) / count)


def _known_gates(job: Job) -> Mapping[str, GateSettings]:
    if job.config is None:
        return {}
    settings = load_settings(job.config)
    return settings.gates if job.gate is None else {job.gate: gate_settings(settings, job.gate)}


def _own_models(
    job: Job,
    gate: str,
    settings: GateSettings,
    lives: Sequence[Life],
    warn: Warn,
    progress: Callable[[float], None],
) -> dict[str, Predictions]:
    methods = job.methods(settings)
    if job.files:
        return from_logger_files(
            gate, settings, methods, job.files, job.events, warn=warn, progress=progress
        )
    if job.error:
        return from_measurements(
            gate, settings, methods, lives, job.error, seed=job.seed, progress=progress
        )
    return {}


def _outside_models(job: Job, gates: list[str], warn: Warn) -> dict[str, dict[str, Predictions]]:
    """Each file is a model, named by as much of its path as tells it from the others."""
    stems = [path.stem for path in job.estimates] + [*_METHODS] * bool(job.files or job.error)
    models = {}
    for path in job.estimates:
        own = read_estimates(path, gates[0] if len(gates) == 1 else None)
        if gates == [UNNAMED_GATE] and len(own) == 1:
            own = dict(zip(gates, own.values(), strict=True))
        if strangers := [gate for gate in own if gate not in gates and job.gate is None]:
            warn(f"{path}: {job.truth} has no gate {', '.join(strangers)}. These are not scored.")
        if job.gate is not None and job.gate not in own:
            warn(f"{path} has no estimate of gate {job.gate}.")
        models[path.stem if stems.count(path.stem) == 1 else str(path)] = own
    return models


def _check_overlap(
    job: Job,
    gate: str,
    lives: Sequence[Life],
    models: Mapping[str, Predictions],
    contests: Sequence[Contest],
    warn: Warn,
) -> None:
    first, last = from_ms(lives[0].start_ms), from_ms(lives[-1].time_ms[-1])
    for name, predictions in models.items():
        used = sum(len(one.trials[name].predictions) for one in contests if name in one.trials)
        if used < len(predictions):
            warn(
                f"{len(predictions) - used:,} of {len(predictions):,} estimates of {name} for "
                f"gate {gate} have no truth, and are not scored. {job.truth} runs from "
                f"{first:%Y-%m-%d} to {last:%Y-%m-%d}."
            )
