"""What waiting costs one gate, from an estimate that may be older than the plan."""

from dataclasses import dataclass
from datetime import date

import numpy as np
from msgspec import Struct
from scipy.interpolate import PchipInterpolator

from schemas.messages import RATINGS, Estimate
from schemas.settings import GateSettings
from twin.arrays import Floats
from twin.prognosis.markov import new_cost_per_year
from twin.ratings import scale_of
from twin.times import YEAR_MS, from_ms, to_ms

_STEPS_PER_YEAR = 12
# Of a planned repair. It settles ties in favour of the year in which a gate is due.
_LEAST_STEP = 1e-3
# Of a planned repair. Between sound gates, finer differences of risk are the forecast's noise.
_RISK_STEP = 0.005
_SAME_TIME_YEARS = 0.01
_LONGEST_WAIT_YEARS = 1_000
# About how long before failure a monitored gate is repaired in the life-cycle benchmark.
_UNUSED_YEARS = 1.2


class Prices(Struct, frozen=True, kw_only=True):
    """A planned repair is the work and a closure. Gates of one lock can share the closure."""

    work: float
    closure: float
    unplanned: float

    @property
    def planned(self) -> float:
        return self.work + self.closure


def prices_of(settings: GateSettings, closure_share: float, planned: float = 1.0) -> Prices:
    """`closure_share` and `planned` stand in for `costs` where a gate has only a ratio."""
    if (costs := settings.costs) is not None:
        closure = costs.planned_closure_days * costs.daily_loss
        return Prices(work=costs.repair, closure=closure, unplanned=costs.unplanned)
    closure = closure_share * planned
    return Prices(work=planned - closure, closure=closure, unplanned=settings.cost_ratio * planned)


def due_date(estimate: Estimate) -> date:
    wait_years = min(estimate.maintain_in_years, _LONGEST_WAIT_YEARS)
    return from_ms(to_ms(estimate.time) + round(wait_years * YEAR_MS)).date()


def failure_by(estimate: Estimate, years: Floats) -> Floats:
    """The chance of having failed so long after the estimate, through all the points it gives."""
    life = estimate.rul_years
    points = [(0.0, estimate.rating.get(RATINGS[-1], 0.0))]
    if estimate.forecast is not None:
        points += zip(estimate.forecast.years, estimate.forecast.failure_probability, strict=True)
    for time, chance in ((life.p05, 0.05), (life.p50, 0.5), (life.p95, 0.95)):
        if all(abs(time - known) > _SAME_TIME_YEARS for known, _ in points):
            points.append((time, chance))
    times, chances = np.transpose(sorted(points))
    chances = np.maximum.accumulate(chances.clip(0, 1))
    if len(times) == 1:
        return np.where(years > 0, 1.0, chances[0])
    within = PchipInterpolator(times, chances)(np.minimum(years, times[-1]))
    # Beyond the last point, the few that are left go on failing at the mean rate so far.
    return np.where(
        years > times[-1], 1 - (1 - chances[-1]) ** np.maximum(years / times[-1], 1), within
    )


@dataclass(frozen=True)
class Deferral:
    """Each array has an entry for each whole year from the plan's date, beginning with zero."""

    maintain_in_years: float
    failure_probability: Floats
    # Expected, against repairing at once. Below zero, waiting pays.
    waiting_cost: Floats
    prices: Prices
    # What a year of service is worth: its long-run cost with new blocks.
    service_per_year: float
    # How long the blocks are likely to be kept. The due date is cautious, and moves later for as
    # long as a monitored gate behaves.
    likely_service_years: float

    @property
    def due_year(self) -> int:
        return min(int(self.maintain_in_years), len(self.waiting_cost) - 1)

    @property
    def cost_of_deferring(self) -> float:
        """By one year, from the plan's date."""
        step = _RISK_STEP * self.prices.planned
        risk = float(self.waiting_cost[1]) + self.service_per_year
        return round(risk / step) * step - self.service_per_year

    def cost_of_moving_to(self, year: int) -> float:
        return max(float(self.waiting_cost[year] - self.waiting_cost[self.due_year]), 0.0)

    def penalties(self) -> Floats:
        """For repairing in each year: zero when it is due, and rising to both sides.

        A repair that is brought forward also gives up the likely service beyond the due year.

        No year of delay counts for less than the one before. By expected cost alone, a gate that
        has probably failed has nothing more to lose, and would go to the back of the queue.
        """
        steps, least = np.diff(self.waiting_cost), _LEAST_STEP * self.prices.planned
        early = np.maximum(-steps[: self.due_year], least)
        late = np.maximum.accumulate(np.maximum(steps[self.due_year :], least))
        beyond = self.service_per_year * max(self.likely_service_years - self.due_year, 0.0)
        return np.r_[np.cumsum(early[::-1])[::-1] + beyond, 0.0, np.cumsum(late)]


def defer(
    estimate: Estimate, settings: GateSettings, prices: Prices, now_ms: int, years: int
) -> Deferral:
    """Nobody has seen the gap since the estimate, so the risk of the time between is kept."""
    age_years = max(now_ms - to_ms(estimate.time), 0) / YEAR_MS
    fine = np.arange(years * _STEPS_PER_YEAR + 1) / _STEPS_PER_YEAR
    failed = failure_by(estimate, age_years + fine)
    served = np.r_[0.0, np.cumsum(1 - (failed[1:] + failed[:-1]) / 2)] / _STEPS_PER_YEAR
    worth = prices.planned * new_cost_per_year(scale_of(settings), settings.cost_ratio)
    costs = (prices.unplanned - prices.planned) * failed - worth * served
    # A gate past the failure gap that is still in use can be had for a planned repair, but only
    # at once. So its whole risk falls into the first year of waiting.
    costs[0] = 0.0
    return Deferral(
        maintain_in_years=max(estimate.maintain_in_years - age_years, 0.0),
        failure_probability=failed[::_STEPS_PER_YEAR],
        waiting_cost=costs[::_STEPS_PER_YEAR],
        prices=prices,
        service_per_year=worth,
        likely_service_years=max(estimate.rul_years.p50 - _UNUSED_YEARS - age_years, 0.0),
    )
