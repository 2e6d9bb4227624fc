"""The `[gates.ID.alerts]` table."""

from typing import Annotated, Literal

from msgspec import Meta, Struct

StrainLimit = Annotated[float, Meta(gt=0, le=100_000)]


class AlertSettings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """When a gate's alerts are raised."""

    # `rating`: the mildest rating that raises it, and the probability of that rating or worse at
    # which it is raised and cleared.
    rating_from: Literal["B", "C", "D", "F", "CF"] = "C"
    rating_raise_probability: Annotated[float, Meta(gt=0, lt=1)] = 0.5
    rating_clear_probability: Annotated[float, Meta(gt=0, lt=1)] = 0.1
    # `remaining_life`: raised at this probability of failing within so many years.
    failure_probability: Annotated[float, Meta(gt=0, lt=1)] = 0.5
    failure_within_years: Annotated[float, Meta(gt=0, le=100)] = 10.0
    # `maintenance_due`: how long it takes to arrange a repair.
    maintenance_lead_years: Annotated[float, Meta(ge=0, le=100)] = 2.0
    # `gap_jump`: raised at this probability of a step longer than this, and kept for so long.
    jump_cm: Annotated[float, Meta(ge=5, le=1_000)] = 30.0
    jump_probability: Annotated[float, Meta(gt=0, lt=1)] = 0.8
    jump_hold_days: Annotated[float, Meta(ge=0, le=3_650)] = 30.0
    # `overload`: the limit of all gauges, and of single ones. None: from the steel and the model.
    overload_ue: StrainLimit | None = None
    overload_gauges_ue: dict[str, StrainLimit] = {}
    overload_hold_hours: Annotated[float, Meta(ge=0, le=100_000)] = 24.0
    # `gauge_fault` and `model_mismatch`: observations in a row that raise them.
    gauge_fault_observations: Annotated[int, Meta(ge=1, le=1_000)] = 2
    mismatch_observations: Annotated[int, Meta(ge=1, le=1_000)] = 2
    # More faulty gauges than this have one cause, and get one alert.
    most_gauge_faults: Annotated[int, Meta(ge=1, le=2_000)] = 8
    # `gate_silent`. None: 26 hours, or three of the gate's usual pauses if that is longer.
    silent_after_minutes: Annotated[float, Meta(gt=0, le=1e7)] | None = None

    # An alert clears only if it would do so with a gap this much longer.
    deadband_cm: Annotated[float, Meta(ge=0, le=50)] = 15.0
    # Observations in a row that raise or clear an alert.
    delay_observations: Annotated[int, Meta(ge=1, le=1_000)] = 5
    # Where observations are sparse, raising waits only for those that fit into this time.
    longest_delay_days: Annotated[float, Meta(ge=0, le=3_650)] = 35.0

    def __post_init__(self) -> None:
        if self.rating_clear_probability >= self.rating_raise_probability:
            raise ValueError(
                f"`rating_clear_probability` ({self.rating_clear_probability}) must be below "
                f"`rating_raise_probability` ({self.rating_raise_probability})"
            )
