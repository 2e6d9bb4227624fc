"""The poles of a model, from those of its record as Newmark's method integrates it.

Average acceleration is the trapezoidal rule, which turns a pole s into (2 + s dt) / (2 - s dt)
where exact sampling gives exp(s dt). At 12 steps a cycle, the period comes out 2% too long.
"""

import numpy as np

from twin.arrays import Floats
from twin.studies.modes.spectrum import Spectrum


def before_newmark(frequency_hz: Floats, damping: Floats, rate_hz: float) -> tuple[Floats, Floats]:
    seen = 2 * np.pi * frequency_hz * (-damping + 1j * np.sqrt(1 - damping**2))
    roots = 2 * rate_hz * np.tanh(seen / (2 * rate_hz))
    return np.abs(roots) / (2 * np.pi), -roots.real / np.abs(roots)


def looks_like_newmark(spectrum: Spectrum, rate_hz: float) -> bool:
    """Its displacements fade towards half the rate as the cotangent squared.

    So does a measurement behind a digital filter of second order, so this is only a hint.
    """
    levels = []
    for low, high in ((0.40, 0.44), (0.46, 0.48), (0.485, 0.495)):
        span = spectrum.between(low * rate_hz, high * rate_hz)
        angles = np.pi * np.arange(span.start, span.stop) * spectrum.spacing_hz / rate_hz
        levels.append(np.median(np.linalg.norm(spectrum.lines[span], axis=1) * np.tan(angles) ** 2))
    return bool(max(levels) < 1.5 * min(levels))
