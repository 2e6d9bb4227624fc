"""What goes into a twin and what comes out, as it travels over HTTP and Kafka."""

from datetime import datetime
from typing import Annotated, Literal

from msgspec import Meta, Struct

# The lookahead refuses a final newline, which `$` alone lets through.
GATE_ID_PATTERN = r"^[A-Za-z0-9_-]{1,64}$(?!\n)"
LOAD_NAMES = ("upstream_m", "downstream_m", "air_c", "water_c")
RATINGS = ("A", "B", "C", "D", "F", "CF")

GateId = Annotated[str, Meta(pattern=GATE_ID_PATTERN)]
Instant = Annotated[datetime, Meta(tz=True)]
Rating = Literal["A", "B", "C", "D", "F", "CF"]
Severity = Literal["advisory", "warning", "critical"]
AlertKind = Literal[
    "rating",
    "remaining_life",
    "maintenance_due",
    "gap_jump",
    "overload",
    "gauge_fault",
    "model_mismatch",
    "gate_silent",
]


class Reading(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """One scan of a gate's logger. Levels are above the sill, strains in microstrain."""

    gate: GateId
    time: Instant
    upstream_m: float | None = None
    downstream_m: float | None = None
    air_c: float | None = None
    water_c: float | None = None
    strain: dict[str, float | None]
    version: Literal[1] = 1


class Event(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """Something that people did to a gate. It travels in order with the readings."""

    gate: GateId
    time: Instant
    event: Literal["repair", "inspection", "gauge_replaced"]
    gap_cm: Annotated[float, Meta(ge=0, le=10_000)] | None = None
    gap_error_cm: Annotated[float, Meta(gt=0, le=1_000)] = 5.0
    rating: Rating | None = None
    gauge: str | None = None
    note: str = ""
    version: Literal[1] = 1

    def __post_init__(self) -> None:
        found_something = self.gap_cm is not None or self.rating is not None
        if self.event == "inspection" and not found_something:
            raise ValueError("an inspection needs `gap_cm` or `rating`")
        if self.event != "inspection" and found_something:
            raise ValueError("only an inspection has `gap_cm` or `rating`")
        if (self.event == "gauge_replaced") != (self.gauge is not None):
            raise ValueError("`gauge_replaced` needs `gauge`, and no other event has one")


class Silence(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """A driver's timer found that no new reading arrived between `since` and `time`."""

    gate: GateId
    time: Instant
    since: Instant
    # As the timer saw it. If the twin has had a newer one meanwhile, the silence is over.
    latest_reading: Instant | None
    version: Literal[1] = 1


class ReadingCounts(Struct, frozen=True, kw_only=True):
    """Every reading received is in exactly one of these."""

    used: int = 0
    duplicate: int = 0
    late: int = 0
    misdated: int = 0
    # Without both water levels.
    unusable: int = 0
    # Dated far ahead, and waiting for the next reading to confirm it. At most one.
    held: int = 0


class Spread(Struct, frozen=True):
    """A distribution's mean, median and central 90% interval."""

    mean: float
    p05: float
    p50: float
    p95: float


class FailureProbability(Struct, frozen=True):
    """That the gap reaches the failure gap in this time, or has already, if nothing is repaired."""

    within_1_year: float
    within_5_years: float
    within_10_years: float


class GapForecast(Struct, frozen=True, kw_only=True):
    """Each list has an entry for each of `years` from now, if nothing is repaired."""

    years: list[float]
    p05_cm: list[float]
    p50_cm: list[float]
    p95_cm: list[float]
    failure_probability: list[float]


class Estimate(Struct, frozen=True, kw_only=True):
    """What the twin believes after one observation."""

    gate: GateId
    time: Instant
    gap_cm: Spread
    b_ratio: Spread
    rul_years: Spread
    rating: dict[str, float]
    maintain_in_years: float
    failure_probability: FailureProbability | None = None
    forecast: GapForecast | None = None
    # The share of each method in the prognosis.
    prognosis_weights: dict[str, float] = {}
    # This gate's log likelihood of 48 B ratios, from which a fleet's ratio is pooled.
    b_ratio_evidence: list[float] = []
    excluded_gauges: list[str] = []
    alerts: list[AlertKind] = []
    # Reasons to trust this estimate less, such as a load outside the surrogate's training range.
    caveats: list[str] = []
    # Measured less modelled strain of each gauge that gave a value.
    residuals_ue: dict[str, float] = {}
    # What was observed: the loads by LOAD_NAMES, and each gauge's strain under them.
    loads: dict[str, float] = {}
    strains_ue: dict[str, float] = {}
    version: Literal[1] = 1


class AlertChange(Struct, frozen=True, kw_only=True):
    """An alert being raised or cleared. Both changes of one alert carry the same `id`."""

    id: str
    gate: GateId
    time: Instant
    kind: AlertKind
    # What it is about, where a kind can be active more than once: a gauge, a rating.
    subject: str = ""
    state: Literal["raised", "cleared"]
    severity: Severity
    message: str
    version: Literal[1] = 1


class Notice(Struct, frozen=True, kw_only=True):
    """Why readings gave no estimate, or were set aside."""

    gate: GateId
    time: Instant
    message: str
    version: Literal[1] = 1
