"""What `gatetwin study modes` reports."""

from msgspec import Struct


class Mode(Struct, frozen=True, kw_only=True):
    frequency_hz: float
    # As a ratio of critical damping: 0.005 is 0.5%.
    damping: float
    # One entry for each of `channels`, in its units, with +1 as the largest.
    shape: list[float]
    # The share of the model orders that hold the mode.
    stability: float
    # The record is too short for this mode's decay, so that `damping` may be off by half or more.
    rough_damping: bool
    # Where its peak lies in the record. It differs from `frequency_hz` only with --newmark.
    recorded_hz: float


class ModesStudy(Struct, frozen=True, kw_only=True):
    file: str
    rate_hz: float
    duration_s: float
    channels: list[str]
    searched_hz: tuple[float, float]
    newmark: bool
    modes: list[Mode]
    # Lines of steady amplitude, such as mains hum and machines, which are not among the modes.
    tones_hz: list[float]
    warnings: list[str]
