"""A model and the strains that it has to explain: a gate's own, or simulated."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from schemas.errors import InputError
from schemas.messages import LOAD_NAMES
from schemas.settings import GateSettings
from services.files.block import Warn
from services.files.readings import read_readings
from services.files.runs import read_runs_with_inputs
from services.settings import gate_settings, load_settings
from services.studies.damage.request import Request
from services.surrogates import load_surrogate
from twin.arrays import Floats
from twin.gate import gain_error_of
from twin.studies.damage.data import Loading, Model, Strains
from twin.studies.damage.example import DATA_REFINEMENT, EXAMPLE, NOISE_UE, draw_loading, simulate
from twin.studies.damage.leaf import LeafModel, corroded
from twin.studies.damage.lockages import last_lockages, strains_of
from twin.studies.damage.prior import NOISE
from twin.studies.damage.runs import RunsModel
from twin.studies.damage.sampler import Progress
from twin.studies.damage.surrogate import SurrogateModel
from twin.surrogate.envelope import Envelope
from twin.surrogate.model import full_head_of
from twin.times import DAY_MS

Stage = Callable[[str], Progress]

_REFERENCE = "the reference leaf"


@dataclass(frozen=True)
class Case:
    model: Model
    model_name: str
    strains: Strains
    times_ms: list[int] = field(default_factory=list)
    truth: dict[str, float] = field(default_factory=dict)
    faults: dict[str, str] = field(default_factory=dict)
    doubts: list[str] = field(default_factory=list)


def simulated_case(request: Request, model: LeafModel, stage: Stage) -> Case:
    truth = request.true_damage(model.parameters, EXAMPLE)
    request.narrowed(model.parameters)
    progress, rng = stage("Simulating"), np.random.default_rng(request.seed)
    damage = np.array(list(truth.values()))
    leaf = corroded(model.design, damage[4:], DATA_REFINEMENT * model.refinement)
    strains = simulate(leaf, damage, draw_loading(request.lockages, not request.unzeroed, rng), rng)
    progress(1.0)
    return Case(model, _REFERENCE, strains, truth=truth | {NOISE: NOISE_UE})


def gate_case(request: Request, warn: Warn, stage: Stage) -> Case:
    assert request.config is not None and request.gate is not None
    settings, before_ms = (
        gate_settings(load_settings(request.config), request.gate),
        request.before_ms,
    )
    model, name = _model(request, settings, warn, stage)
    ranges = np.column_stack([model.loads.min(axis=0), model.loads.max(axis=0)])
    progress, full_head_m = stage("Reading"), full_head_of(model.loads)
    batches = read_readings(
        request.files, settings, model.gauges, load_ranges=ranges, warn=warn, progress=progress
    )
    lockages = last_lockages(
        batches, full_head_m, settings.zeroed, request.lockages, before_ms, settings.installed
    )
    progress(1.0)
    if not lockages:
        raise InputError(
            f"{request.files[0]}: no lockage was found"
            + f" since `installed` ({settings.installed})" * (settings.installed is not None)
            + f" up to {request.until}" * (request.until is not None)
            + f". The head has to rise above a quarter of the model's {full_head_m:.1f} m"
            + ", near unloaded readings unless `zeroed = true`" * (not settings.zeroed)
            + ". Check the levels and dates with `gatetwin describe`."
        )
    lockages = [
        one for one in lockages if lockages[-1].time_ms - one.time_ms <= request.days * DAY_MS
    ]
    strains, faults = strains_of(
        lockages, model.gauges, full_head_m, settings.noise_ue, gain_error_of(settings)
    )
    loading, doubts = _checked(strains.loading, model.loads)
    if request.runs and (unread := [name for name in faults if faults[name] == "silent"]):
        warn(
            f"{request.runs}: the readings have no {', '.join(unread[:6])}. If such a column is "
            "no gauge but an input of the runs, name it with --input."
        )
    times_ms = [one.time_ms for one in lockages]
    return Case(model, name, replace(strains, loading=loading), times_ms, {}, faults, doubts)


def _model(request: Request, settings: GateSettings, warn: Warn, stage: Stage) -> tuple[Model, str]:
    if request.runs is None and settings.surrogate is None:
        return LeafModel(), _REFERENCE
    if request.runs is None:
        assert settings.surrogate is not None
        return SurrogateModel(load_surrogate(settings.surrogate)), Path(settings.surrogate).name
    runs, inputs = read_runs_with_inputs(request.runs, request.inputs, warn=warn)
    try:
        model = RunsModel(runs, tuple(request.inputs), inputs, stage("Learning the runs"))
    except InputError as error:
        raise InputError(f"{request.runs}: {error}") from None
    return model, request.runs.name


def _checked(loading: Loading, known: Floats) -> tuple[Loading, list[str]]:
    """The loads with no temperature missing, and what is doubtful about them."""
    usual = np.median(known, axis=0)
    doubts = [
        f"A lockage has no {LOAD_NAMES[load]}, so {usual[load]:.0f} °C is assumed."
        for load in np.flatnonzero(np.isnan(loading.rows).any(axis=0))
    ]
    rows = np.where(np.isnan(loading.rows), usual, loading.rows)
    envelope = Envelope(known, float(np.ptp(known[:, :2])) or 1.0)
    if outside := [sentence for row in rows for sentence in envelope.outside(row)]:
        doubts.append(f"The model does not cover the loads: {outside[0]}")
    count = len(loading.loaded)
    return Loading(rows[:count], None if loading.idle is None else rows[count:]), doubts
