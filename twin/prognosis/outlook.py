"""From each belief about the gap to ratings, B ratio, remaining life and maintenance time."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from msgspec.structs import replace

from schemas.messages import GapForecast, Spread
from schemas.settings import GateSettings
from schemas.state.outlook import OutlookState
from twin.arrays import Floats
from twin.distribution import GapDistribution
from twin.planning.renewal import steady_wait_years
from twin.prognosis.ensemble import Ensemble
from twin.prognosis.forecast import LIFE_YEARS, Forecast, gap_forecast, life_quantile
from twin.prognosis.history import History
from twin.prognosis.markov import MarkovPrognosis, new_cost_per_year
from twin.prognosis.method import Prognosis
from twin.prognosis.track import point_of
from twin.ratings import RatingScale, scale_of
from twin.ratings.b_ratio import (
    UNIFORM_PRIOR,
    b_ratio_spread,
    begin_path,
    chain_over_ratios,
    extend_path,
)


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
    state = replace(state, time_ms=int(time_ms), joint=joint)

    posterior = joint.sum(axis=1)
    markov = MarkovPrognosis(scale, posterior, settings.cost_ratio)
    history = History(settings, scale, markov)
    state, methods, weights = history.learn(state, point_of(int(time_ms), gap), age_years)
    if settings.prognosis == "ensemble":
        method: Prognosis = Ensemble(methods, weights)
    else:
        method, weights = methods[settings.prognosis], {settings.prognosis: 1.0}

    forecast_for = partial(_forecast, settings, scale, method, markov)
    forecast = forecast_for(gap)
    return state, Outlook(
        rating=dict(zip(scale.ratings, rating.tolist(), strict=True)),
        b_ratio=b_ratio_spread(posterior),
        b_ratio_posterior=posterior,
        rul_years=forecast.rul_years(),
        maintain_in_years=forecast.maintain_in_years,
        gap_forecast=gap_forecast(method, gap, scale.failure_gap_cm, forecast),
        weights=weights,
        scale=scale,
        forecast=forecast,
        forecast_for=forecast_for,
        elapsed_ms=elapsed_ms,
    )


def _forecast(
    settings: GateSettings,
    scale: RatingScale,
    method: Prognosis,
    markov: MarkovPrognosis,
    gap: GapDistribution,
) -> Forecast:
    if method is markov:
        forecast = markov.forecast(gap)
    else:
        survival = np.minimum.accumulate(method.survival(gap, scale.failure_gap_cm, LIFE_YEARS))
        new_cost = new_cost_per_year(scale, settings.cost_ratio)
        wait_years = steady_wait_years(LIFE_YEARS, survival, settings.cost_ratio, new_cost)
        median_years = life_quantile(LIFE_YEARS, survival, 0.5)
        mean_years = float(np.trapezoid(survival, LIFE_YEARS))
        forecast = Forecast(LIFE_YEARS, survival, mean_years, min(wait_years, median_years))
    if settings.maintenance_rule == "paper":
        wait_years = markov.paper_wait_years(gap)
        return Forecast(forecast.years, forecast.survival, forecast.mean_life_years, wait_years)
    return forecast
