"""From each belief about the gap to ratings, B ratio, remaining life and maintenance time."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from zlib import crc32

import msgspec
import numpy as np
from msgspec.structs import replace

from schemas.messages import GapForecast, Spread
from schemas.settings import GateSettings
from schemas.state.outlook import OutlookState, Point, Standing, Track
from twin.arrays import Floats
from twin.distribution import GapDistribution
from twin.planning.renewal import steady_wait_years
from twin.prognosis.ensemble import Ensemble
from twin.prognosis.forecast import LIFE_YEARS, Forecast, gap_forecast, life_quantile
from twin.prognosis.history import History
from twin.prognosis.markov import MarkovPrognosis, new_cost_per_year
from twin.prognosis.method import Prognosis
from twin.prognosis.track import begin_track, extend_track, point_of
from twin.ratings import RatingScale, scale_of
from twin.ratings.b_ratio import (
    UNIFORM_PRIOR,
    b_ratio_spread,
    begin_path,
    chain_over_ratios,
    extend_path,
)
from twin.times import DAY_MS

# A forecast is made anew once the gap or its error has moved this much, and always near failure.
_SAME_GAP_ERRORS, _SAME_ERROR_SHARE, _NEAR_FAILURE_ERRORS = 0.5, 0.1, 6.0


@dataclass(frozen=True)
class Outlook:
    rating: dict[str, float]
    b_ratio: Spread
    b_ratio_posterior: Floats
    rul_years: Spread
    maintain_in_years: float
    gap_forecast: GapForecast
    # The share of each method in the forecast.
    weights: dict[str, float]

    # For the alerts, which also ask what a somewhat longer gap would mean.
    scale: RatingScale
    forecast: Forecast
    forecast_for: Callable[[GapDistribution], Forecast]
    # Since the observation before; zero for the first of a life.
    elapsed_ms: int
    # False while the forecast of an earlier observation stands.
    renewed: bool = True


def start_outlook(previous: OutlookState | None = None) -> OutlookState:
    """The start of monitoring or, with the state before a repair, of a new life of the blocks."""
    return OutlookState() if previous is None else OutlookState(joint=previous.joint)


def update_outlook(
    settings: GateSettings,
    state: OutlookState,
    time_ms: int,
    age_years: float | None,
    gap: GapDistribution,
    scale: RatingScale | None = None,
) -> tuple[OutlookState, Outlook]:
    """Takes in one observation. Every method learns from it, whichever the settings choose."""
    scale = scale or scale_of(settings)
    rating = scale.probabilities(gap)
    if state.time_ms is None:
        elapsed_ms = 0
        joint = begin_path(state.joint.sum(axis=1) if state.joint.size else UNIFORM_PRIOR, rating)
    else:
        time_ms = max(time_ms, state.time_ms)
        elapsed_ms = time_ms - state.time_ms
        joint = extend_path(chain_over_ratios(scale), state.joint, elapsed_ms, rating)
    point = point_of(int(time_ms), gap)
    track = extend_track(state.track, point) if state.track else begin_track(point, age_years)
    state = replace(state, time_ms=point.time_ms, joint=joint, track=track)

    posterior = joint.sum(axis=1)
    forecaster = _Forecaster(settings, scale, posterior, state, track)
    digest = crc32(msgspec.json.encode(settings))
    standing = state.standing
    renewed = False
    if standing is None or standing.settings_digest != digest or _outdated(standing, point, scale):
        renewed = True
        state, method, weights = forecaster.learned
        survival = forecaster.survival(gap)
        band = gap_forecast(method, gap, scale.failure_gap_cm, survival)
        standing = Standing(
            point=point, settings_digest=digest, survival=survival, band=band, weights=weights
        )
    if standing.years is not None:
        forecast = Forecast(LIFE_YEARS, standing.survival, *standing.years)
    else:
        forecast = forecaster.forecast(gap, standing.survival)
        if settings.prognosis != "markov" and settings.maintenance_rule != "paper":
            years = forecast.mean_life_years, forecast.maintain_in_years
            standing = replace(standing, years=years)
    return replace(state, standing=standing), Outlook(
        rating=dict(zip(scale.ratings, rating.tolist(), strict=True)),
        b_ratio=b_ratio_spread(posterior),
        b_ratio_posterior=posterior,
        rul_years=forecast.rul_years(),
        maintain_in_years=forecast.maintain_in_years,
        gap_forecast=standing.band,
        weights=standing.weights,
        scale=scale,
        forecast=forecast,
        forecast_for=forecaster.forecast,
        elapsed_ms=elapsed_ms,
        renewed=renewed,
    )


def _outdated(standing: Standing, now: Point, scale: RatingScale) -> bool:
    then = standing.point
    return (
        now.time_ms - then.time_ms >= DAY_MS
        or abs(now.gap_cm - then.gap_cm) > _SAME_GAP_ERRORS * min(now.error_cm, then.error_cm)
        or abs(now.error_cm / then.error_cm - 1) > _SAME_ERROR_SHARE
        or now.gap_cm + _NEAR_FAILURE_ERRORS * now.error_cm > scale.failure_gap_cm
    )


class _Forecaster:
    """The gate's chosen method. Nothing is learned until it is needed."""

    def __init__(
        self,
        settings: GateSettings,
        scale: RatingScale,
        posterior: Floats,
        state: OutlookState,
        track: Track,
    ) -> None:
        self._settings, self._scale, self._posterior = settings, scale, posterior
        self._state, self._track = state, track

    @cached_property
    def markov(self) -> MarkovPrognosis:
        return MarkovPrognosis(self._scale, self._posterior, self._settings.cost_ratio)

    @cached_property
    def learned(self) -> tuple[OutlookState, Prognosis, dict[str, float]]:
        history = History(self._settings, self._scale, self.markov)
        state, methods, weights = history.learn(self._state, self._track)
        name = self._settings.prognosis
        if name == "ensemble":
            return state, Ensemble(methods, weights), weights
        return state, methods[name], {name: 1.0}

    def survival(self, gap: GapDistribution) -> Floats:
        _, method, _ = self.learned
        if method is self.markov:
            own = self.markov.forecast(gap)
            return np.array(np.interp(LIFE_YEARS, own.years, own.survival))
        return np.minimum.accumulate(method.survival(gap, self._scale.failure_gap_cm, LIFE_YEARS))

    def forecast(self, gap: GapDistribution, survival: Floats | None = None) -> Forecast:
        settings = self._settings
        if settings.prognosis == "markov":
            forecast = self.markov.forecast(gap)
        else:
            survival = self.survival(gap) if survival is None else survival
            new_cost = new_cost_per_year(self._scale, settings.cost_ratio)
            wait_years = steady_wait_years(LIFE_YEARS, survival, settings.cost_ratio, new_cost)
            median_years = life_quantile(LIFE_YEARS, survival, 0.5)
            mean_years = float(np.trapezoid(survival, LIFE_YEARS))
            forecast = Forecast(LIFE_YEARS, survival, mean_years, min(wait_years, median_years))
        if settings.maintenance_rule == "paper":
            wait_years = self.markov.paper_wait_years(gap)
            return Forecast(forecast.years, forecast.survival, forecast.mean_life_years, wait_years)
        return forecast
