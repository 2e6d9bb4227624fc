"""The `[gates.ID]` tables."""

from datetime import date
from typing import Annotated, Literal

from msgspec import Meta, Struct, field

from schemas.settings.alerts import AlertSettings


class Column(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """Where a quantity stands in a logger's files. `zero` is what it reads at the sill."""

    column: str
    unit: str | None = None
    zero: float = 0.0


class GateSettings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    # None stands for the built-in reference leaf.
    surrogate: str | None = None
    # When the quoin blocks were new.
    installed: date | None = None
    noise_ue: Annotated[float, Meta(gt=0, le=1_000)] = 5.0
    zeroed: bool = False
    # Standard deviation of a gauge's gain. None: 0.03, or 0 for zeroed gauges.
    gain_error: Annotated[float, Meta(ge=0, le=0.5)] | None = None
    prognosis: Literal["markov"] = "markov"
    # Cost of an unplanned repair over that of a planned one.
    cost_ratio: Annotated[float, Meta(gt=1, le=1e6)] = 5.0
    alerts: AlertSettings = field(default_factory=AlertSettings)

    timezone: str = "UTC"
    # Needed only where a file's own dates leave it open, as 01/02/2024 does.
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    # Needed only where a file's own numbers leave it open, as 1,234 does.
    decimal: Literal[".", ","] | None = None
    # Of text files that are neither Unicode nor Windows-1252.
    encoding: str | None = None
    # What the logger writes for a missing value, besides the usual codes such as -7999.
    missing: list[float | str] = []
    # The key `time` names the column of times.
    columns: dict[str, str | Column] = {}
    # Glob patterns of the logger files that `serve` watches.
    files: list[str] = []
