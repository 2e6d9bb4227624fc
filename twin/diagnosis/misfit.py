"""Whether the model fits the gauges as a whole.

A wrong model shows in two places. At first the residuals are large. Later the filter has taken
them for gain errors, and it is the gains that are larger than gauges' gains ever are. The misfit
counts the gauges that are far off in either way, except the worst: one alone is a gauge's fault.
"""

import numpy as np
from msgspec.structs import replace

from schemas.state.diagnosis import GaugeHealth
from twin.arrays import Flags, median
from twin.diagnosis.screening import OUTLYING_DEVIATIONS, Screening

# Among few gauges two that are off are already many: three in 46 would be, but one never is.
_MISMATCH_PER_GAUGE, _LEAST_MISMATCH, _MOST_MISMATCH = 0.04, 0.3, 1.8
_FITS_BELOW_SHARE = 0.55
# All gauges may read this much more or less than the model, as where its steel is too stiff.
_MOST_COMMON_GAIN = 0.15
_MEMORY = 0.5
# So that one bad observation casts doubt on itself, and not on those that follow.
_MOST_AT_ONCE = 2.1
# A gauge starts to count here, and counts in full once it is an outlier.
_USUAL_DEVIATIONS = 2.0
# What a sound gauge counts by chance.
_CHANCE_SHARE = 0.004
# A gauge that shows too little strain has an explanation of its own.
_LOOSE_SHARE = 0.35
# `gain_error` is a rough figure.
_GAIN_ALLOWANCE = 1.2


def judge_model(
    health: GaugeHealth, fit: Screening, judged: Flags, loose: Flags, gain_error: float
) -> GaugeHealth:
    """Updates the running misfit from the gauges that show no fault of their own."""
    if not judged.any():
        return health
    squares = fit.scores**2
    if gain_error > 0:
        gains = (fit.particles.weights @ fit.particles.error_means)[: len(judged)]
        common = min(max(median(gains[judged]), -_MOST_COMMON_GAIN), _MOST_COMMON_GAIN)
        squares = np.maximum(squares, ((gains - common) / (_GAIN_ALLOWANCE * gain_error)) ** 2)
    shares = np.interp(squares, [_USUAL_DEVIATIONS**2, OUTLYING_DEVIATIONS**2], [0.0, 1.0])
    shares = np.where(loose, _LOOSE_SHARE, shares)[judged]
    misfit = float(shares.sum() - shares.max() - _CHANCE_SHARE * len(shares))
    limit = min(max(_MISMATCH_PER_GAUGE * len(shares), _LEAST_MISMATCH), _MOST_MISMATCH)
    misfit = _MEMORY * (health.misfit or 0.0) + (1 - _MEMORY) * min(misfit, _MOST_AT_ONCE * limit)
    mismatch = misfit > limit * (_FITS_BELOW_SHARE if health.mismatch else 1)
    return replace(health, misfit=misfit, mismatch=mismatch)
