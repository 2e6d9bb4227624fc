"""Remaining life and maintenance time from the rating chain (Vega, Hu and Todd 2020, 5.3)."""

from functools import lru_cache

import numpy as np

from twin.arrays import Floats
from twin.distribution import GapDistribution
from twin.planning.renewal import best_wait_years, cost_per_year
from twin.prognosis.forecast import Forecast, life_quantile
from twin.prognosis.method import LONGEST_GAP_SHARE, Prognosis
from twin.ratings import RatingScale
from twin.ratings.b_ratio import UNIFORM_PRIOR, chain_over_ratios


class MarkovPrognosis(Prognosis):
    """Knows the band that a gap is in, but neither where in the band nor how fast it grows."""

    def __init__(self, scale: RatingScale, b_ratio_posterior: Floats, cost_ratio: float) -> None:
        chain = chain_over_ratios(scale)
        self._scale, self._posterior, self._cost_ratio = scale, b_ratio_posterior, cost_ratio
        self._years = chain.years
        # Each of these has a row for each rating.
        self._survival = np.tensordot(b_ratio_posterior, chain.survival, axes=1)
        self._mean_life_years = b_ratio_posterior @ chain.mean_life_years
        self._wait_years = b_ratio_posterior @ _wait_years(scale, cost_ratio)
        # In the counts A fails outright more often than B, and B skips ahead more often than C.
        # A plan must not credit a gate with more life for being worse.
        self._cautious_survival = np.minimum.accumulate(self._survival, axis=0)

    def forecast(self, gap: GapDistribution) -> Forecast:
        rating = self._scale.probabilities(gap)
        # The best wait for the mixed survival curve would leap between distant minima. The mean of
        # the best waits moves in proportion to the probabilities.
        wait_years = float(rating @ self._wait_years)
        # The median life plunges to zero as failure becomes as likely as not. Get there gradually.
        wait_years = round(wait_years * max(0.0, 1 - 2 * float(rating[-1])), 6)
        median_years = life_quantile(self._years, rating @ self._cautious_survival, 0.5)
        return Forecast(
            years=self._years,
            survival=rating @ self._survival,
            mean_life_years=float(rating @ self._mean_life_years),
            maintain_in_years=min(wait_years, median_years),
        )

    def survival(self, gap: GapDistribution, failure_gap_cm: float, years: Floats) -> Floats:
        # In an ensemble too, a gate must not gain life by being worse.
        survival = self._scale.probabilities(gap) @ self._cautious_survival
        return np.interp(years, self._years, survival)

    def growth_below(self, gap: GapDistribution, distances_cm: Floats, years: Floats) -> Floats:
        """The gap lies anywhere in its future band, but not below where it is now."""
        chain, start_cm = chain_over_ratios(self._scale), float(gap.quantiles(0.5))
        rating = self._scale.probabilities(gap)
        later = chain.ratings_after(self._posterior, rating, years)
        limits_cm = np.array(self._scale.limits_cm)
        lows_cm = np.maximum(np.r_[0.0, limits_cm] - start_cm, 0.0)
        highs_cm = np.r_[limits_cm, LONGEST_GAP_SHARE * limits_cm[-1]] - start_cm
        within = (distances_cm[:, None] - lows_cm) / np.maximum(highs_cm - lows_cm, 1.0)
        return within.clip(0, 1) @ later.T

    def paper_wait_years(self, gap: GapDistribution) -> float:
        """Equations 43 and 44, which restart the cost per year today."""
        chain = chain_over_ratios(self._scale)
        survival = self._scale.probabilities(gap) @ chain.survival
        best = np.argmin(cost_per_year(chain.years, survival, self._cost_ratio), axis=-1)
        return float(self._posterior @ chain.years[best])


@lru_cache(maxsize=16)
def new_life_years(scale: RatingScale) -> float:
    """The median life of new blocks, with nothing known of the B ratio."""
    chain = chain_over_ratios(scale)
    return life_quantile(chain.years, UNIFORM_PRIOR @ chain.survival[:, 0], 0.5)


@lru_cache(maxsize=1024)
def new_cost_per_year(scale: RatingScale, cost_ratio: float) -> float:
    """What a year of service costs with new blocks that are renewed at their best age."""
    chain = chain_over_ratios(scale)
    return float(cost_per_year(chain.years, UNIFORM_PRIOR @ chain.survival[:, 0], cost_ratio).min())


@lru_cache(maxsize=1024)
def _wait_years(scale: RatingScale, cost_ratio: float) -> Floats:
    """The best wait for each (B ratio, rating), never longer for a worse rating or faster wear."""
    chain = chain_over_ratios(scale)
    new_cost = cost_per_year(chain.years, chain.survival[:, :1], cost_ratio).min(axis=-1)
    wait_years = best_wait_years(chain.years, chain.survival, cost_ratio, new_cost)
    # Where running to failure is cheapest the best wait has no end, and would swamp the mean.
    median_years = chain.years[np.argmax(chain.survival <= 0.5, axis=-1)]
    wait_years = np.minimum.accumulate(np.minimum(wait_years, median_years), axis=1)
    # A low ratio makes new blocks poor value, and so would put off the repair of the very gates
    # that hurried through B.
    return np.minimum.accumulate(wait_years[::-1], axis=0)[::-1].copy()
