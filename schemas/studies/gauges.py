"""What `gatetwin study gauges` reports. Every figure comes from fresh simulated lives."""

from msgspec import Struct

from schemas.studies.value import Amount, Assumptions


class Layout(Struct):
    gauges: list[str]
    # Of the gap from one lockage: with one gauge of each life failed, and with all sound.
    rmse_cm: Amount
    sound_rmse_cm: Amount
    # `rmse_cm` between each two of `band_edges_cm`. None where no life was seen.
    band_rmse_cm: list[float | None]
    voi: Amount


class Position(Struct):
    gauge: str
    kept: bool
    # The error if it is this gauge that fails. None if it is the only one.
    rmse_without_cm: float | None
    # At each of `gaps_cm`: what the gap changes its strain by.
    change_ue: list[float]


class GaugeStudy(Struct):
    assumptions: Assumptions
    chosen: Layout
    positions: list[Position]
    # The random layouts with the middle and the least error, and every allowed position at once.
    median_random: Layout
    best_random: Layout
    everywhere: Layout
    random_rmse_cm: list[float]
    # How many random layouts have a larger error than the chosen one.
    beaten: int
    # The chosen layout's `voi` less that of `median_random`, life by life.
    advantage: Amount
    gaps_cm: list[float]
    band_edges_cm: list[float]
