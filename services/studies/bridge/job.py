"""Runs the bridge study: the model, the prior decisions, and each row of sensors in turn."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np

from schemas.errors import InputError
from schemas.studies.bridge import Amount, BridgeStudy, Decision, Layout, Monitored, State
from services.files.block import Warn
from services.studies.bridge.example import follow
from twin.arrays import Floats
from twin.studies.bridge.deterioration import GROWTH, Capacity, CapacityCurve, Growth, ModelCapacity
from twin.studies.bridge.lives import (
    Beliefs,
    Chain,
    Sample,
    lives_to_monitor,
    monitor,
    prior_sample,
)
from twin.studies.bridge.model import Bridge, Damage
from twin.studies.bridge.monitoring import MODES, Monitoring
from twin.studies.bridge.updating import Method
from twin.studies.value.decision import Figure, Lives, with_monitoring, without_monitoring
from twin.studies.value.reliability import Costs

Progress = Callable[[float], None]
# Names a stage, and returns what takes its share done.
Stage = Callable[[str], Progress]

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
    identify: Literal["none", "example", "all"]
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
    map: Callable[..., Iterator[Any]] = map,
) -> tuple[BridgeStudy, Capacity]:
    growth, progress = GROWTH[question.damage], stage("Lives without monitoring")
    bridge = Bridge.under(question.damage)
    capacity = curve or ModelCapacity.of(bridge, growth.grid)
    rng = np.random.default_rng(question.seed)
    everyone = prior_sample(growth, capacity, rng)
    final_damage = np.exp(growth.log_damage(everyone.scores)[:, -1])
    if curve is not None:
        beyond = np.average(final_damage.max(axis=1) > curve.damage[-1], weights=everyone.weights)
        if beyond > _RARE:
            warn(
                f"{question.capacity_file} ends at damage {curve.damage[-1]:g}, which {beyond:.2%} "
                f"of lives pass. They keep the capacity {curve.capacity[-1]:g}, so the risk may be "
                "far too low. Add rows for more damage."
            )
    costs = [question.costs(ratio) for ratio in question.cost_ratios]
    priors = [
        without_monitoring(Lives.of(everyone.interval, one, everyone.weights)) for one in costs
    ]
    decisions = [
        Decision(
            cost_ratio=ratio,
            threshold=_finite(prior.policy.threshold),
            repair_year=prior.repair_year,
            cost=_amount(prior.policy.cost),
            vppi=_amount(prior.perfect_value),
            monitored=[],
        )
        for ratio, prior in zip(question.cost_ratios, priors, strict=True)
    ]
    progress(1)

    # Every row of sensors sees the same lives, and has its own noise whichever others are asked.
    watched, layouts = lives_to_monitor(everyone, question.lives, rng), []
    for sensors in question.sensors:
        monitoring = Monitoring.of(bridge, growth.grid, sensors, question.prediction_error)
        chain = Chain(growth, capacity, monitoring, question.update)
        one_rng, all_rng = np.random.default_rng([question.seed, sensors]).spawn(2)
        progress = stage(f"One life, {sensors} sensors")
        example = follow(question.damage, chain, question.identify != "none", one_rng, progress)
        progress = stage(f"{question.lives:,} lives, {sensors} sensors")
        beliefs = monitor(chain, watched.scores, question.identify == "all", all_rng, progress, map)
        rmse, coverage = accuracy(growth, watched, beliefs)
        if coverage < _LEAST_COVERAGE:
            warn(
                f"with {sensors} sensors the 90% intervals hold the true damage only "
                f"{coverage:.0%} of the time. Try more --lives or a larger --prediction-error."
            )
        layouts.append(Layout(sensors, monitoring.positions_m.tolist(), rmse, coverage, example))
        for one, prior, decision in zip(costs, priors, decisions, strict=True):
            lives = Lives.of(watched.interval, one, watched.weights)
            found = with_monitoring(prior, lives, beliefs.hazard)
            threshold, cost = _finite(found.policy.threshold), _amount(found.policy.cost)
            decision.monitored.append(Monitored(sensors, threshold, cost, _amount(found.value)))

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
        no_repair_cost=_amount(priors[0].no_repair_cost),
        decisions=decisions,
        layouts=layouts,
    )
    return study, capacity


def accuracy(growth: Growth, lives: Sample, beliefs: Beliefs) -> tuple[float, float]:
    """The RMS error of ln D a year ahead, and how often its 90% interval holds the truth."""
    truth = growth.log_damage(lives.scores)
    low, median, high = np.moveaxis(beliefs.log_damage, 2, 0)
    squares, held = (median - truth) ** 2, (low <= truth) & (truth <= high)
    mean_square, coverage = np.average(np.mean([squares, held], axis=(2, 3)), 1, lives.weights)
    return math.sqrt(mean_square), float(coverage)


def _state(bridge: Bridge, capacity: Capacity, damage: Floats) -> State:
    left = capacity(np.log(np.maximum(damage, np.finfo(float).tiny)))
    return State(float(damage[0]), float(left), bridge.modes(damage, MODES)[0].tolist())


def _amount(figure: Figure) -> Amount:
    return Amount(figure.mean, figure.error)


def _finite(threshold: float) -> float | None:
    return threshold if math.isfinite(threshold) else None
