"""From each belief about the gap to ratings, B ratio, remaining life and maintenance time."""

from dataclasses import dataclass

from schemas.messages import Spread
from schemas.settings import GateSettings
from schemas.state.outlook import OutlookState
from twin.distribution import GapDistribution
from twin.prognosis.forecast import Forecast, Prognosis
from twin.prognosis.markov import MarkovPrognosis
from twin.ratings import CORPS, RatingScale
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
    rul_years: Spread
    maintain_in_years: float

    # For the alerts, which also ask what a somewhat longer gap would mean.
    scale: RatingScale
    forecast: Forecast
    prognosis: Prognosis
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
    scale: RatingScale = CORPS,
) -> tuple[OutlookState, Outlook]:
    """Takes in one observation. The rating chain has no memory, so it makes no use of the age."""
    rating = scale.probabilities(gap)
    if state.time_ms is None:
        elapsed_ms = 0
        joint = begin_path(state.joint.sum(axis=1) if state.joint.size else UNIFORM_PRIOR, rating)
    else:
        time_ms = max(time_ms, state.time_ms)
        elapsed_ms = time_ms - state.time_ms
        joint = extend_path(chain_over_ratios(scale), state.joint, elapsed_ms, rating)

    posterior = joint.sum(axis=1)
    prognosis = MarkovPrognosis(scale, posterior, settings.cost_ratio)
    forecast = prognosis.forecast(gap)
    return OutlookState(time_ms=int(time_ms), joint=joint), Outlook(
        rating=dict(zip(scale.ratings, rating.tolist(), strict=True)),
        b_ratio=b_ratio_spread(posterior),
        rul_years=forecast.rul_years(),
        maintain_in_years=forecast.maintain_in_years,
        scale=scale,
        forecast=forecast,
        prognosis=prognosis,
        elapsed_ms=elapsed_ms,
    )
