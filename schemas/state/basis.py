"""What a state was computed with, so that a change of surrogate or settings can be told."""

from msgspec import Struct


class Basis(Struct, frozen=True, array_like=True):
    """Whole numbers without a unit are digests. A field added later needs a default."""

    surrogate: int
    columns: int
    zeroed: bool
    noise_ue: float
    gain_error: float
    installed_ms: int | None
    ratings: int
    failure_gap_cm: float
    longest_gap_cm: float
    # The rate of growth that is expected of a gate without a history.
    usual_cm_per_year: float
    growth: int
    forecast: int
    alerts: int
