"""From a file to the study's result."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from schemas.errors import InputError
from schemas.studies.modes import Mode, ModesStudy
from services.files.block import Warn
from services.planning.checks import within
from services.studies.modes.record import read_record
from twin.studies.modes.identification import Diagram, OutOfRangeError, identify_modes
from twin.studies.modes.newmark import before_newmark

_NOTICEABLE = 0.001


@dataclass(frozen=True)
class Options:
    rate_hz: float | None
    min_hz: float | None = None
    max_hz: float | None = None
    channels: Sequence[str] = ()
    newmark: bool = False

    def __post_init__(self) -> None:
        within("--rate", self.rate_hz, 1e-6, 1e9, "the samples a second, above 0")
        within("--max-hz", self.max_hz, 1e-9, 1e9, "a frequency above 0")
        below = math.nextafter(self.max_hz or 1e9, 0)
        within("--min-hz", self.min_hz, 0, below, "a frequency of 0 or more, and below --max-hz")


def study_modes(
    path: Path, options: Options, warn: Warn, progress: Callable[[float], None]
) -> tuple[ModesStudy, Diagram]:
    warnings: list[str] = []

    def remark(message: str) -> None:
        warnings.append(message)
        warn(message)

    record = read_record(path, options.rate_hz, options.channels, remark)
    rate_hz, max_hz = record.rate_hz, options.max_hz
    try:
        found = identify_modes(record.samples, rate_hz, max_hz, options.min_hz, progress)
    except OutOfRangeError as error:
        raise InputError(f"{path}: {error} Check --rate, --min-hz and --max-hz.") from None
    if max_hz is not None and max_hz > rate_hz / 2:
        remark(f"--max-hz {max_hz:g}: this rate shows nothing above {rate_hz / 2:g} Hz.")
    if found.period_s:
        remark(
            f"{path} repeats itself every {found.period_s:.5g} s, so it tells no more than one "
            "period does. A load with a longer period would give better damping."
        )
    if not found.modes:
        remark(f"{path}: no mode stands out. Record for longer, or excite the structure more.")

    frequency_hz = np.array([mode.frequency_hz for mode in found.modes])
    damping = np.array([mode.damping for mode in found.modes])
    if options.newmark:
        frequency_hz, damping = before_newmark(frequency_hz, damping, rate_hz)
    elif found.like_newmark and found.modes:
        share = before_newmark(frequency_hz, damping, rate_hz)[0][-1] / frequency_hz[-1] - 1
        if share > _NOTICEABLE:
            remark(
                f"{path}: the spectrum ends as that of a simulation by Newmark's method does. If "
                f"it is one, add --newmark: the model's frequencies are up to {share:.1%} higher."
            )
    modes = [
        Mode(
            frequency_hz=float(frequency_hz[at]),
            damping=float(damping[at]),
            shape=mode.shape.tolist(),
            stability=mode.stability,
            rough_damping=mode.rough_damping,
            recorded_hz=mode.frequency_hz,
        )
        for at, mode in enumerate(found.modes)
    ]
    study = ModesStudy(
        file=str(path),
        rate_hz=rate_hz,
        duration_s=len(record.samples) / rate_hz,
        channels=record.channels,
        searched_hz=found.searched_hz,
        newmark=options.newmark,
        modes=modes,
        tones_hz=list(found.tones_hz),
        warnings=warnings,
    )
    return study, found.diagram
