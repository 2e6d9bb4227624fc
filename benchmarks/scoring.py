"""Runs a twin on a simulated gate, and scores estimates against the true gap."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from msgspec.structs import astuple

from schemas.messages import Estimate, Event
from services.twins import load_twin
from twin.arrays import Flags, Floats
from twin.readings import Readings
from twin.simulation.gate import SimulatedGate
from twin.step import Step, Twin, advance, start
from twin.times import to_ms

TABLE_HEAD = (
    "| Lives | Estimates | RMSE | Truth in interval | Median width | In mismatch "
    "| Above 305 cm, in interval or mismatch |\n|---|---|---|---|---|---|---|"
)
_RATED_F_CM = 305.0


@dataclass(frozen=True)
class Score:
    """One entry per estimate."""

    true_cm: Floats
    error_cm: Floats
    width_cm: Floats
    covered: Flags
    mismatch: Flags

    @property
    def rmse_cm(self) -> float:
        return float(np.sqrt(np.mean(self.error_cm**2)))

    @property
    def warned_when_long(self) -> Flags:
        return (self.covered | self.mismatch)[self.true_cm > _RATED_F_CM]

    def table_row(self, name: str) -> str:
        warned = f"{self.warned_when_long.mean():.0%}" if len(self.warned_when_long) else "none"
        return (
            f"| {name} | {len(self.true_cm):,} | {self.rmse_cm:.1f} cm "
            f"| {self.covered.mean():.0%} | {np.median(self.width_cm):.1f} cm "
            f"| {self.mismatch.mean():.1%} | {warned} |"
        )

    @classmethod
    def of(cls, estimates: Sequence[Estimate], true_cm: Floats) -> "Score":
        mean, p05, _, p95 = np.array([astuple(estimate.gap_cm) for estimate in estimates]).T
        mismatch = np.array(["model_mismatch" in estimate.alerts for estimate in estimates])
        covered = (p05 <= true_cm) & (true_cm <= p95)
        return cls(true_cm, mean - true_cm, p95 - p05, covered, mismatch)

    @classmethod
    def pooled(cls, scores: Sequence["Score"]) -> "Score":
        return cls(*map(np.concatenate, zip(*(vars(s).values() for s in scores), strict=True)))


def drive(twin: Twin, items: Iterable[Readings | Event]) -> Step:
    """All the steps of a new twin, as one."""
    whole = Step(start(twin))
    for item in items:
        step = advance(twin, whole.state, item)
        whole.state = step.state
        whole.estimates += step.estimates
        whole.alerts += step.alerts
        whole.notices += step.notices
    return whole


def monitor(gate: SimulatedGate, start_ms: int, end_ms: int) -> Step:
    return drive(load_twin(gate.name, gate.settings()), gate.record(start_ms, end_ms))


def score(gate: SimulatedGate, estimates: Sequence[Estimate]) -> Score:
    return Score.of(estimates, gate.gap_cm([to_ms(estimate.time) for estimate in estimates]))
