"""The rating chain in continuous time, tabulated for a set of B ratios."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import expm

from twin.arrays import Floats
from twin.ratings.generator import fit_generator
from twin.ratings.scale import RatingScale
from twin.times import DAY_MS, YEAR_MS

# Survival is tabulated in stretches of equal steps, each with twice the step of the last, until
# hardly any blocks are left.
_FIRST_STEP_YEARS = 1 / 16
_STEPS_PER_STRETCH = 64
_LAST_SURVIVAL = 1e-3


@dataclass(frozen=True)
class Chain:
    one_day: Floats  # (ratios, ratings, ratings)
    years: Floats  # (times,), from zero
    survival: Floats  # (ratios, ratings, times): not failed by then, from each rating
    mean_life_years: Floats  # (ratios, ratings)
    transitions: Floats  # (times, ratios, ratings, ratings)

    def ratings_after(self, posterior: Floats, rating: Floats, years: Floats) -> Floats:
        """(years, ratings), from these probabilities of the ratios and of today's rating."""
        position = np.interp(years, self.years, np.arange(len(self.years)))
        lower = np.minimum(position.astype(int), len(self.years) - 2)
        before, after = posterior @ (rating @ self.transitions[[lower, lower + 1]])
        return before + (position - lower)[:, None] * (after - before)

    def carry(self, weights: Floats, elapsed_ms: int) -> Floats:
        """Moves weights over (ratios, ratings) forward in time."""
        days, rest_ms = divmod(elapsed_ms, DAY_MS)
        rows = weights[:, None, :]
        if days:
            rows = rows @ np.linalg.matrix_power(self.one_day, days)
        # Within a day the chain is as good as linear.
        share = rest_ms / DAY_MS
        return ((1 - share) * rows + share * (rows @ self.one_day))[:, 0, :]


def tabulate_chain(scale: RatingScale, b_ratios: Floats) -> Chain:
    rates = np.array([fit_generator(scale.one_year(b_ratio)) for b_ratio in b_ratios])
    mean_life_years = np.zeros(rates.shape[:2])
    mean_life_years[:, :-1] = np.linalg.inv(-rates[:, :-1, :-1]).sum(axis=2)
    one_day = np.maximum(expm(rates * DAY_MS / YEAR_MS), 0.0)
    years, transitions = _transitions(rates)
    survival = np.ascontiguousarray(transitions[..., :-1].sum(axis=-1).transpose(1, 2, 0))
    return Chain(one_day, years, survival, mean_life_years, transitions)


def _transitions(rates: Floats) -> tuple[Floats, Floats]:
    years, columns = [0.0], [np.broadcast_to(np.eye(rates.shape[1]), rates.shape)]
    step_years = _FIRST_STEP_YEARS
    step = np.triu(expm(rates * step_years))
    while columns[-1][..., :-1].sum(axis=-1).max() > _LAST_SURVIVAL:
        for _ in range(_STEPS_PER_STRETCH):
            years.append(years[-1] + step_years)
            columns.append(step @ columns[-1])
        step_years, step = 2 * step_years, step @ step
    return np.array(years), np.array(columns)
