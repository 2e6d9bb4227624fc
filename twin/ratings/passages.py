"""The ratings that a multi-stage Yang-Manning model would get, by simulation.

Within a stage the law separates: the integral of da / (rate * a^exponent), which has a closed form,
equals that of exp(roughness * U) dt. So a life needs no stepping through time. One long path of U,
in units of its correlation time, serves every model, and each life begins somewhere else on it. The
ages at the ratings' limits are then smooth in the parameters, as an optimiser needs them.
"""

from collections.abc import Sequence

import numpy as np
from scipy.signal import lfilter
from scipy.special import exprel

from schemas.settings.wear import GrowthSettings
from twin.arrays import Floats
from twin.prognosis.stages import LEAST_GAP_CM, REFERENCE_GAP_CM

_STEPS_IN_A_SPELL = 16
_STEPS_BETWEEN_LIVES = 64


class Lives:
    """The random numbers of a set of lives, which any model can then be run on."""

    def __init__(self, count: int, stages: int, random: np.random.Generator) -> None:
        kept = np.exp(-1 / _STEPS_IN_A_SPELL)
        noise = random.standard_normal(count * _STEPS_BETWEEN_LIVES)
        path = lfilter([1.0], [1.0, -kept], noise)
        self._process = (path - path.mean()) / path.std()
        self._steps = np.arange(len(path) + 1.0)
        self._births = np.arange(count) * float(_STEPS_BETWEEN_LIVES)
        self._limit_scores = random.standard_normal((stages - 1, count))

    def ages_at(self, model: GrowthSettings, gaps_cm: Sequence[float]) -> Floats:
        """(gaps, lives), in years, for rising gaps. Growth starts from the least gap."""
        step_years, count = model.correlation_years / _STEPS_IN_A_SPELL, len(self._births)
        limits = np.array(model.limits_cm)[:, None] + model.limit_error_cm * self._limit_scores
        inner = np.sort(limits, axis=0).clip(LEAST_GAP_CM, gaps_cm[-1])
        edges = np.vstack([np.full(count, LEAST_GAP_CM), inner, np.full(count, gaps_cm[-1])])
        targets = np.repeat(np.array(gaps_cm)[:, None], count, axis=1)
        reached, now = np.tile(self._births, (len(gaps_cm), 1)), self._births
        stages = zip(model.rates_cm_per_year, model.exponents, model.roughness, strict=True)
        for low, high, (rate, exponent, roughness) in zip(edges, edges[1:], stages, strict=False):
            effort = np.append(0.0, np.cumsum(np.exp(roughness * self._process))) * step_years
            laps, step = np.divmod(now, len(self._process))
            spent = laps * effort[-1] + np.interp(step, self._steps, effort)
            within = (targets > low) & (targets <= high)
            lives = np.nonzero(within)[1]
            needed = _steady_years(low[lives], targets[within], rate, exponent)
            reached[within] = self._step_at(effort, spent[lives] + needed)
            now = self._step_at(effort, spent + _steady_years(low, high, rate, exponent))
        return (reached - self._births) * step_years

    def _step_at(self, effort: Floats, total: Floats) -> Floats:
        """The path goes round: a life that reaches its end goes on at its start."""
        laps, rest = np.divmod(total, effort[-1])
        return laps * len(self._process) + np.interp(rest, effort, self._steps)


def _steady_years(low_cm: Floats, high_cm: Floats, rate: float, exponent: float) -> Floats:
    span = np.log(high_cm / low_cm)
    first_rate = rate * (low_cm / REFERENCE_GAP_CM) ** exponent
    return low_cm / first_rate * span * exprel((1 - exponent) * span)


def one_year_matrix(ages: Floats) -> Floats:
    """What inspections at random ages, each repeated a year later, would count over all lives."""
    size, count = len(ages) + 1, ages.shape[1]
    edges = np.vstack([np.zeros(count), ages, np.full(count, np.inf)])
    years = np.eye(size)
    for row in range(size - 1):
        ends = np.minimum(edges[row + 1], edges[row + 1 :] - 1)
        starts = np.maximum(edges[row], edges[row:-1] - 1)
        years[row, row:] = np.maximum(ends - starts, 0.0).sum(axis=1)
    return years / np.maximum(years.sum(axis=1, keepdims=True), 1e-300)
