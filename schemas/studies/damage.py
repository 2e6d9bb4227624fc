"""What `gatetwin study damage` reports."""

from datetime import datetime
from typing import Literal

from msgspec import Struct

from schemas.messages import Spread

# How a fit treats a gap that may close: by its depth, by a discrepancy, or not at all.
Contact = Literal["depth", "discrepancy", "pinned"]
Verdict = Literal["resolved", "weak", "unseen", "known"]


class Estimate(Struct):
    mean: float
    p05: float
    p50: float
    p95: float
    prior: tuple[float, float]
    # The width of the 90% interval over that of the prior's. None for a parameter that is known.
    share_of_prior: float | None
    verdict: Verdict
    truth: float | None


class Confounded(Struct):
    """Two parameters of which the gauges see only a combination."""

    parameters: tuple[str, str]
    # Of their ranks, with all other parameters held fixed.
    correlation: float


class Fit(Struct):
    parameters: dict[str, Estimate]
    confounded: list[Confounded]
    # Only of the fit with a discrepancy.
    closing_probability: float | None
    log_evidence: float
    stages: int
    evaluations: int
    # Whether the sampler's last moves took the particles away from their ancestors.
    mixed: bool


class DamageStudy(Struct):
    # None for the simulated example.
    gate: str | None
    model: str
    zeroed: bool
    lockages: int
    # Of the first and the last lockage. None for the simulated example.
    start: datetime | None
    end: datetime | None
    gauges: int
    # Each with the reason.
    excluded_gauges: dict[str, str]
    # RMS error of the table or the Kriging that stands in for the model.
    stand_in_error_ue: float
    tip_error_cm: float
    particles: int
    seed: int
    # The fit to go by, and its gap.
    answer: Contact
    gap_cm: Spread
    fits: dict[Contact, Fit]
    # Reasons not to trust the answer.
    doubts: list[str]
