"""The `[gates.ID]` tables."""

from datetime import date
from typing import Annotated, Literal

from msgspec import Meta, Struct, field

from schemas.settings.alerts import AlertSettings
from schemas.settings.leaf import LeafSettings
from schemas.settings.wear import CostSettings, GammaSettings, GrowthSettings, RatingSettings

Method = Literal["ensemble", "growth", "gamma", "markov", "random_walk"]
USUAL_COST_RATIO = 5.0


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
    prognosis: Method = "ensemble"
    # "paper" is equation 44 of Vega, Hu and Todd 2020, whatever the prognosis.
    maintenance_rule: Literal["renewal", "paper"] = "renewal"
    # None: the last of the ratings' limits.
    failure_gap_cm: Annotated[float, Meta(ge=10, le=900)] | None = None
    ratings: RatingSettings = field(default_factory=RatingSettings)
    # None: steady growth that lasts as long as the rating chain's median life.
    growth: GrowthSettings | None = None
    gamma: GammaSettings = field(default_factory=GammaSettings)

    # Gates of one lock are repaired in one closure.
    lock: str | None = None
    # Cost of an unplanned repair over that of a planned one. Loading works it out from `costs`.
    cost_ratio: Annotated[float, Meta(gt=1, le=1e6)] = USUAL_COST_RATIO
    costs: CostSettings | None = None
    alerts: AlertSettings = field(default_factory=AlertSettings)
    # None: the reference leaf is drawn as it is, and any other without its size.
    leaf: LeafSettings | None = None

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
