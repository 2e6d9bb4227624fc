"""What a multi-stage Yang-Manning model expects at each gap (Vega et al. 2021, eqs. 20 to 23)."""

import numpy as np
from scipy.special import ndtr

from schemas.settings.wear import GrowthSettings
from twin.arrays import Floats

REFERENCE_GAP_CM = 100.0
# A power of the gap would never leave zero, or leave it infinitely fast.
LEAST_GAP_CM = 1.0
_LEAST_LIMIT_ERROR_CM = 2.0


def one_stage(rate_cm_per_year: float) -> GrowthSettings:
    """Steady growth, with spells of some years that are a fifth faster or slower."""
    return GrowthSettings(rates_cm_per_year=[rate_cm_per_year], exponents=[0.0], roughness=[0.2])


def log_rates(model: GrowthSettings, gaps_cm: Floats) -> Floats:
    """Of the mean rate of growth, in cm a year."""
    log_gaps = np.log(np.maximum(gaps_cm, LEAST_GAP_CM) / REFERENCE_GAP_CM)
    means = np.log(model.rates_cm_per_year) + np.square(model.roughness) / 2
    by_stage = means + np.outer(log_gaps, model.exponents)
    return np.sum(_stage_shares(model, gaps_cm) * by_stage, axis=1)


def stage_roughness(model: GrowthSettings, gaps_cm: Floats) -> Floats:
    return _stage_shares(model, gaps_cm) @ np.array(model.roughness)


def _stage_shares(model: GrowthSettings, gaps_cm: Floats) -> Floats:
    reached = np.zeros((len(gaps_cm), len(model.limits_cm) + 2))
    reached[:, 0] = 1.0
    if model.limits_cm:
        error_cm = max(model.limit_error_cm, _LEAST_LIMIT_ERROR_CM)
        reached[:, 1:-1] = ndtr((gaps_cm[:, None] - model.limits_cm) / error_cm)
    return reached[:, :-1] - reached[:, 1:]
