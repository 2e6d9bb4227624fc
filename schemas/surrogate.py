"""The header of a stored surrogate, and the report of its training."""

import msgspec

FORMAT = "gatetwin-surrogate"
VERSION = 1


class RegimeAccuracy(msgspec.Struct, frozen=True):
    """Errors on the runs of one regime of head, over all gauges."""

    runs: int
    rmse_ue: float
    largest_ue: float
    coverage: float  # the share of errors inside the surrogate's own 90% band


class GaugeAccuracy(msgspec.Struct, frozen=True):
    gauge: str
    rmse_ue: float


class Accuracy(msgspec.Struct, frozen=True):
    """Errors on runs that the predictions did not use. A regime without runs is None."""

    overall: RegimeAccuracy
    full_head: RegimeAccuracy | None
    between: RegimeAccuracy | None
    no_head: RegimeAccuracy | None
    worst_gauges: list[GaugeAccuracy]
    calibration: str  # "calibrated", "overconfident" or "cautious"


class TrainingReport(msgspec.Struct, frozen=True):
    runs: int  # in the table
    fitted_runs: int
    gauges: int
    rank: int
    gap_resolution_cm: float
    held_out: Accuracy  # each run predicted from the runs at other gaps
    spare: Accuracy | None  # on the runs of a long table that were not fitted
    notes: list[str]


class Stamp(msgspec.Struct, frozen=True):
    """What every version of the header starts with."""

    format: str
    version: int


class Header(Stamp, frozen=True):
    """Stored as UTF-8 JSON in the array `header`, beside the surrogate's numeric arrays."""

    gauges: tuple[str, ...]
    gap_resolution_cm: float
    report: TrainingReport | None = None
