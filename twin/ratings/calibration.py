"""Fits a multi-stage Yang-Manning model to a one-year matrix (Vega et al. 2021, section 3.3).

A continuous gap can hardly skip a rating within a year. Where a matrix does, the paper's misfit
alone gives lives that are too long, so by default the mean life counts too.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy.optimize import dual_annealing

from schemas.settings.wear import GrowthSettings
from twin.arrays import Floats
from twin.prognosis.stages import LEAST_GAP_CM, REFERENCE_GAP_CM
from twin.ratings.lifetime import mean_life_years
from twin.ratings.passages import Lives, one_year_matrix

_LIVES_IN_THE_SEARCH, _LIVES_IN_THE_CHECK = 2_048, 32_768
# A mean life that is 10% off weighs as much as one probability that is 0.03 off.
_LIFE_WEIGHT = 0.1
_RATE_FACTOR = 8.0
_EXPONENTS = (-1.0, 1.0)
# Beyond these, a few freak lives decide the matrix, and the mean rate says little of the others.
_ROUGHNESS, _CORRELATION_YEARS = (0.05, 1.5), (0.25, 8.0)
# As shares of a stage.
_LIMIT_SHIFT, _LIMIT_ERROR = 0.45, 0.25
_LOCAL_STEPS = 30


@dataclass(frozen=True)
class Calibration:
    """All is measured on other simulated lives than those of the search."""

    growth: GrowthSettings
    transition: Floats
    # The sum of squared differences from the target (eq. 19).
    misfit: float
    life_years: Floats  # (lives,)


class _SpentError(Exception):
    """Stops the annealing, whose own limit does not hold within a local search."""


class _Space:
    """Maps the unit cube to models. At its centre, ratings last about as long as in the target."""

    def __init__(self, target: Floats, limits_cm: Sequence[float], stages: int) -> None:
        bands_cm = np.array([0.0, *limits_cm])
        self._edges_cm = np.interp(
            np.linspace(0, len(limits_cm), stages + 1), np.arange(len(bands_cm)), bands_cm
        )
        self._middles_cm = np.maximum((self._edges_cm[:-1] + self._edges_cm[1:]) / 2, LEAST_GAP_CM)
        stays_years = -1 / np.log(target.diagonal()[:-1].clip(0.01, 1 - 1e-6))
        ages = np.interp(self._edges_cm, bands_cm, np.append(0.0, np.cumsum(stays_years)))
        self._usual_rates = np.diff(self._edges_cm) / np.diff(ages)
        self._stages = stages
        self.size = 4 * stages + 1

    def model(self, point: Floats) -> GrowthSettings:
        speed, power, rough = point[: 3 * self._stages].reshape(3, -1)
        shifts, (memory, blur) = point[3 * self._stages : -2], point[-2:]
        exponents, roughness = _between(_EXPONENTS, power), _between(_ROUGHNESS, rough)
        # The mean rate in the middle of a stage is what the matrix fixes, whatever the other two.
        mean_rates = self._usual_rates * _RATE_FACTOR ** (2 * speed - 1)
        rates = mean_rates * np.exp(-(roughness**2) / 2)
        widths_cm = np.diff(self._edges_cm)
        room_cm = _LIMIT_SHIFT * np.minimum(widths_cm[:-1], widths_cm[1:])
        return GrowthSettings(
            rates_cm_per_year=_short(rates * (REFERENCE_GAP_CM / self._middles_cm) ** exponents),
            exponents=_short(exponents),
            roughness=_short(roughness),
            correlation_years=_short(np.exp(_between(np.log(_CORRELATION_YEARS), memory)))[0],
            limits_cm=_short(self._edges_cm[1:-1] + room_cm * (2 * shifts - 1)),
            limit_error_cm=_short(blur * _LIMIT_ERROR * widths_cm.min())[0],
        )


def _between(ends: Sequence[float] | Floats, share: Floats) -> Floats:
    return ends[0] + (ends[1] - ends[0]) * share


def _short(values: Floats) -> list[float]:
    """As the settings will hold them."""
    return [float(f"{value:.6g}") for value in np.atleast_1d(values)]


def calibrate(
    target: Floats,
    limits_cm: Sequence[float],
    *,
    stages: int,
    evaluations: int,
    match_life: bool,
    seed: int,
    progress: Callable[[int, float], None],
) -> Calibration:
    """`progress` gets the number of models tried, and the misfit of the best so far."""
    search, check, annealing = np.random.default_rng(seed).spawn(3)
    space, lives = _Space(target, limits_cm, stages), Lives(_LIVES_IN_THE_SEARCH, stages, search)
    life_years, start = mean_life_years(target), np.full(space.size, 0.5)
    tried, best_cost, best_misfit, best_model = 0, np.inf, np.inf, space.model(start)

    def log_cost(point: Floats) -> float:
        nonlocal tried, best_cost, best_misfit, best_model
        if tried == evaluations:
            raise _SpentError
        model = space.model(point.clip(0.0, 1.0))
        ages = lives.ages_at(model, limits_cm)
        misfit = float(((one_year_matrix(ages) - target) ** 2).sum())
        cost = misfit + match_life * _LIFE_WEIGHT * np.log(ages[-1].mean() / life_years) ** 2
        if cost < best_cost:
            best_cost, best_misfit, best_model = cost, misfit, model
        tried += 1
        progress(tried, best_misfit)
        # On this scale one temperature suits a loose fit and a close one alike.
        return float(np.log(cost + 1e-7))

    bounds = [(0.0, 1.0)] * space.size
    local = {
        "method": "L-BFGS-B",
        "bounds": bounds,
        "options": {"maxiter": _LOCAL_STEPS, "eps": 1e-3},
    }
    with suppress(_SpentError):
        dual_annealing(
            log_cost,
            bounds,
            maxiter=evaluations,
            minimizer_kwargs=local,
            initial_temp=10.0,
            seed=annealing,
            x0=start,
        )
    ages = Lives(_LIVES_IN_THE_CHECK, stages, check).ages_at(best_model, limits_cm)
    transition = one_year_matrix(ages)
    return Calibration(best_model, transition, float(((transition - target) ** 2).sum()), ages[-1])
