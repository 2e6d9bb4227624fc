"""Runs the bridge study: the model, the prior decisions, and each row of sensors in turn."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from schemas.errors import InputError
from schemas.studies.bridge import BridgeStudy, Decision, Identify, Layout, Monitored, State
from services.files.block import Warn
from services.studies.bridge.example import follow
from services.studies.value.job import amount_of
from twin.arrays import Floats
from twin.studies.bridge.deterioration import (
    GROWTH,
    YEARS,
    Capacity,
    CapacityCurve,
    Growth,
    ModelCapacity,
)
from twin.studies.bridge.lives import (
    LIVES_AT_ONCE,
    Beliefs,
    Chain,
    Measure,
    Sample,
    lives_to_monitor,
    monitor,
    prior_sample,
)
from twin.studies.bridge.model import Bridge, Damage
from twin.studies.bridge.monitoring import MODES, Monitoring
from twin.studies.bridge.updating import Method
from twin.studies.value.decision import Prior, average, with_monitoring, without_monitoring
from twin.studies.value.reliability import Costs

Progress = Callable[[float], None]
# Names a stage, and returns what takes its share done.
Stage = Callable[[str], Progress]
Map = Callable[..., Iterable[Any]]

SENSORS = {"scour": [12], "corrosion": [12, 24]}
# The paper's, and for corrosion one at which a repair is worth considering in this model.
COST_RATIOS = {"scour": [0.1, 0.01, 0.001], "corrosion": [0.1, 0.01, 0.0035, 0.001, 0.0002]}

_DAMAGES_SHOWN = {"scour": (0, 1, 3, 9, 20, 50), "corrosion": (0, 1, 3, 9)}
_SEVERE_DAMAGE = 9
_RARE = 1e-4
_LEAST_COVERAGE = 0.8


@dataclass(frozen=True)
class Question:
    damage: Damage
    sensors: Sequence[int]
    cost_ratios: Sequence[float]
    capacity_file: Path | None
    failure_cost: float
    discount_rate: float
    prediction_error: float
    lives: int
    update: Method
    identify: Identify
    seed: int

    def __post_init__(self) -> None:
        for option, values, lowest, highest, meaning in (
            ("--cost-ratio", self.cost_ratios, 1e-9, 1, "a repair's cost over a failure's"),
            ("--failure-cost", [self.failure_cost], 1e-3, 1e15, "an amount of money"),
            ("--discount-rate", [self.discount_rate], 0, 0.5, "a share a year (2% is 0.02)"),
            ("--prediction-error", [self.prediction_error], 0.005, 0.1, "a share (2% is 0.02)"),
        ):
            for value in values:
                if not lowest <= value <= highest:
                    raise InputError(
                        f"{option} {value:g}: give {meaning}, from {lowest:g} to {highest:g}."
                    )

    def costs(self, ratio: float) -> Costs:
        return Costs(ratio * self.failure_cost, self.failure_cost, self.discount_rate)


def run(
    question: Question,
    curve: CapacityCurve | None,
    stage: Stage,
    warn: Warn,
    map: Map = map,
) -> tuple[BridgeStudy, Capacity]:
    growth, progress = GROWTH[question.damage], stage("Lives without monitoring")
    bridge = Bridge.under(question.damage)
    capacity = curve or ModelCapacity.of(bridge, growth.grid)
    rng = np.random.default_rng(question.seed)
    everyone = prior_sample(growth, capacity, rng)
    final_damage = np.exp(growth.log_damage(everyone.scores, YEARS[-1:])[:, 0])
    if curve is not None:
        beyond = np.average(final_damage.max(axis=1) > curve.damage[-1], weights=everyone.weights)
        if beyond > _RARE:
            warn(
                f"{question.capacity_file} ends at damage {curve.damage[-1]:g}, which {beyond:.2%} "
                f"of lives pass. They keep the capacity {curve.capacity[-1]:g}, so the risk may be "
                "far too low. Add rows for more damage."
            )
    priors = []
    for ratio in question.cost_ratios:
        priors.append(without_monitoring(everyone.costed(question.costs(ratio))))
        progress(len(priors) / len(question.cost_ratios))

    watched, layouts, hazards = lives_to_monitor(everyone, question.lives, rng), [], []
    for sensors in question.sensors:
        monitoring = Monitoring.of(bridge, growth.grid, sensors, question.prediction_error)
        chain = Chain(growth, capacity, monitoring, question.update)
        layout, hazard = _watch(question, chain, watched, stage, map)
        layouts.append(layout)
        hazards.append(hazard)
        if layout.coverage < _LEAST_COVERAGE:
            warn(
                f"with {sensors} sensors the 90% intervals hold the true damage only "
                f"{layout.coverage:.0%} of the time, so the belief is too sure. Identified modes "
                "may be biased: allow for it with a larger --prediction-error, or try more --lives."
            )

    severe = np.average((final_damage > _SEVERE_DAMAGE).mean(axis=1), weights=everyone.weights)
    study = BridgeStudy(
        damage=question.damage,
        capacity_file=None if curve is None else str(question.capacity_file),
        failure_cost=question.failure_cost,
        discount_rate=question.discount_rate,
        prediction_error=question.prediction_error,
        lives=question.lives,
        update=question.update,
        identify=question.identify,
        seed=question.seed,
        states=[
            _state(bridge, capacity, np.full(growth.grid.places, float(damage)))
            for damage in _DAMAGES_SHOWN[question.damage]
        ],
        severe_probability=float(severe),
        hazard=priors[0].hazard.tolist(),
        no_repair_cost=amount_of(priors[0].no_repair_cost),
        decisions=[
            _decision(question, ratio, prior, watched, hazards)
            for ratio, prior in zip(question.cost_ratios, priors, strict=True)
        ],
        layouts=layouts,
    )
    return study, capacity


def _watch(
    question: Question, chain: Chain, lives: Sample, stage: Stage, map: Map
) -> tuple[Layout, Floats]:
    """What one row of sensors learns, and the hazards (lives, years) that it leads to."""
    monitoring, sensors = chain.monitoring, len(chain.monitoring.nodes)
    # A row has the same noise whichever others are asked for.
    one_rng, all_rng = np.random.default_rng([question.seed, sensors]).spawn(2)
    progress = stage(f"One life, {sensors} sensors")
    example, errors = follow(question.damage, chain, question.identify != "none", one_rng, progress)

    measures: dict[Identify, Measure] = {
        "errors": partial(monitoring.with_errors, errors),
        "all": monitoring.identified,
    }
    measure = measures.get(question.identify, monitoring.with_noise)
    progress = stage(f"{question.lives:,} lives, {sensors} sensors")
    at_once = 1 if question.identify == "all" else LIVES_AT_ONCE
    beliefs = monitor(chain, lives.scores, measure, all_rng, progress, map, at_once)
    rmse, coverage = _accuracy(chain.growth, lives, beliefs)
    return Layout(sensors, monitoring.positions_m.tolist(), rmse, coverage, example), beliefs.hazard


def _decision(
    question: Question, ratio: float, prior: Prior, watched: Sample, hazards: Sequence[Floats]
) -> Decision:
    lives = watched.costed(question.costs(ratio))
    found = [with_monitoring(prior, lives, hazard) for hazard in hazards]
    gains = [
        None,
        *(amount_of(average(found[0].paid - one.paid, lives.weights)) for one in found[1:]),
    ]
    return Decision(
        cost_ratio=ratio,
        threshold=_finite(prior.policy.threshold),
        repair_year=prior.repair_year,
        cost=amount_of(prior.policy.cost),
        vppi=amount_of(prior.perfect_value),
        monitored=[
            Monitored(
                sensors,
                _finite(one.policy.threshold),
                amount_of(one.policy.cost),
                amount_of(one.value),
                gain,
            )
            for sensors, one, gain in zip(question.sensors, found, gains, strict=True)
        ],
    )


def _accuracy(growth: Growth, lives: Sample, beliefs: Beliefs) -> tuple[float, float]:
    """The RMS error of ln D a year ahead, and how often its 90% interval holds the truth."""
    truth = growth.log_damage(lives.scores)
    low, median, high = np.moveaxis(beliefs.log_damage, 2, 0)
    squares, held = (median - truth) ** 2, (low <= truth) & (truth <= high)
    mean_square, coverage = np.average(np.mean([squares, held], axis=(2, 3)), 1, lives.weights)
    return math.sqrt(mean_square), float(coverage)


def _state(bridge: Bridge, capacity: Capacity, damage: Floats) -> State:
    left = capacity(np.log(np.maximum(damage, np.finfo(float).tiny)))
    return State(float(damage[0]), float(left), bridge.modes(damage, MODES)[0].tolist())


def _finite(threshold: float) -> float | None:
    return threshold if math.isfinite(threshold) else None
