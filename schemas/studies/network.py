"""What `gatetwin study network` reports."""

from datetime import datetime
from typing import Literal

from msgspec import Struct

from schemas.messages import Spread

Verdict = Literal["answered", "no_head", "too_few_gauges", "unlike_runs"]
Action = Literal["keep", "inspect", "repair"]


class Score(Struct, frozen=True, kw_only=True):
    """Errors are those of the median, among the readings that were answered."""

    readings: int
    answered: int
    rmse_cm: float | None = None
    rmse_in: float | None = None
    # The share of true gaps within the 90% interval, and that interval's mean width.
    coverage: float | None = None
    interval_cm: float | None = None


class RunsAccuracy(Struct, frozen=True, kw_only=True):
    """On runs with noise added, by regime of head. None where there is no such run."""

    runs: int
    readings_per_run: int
    full_head: Score | None
    # With the bare network's answer to each reading that was refused.
    full_head_unrefused: Score | None
    between: Score | None
    no_head: Score | None


class TrainingSummary(Struct, frozen=True, kw_only=True):
    source: str
    runs: int
    fitted_runs: int
    gauges: int
    gap_range_cm: tuple[float, float]
    hidden_units: list[int]
    steps: int
    # False: the network reads the change from rest to load.
    zeroed: bool
    noise_ue: float
    gain_error: float
    # The factor by which the intervals were widened to hold 90% of the held-out gaps.
    widening: float


class CostCurve(Struct, frozen=True, kw_only=True):
    """For each true gap: the probability of exceedance, and the cost of repairing there."""

    gap_cm: list[float]
    exceedance: list[float]
    cost_per_year: list[float]


class Maintenance(Struct, frozen=True, kw_only=True):
    """Repair at a gap against repair at the best fixed age."""

    # Every cost is in the unit of this one: 1, unless the gate's settings have `costs`.
    planned_cost: float
    cost_ratio: float
    mean_life_years: float
    repair_gap_cm: float
    # The network's median at that true gap, on average.
    repair_reading_cm: float
    repair_age_years: float
    failure_probability: float
    cost_per_year: float
    # None if no age is cheaper than waiting for failure.
    fixed_age_years: float | None
    fixed_age_cost_per_year: float
    saving: float
    curve: CostCurve


class Observation(Struct, frozen=True, kw_only=True):
    """One lockage or lone reading, as the network and the twin's filter see it."""

    time: datetime
    verdict: Verdict
    network_gap_cm: Spread | None
    # The network's probability that the gap is beyond the critical one.
    exceedance: float | None
    # The distance from the runs over that which noise explains: about 1 for a sound reading.
    misfit: float | None
    # Missing, dead, stuck, noisy or contradicting the others.
    gauges_left_out: list[str]
    # Those of them that look sound, but contradict the others.
    gauges_contradicting: list[str] = []
    filter_gap_cm: Spread | None
    true_gap_cm: float | None


class Decision(Struct, frozen=True, kw_only=True):
    """From the latest five observations."""

    time: datetime
    action: Action
    reason: str
    # None, as is the cost, if the network's latest answers are missing or in doubt.
    exceedance: float | None
    # Of a repair now, which is an unplanned one if the gap is beyond the critical one.
    expected_cost: float | None
    filter_maintain_in_years: float | None


class Comparison(Struct, frozen=True, kw_only=True):
    source: str
    readings: int
    verdicts: dict[Verdict, int]
    # For each gauge, the number of answers that were given without it.
    gauges_left_out: dict[str, int]
    # The share of observations in which the 90% intervals overlap, or both see under 50 cm.
    agreement: float | None
    # Against the true gaps, on the observations that both answered, if the filter answered any.
    network: Score | None
    filter: Score | None
    observations: list[Observation]


class NetworkStudy(Struct, frozen=True, kw_only=True):
    seed: int
    training: TrainingSummary
    held_out: RunsAccuracy
    check: RunsAccuracy | None
    critical_gap_cm: float
    # None if the runs do not reach the critical gap.
    maintenance: Maintenance | None
    comparison: Comparison
    decision: Decision | None
    warnings: list[str]
