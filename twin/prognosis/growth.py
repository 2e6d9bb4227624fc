"""The Yang-Manning growth law, learning one gate's own rate and acceleration.

The logarithm of the rate of growth at gap a is

    prior(a) + level + power * log(a) + slope * a + roughness * U

`prior` is the gate's growth model. `level`, `power` and `slope` are this gate's departures from it:
a power alone would be the published law, and the slope lets growth speed up late, as cracks do. U
is the law's stationary process. Its slow part is a fourth unknown. Its quick part makes growth come
in steps, as a gamma process does. The four are normal and a Kalman filter learns them, one for each
hypothesis on the size of the two parts.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import exp1, ndtr

from schemas.settings.wear import GrowthSettings
from schemas.state.outlook import GrowthBelief
from twin.arrays import Floats
from twin.distribution import GapDistribution
from twin.prognosis.method import Prognosis
from twin.prognosis.stages import log_rates, stage_roughness
from twin.prognosis.track import Leg

_LEVEL, _POWER, _SLOPE, _SPELL = range(4)
# The shapes that growth may have: probability, then mean and deviation of the power and the slope.
_SHAPES = np.array(
    [
        (0.18, 0.0, 0.08, 0.0, 0.2),  # steady
        (0.32, 0.25, 0.55, 0.0, 0.25),  # a power of the gap, slowing or speeding up
        (0.43, 0.1, 0.2, 1.5, 0.55),  # running away late, as a crack does
        (0.07, 0.0, 0.15, -1.2, 0.6),  # levelling off
    ]
)
# Before any history, the rate is known to a factor of two.
_LEVEL_DEVIATION = 0.75
# Keeps the logarithm of a new gate's gap finite, as a share of the failure gap.
_INITIAL_FLAW = 0.04
# No law holds for good: the level's variance grows with wear and with time.
_DRIFT_PER_LIFE, _DRIFT_PER_YEAR = 0.03, 0.001
_LONGEST_DRIFT_YEARS = 50.0

# How uneven growth may be: a multiple of the model's roughness, and the size of steps in cm.
_TEXTURES = np.array([(0.3, 0.15), (0.5, 1.0), (1.5, 0.3), (0.5, 3.5), (2.2, 2.0), (1.0, 10.0)])
# A hypothesis is a shape with a texture.
_SHAPE = np.repeat(np.arange(len(_SHAPES)), len(_TEXTURES))
_ROUGHNESS_TIMES, _STEP_CM = np.tile(_TEXTURES, (len(_SHAPES), 1)).T
_MOST_ROUGHNESS = 1.2

# The chance that the rate changes abruptly at a leg's start, and by how much (as a variance).
_BREAK_PROBABILITY, _BREAK_VARIANCE = 0.005, 1.5**2
# Blocks may have lain idle or been patched in the years before monitoring.
_UNSEEN_BREAK_PROBABILITY_PER_YEAR, _MOST_BREAK_PROBABILITY = 0.005, 0.15
_LEG_ERROR_SHARE = 0.05
# A leg that nothing explains, such as a gap that shrank, teaches nothing.
_UNEXPLAINED_DENSITY_PER_CM = 1e-7

_SCORES = np.linspace(-5.0, 5.0, 161)
_SCORE_WEIGHTS = np.exp(-(_SCORES**2) / 2) / np.exp(-(_SCORES**2) / 2).sum()
_LEG_NODES = (np.arange(8) + 0.5) / 8
_CELL_EDGES = np.linspace(0.0, 1.0, 21) ** 2
_FARTHEST = 1.3
_NEGLIGIBLE = 1e-3


@dataclass(frozen=True)
class GrowthLaw:
    model: GrowthSettings
    failure_gap_cm: float

    def first_belief(self) -> GrowthBelief:
        probability, power, power_deviation, slope, slope_deviation = _SHAPES[_SHAPE].T
        zero, one = np.zeros(len(_SHAPE)), np.ones(len(_SHAPE))
        deviations = np.c_[_LEVEL_DEVIATION * one, power_deviation, slope_deviation, one]
        return GrowthBelief(
            weights=probability / probability.sum(),
            means=np.c_[zero, power, slope, zero],
            covariances=deviations[:, None] ** 2 * np.eye(4),
        )

    def terms(self, gaps_cm: Floats) -> Floats:
        """(gaps, 3): what the level, the power and the slope are multiplied by."""
        share = np.maximum(gaps_cm, 0.0) / self.failure_gap_cm
        power = np.log((share + _INITIAL_FLAW) / (0.5 + _INITIAL_FLAW))
        return np.column_stack([np.ones_like(share), power, share - 0.5])

    def spell_cm(self, gaps_cm: Floats) -> Floats:
        """How far the gap grows while U forgets its past."""
        return self.model.correlation_years * np.exp(log_rates(self.model, gaps_cm))

    def roughness(self, gaps_cm: Floats, widths_cm: Floats | float) -> Floats:
        """(hypotheses, gaps): of the mean over a stretch, in which U partly averages out."""
        own = np.outer(_ROUGHNESS_TIMES, stage_roughness(self.model, gaps_cm))
        return np.minimum(
            own / np.sqrt(1 + widths_cm / self.spell_cm(gaps_cm) / 2), _MOST_ROUGHNESS
        )

    def learn(self, belief: GrowthBelief, leg: Leg) -> GrowthBelief:
        """The belief at the leg's end."""
        if leg.years <= 0:
            return belief
        length_cm = max(leg.growth_cm, 0.0)
        gaps_cm = leg.end.gap_cm - length_cm * _LEG_NODES
        prior = log_rates(self.model, gaps_cm)
        # Time is spent where growth is slow, so those gaps decide the leg's mean rate.
        expected = prior + self.terms(gaps_cm) @ (belief.weights @ belief.means[:, :_SPELL])
        shares = np.exp(-expected) / np.exp(-expected).sum()
        offset = shares @ (prior - expected) - np.log(np.exp(-expected).mean())
        loadings = np.empty_like(belief.means)
        loadings[:, :_SPELL] = shares @ self.terms(gaps_cm)
        loadings[:, _SPELL] = self.roughness(gaps_cm, length_cm) @ shares

        kept = float(np.exp(-length_cm / 2 / (shares @ self.spell_cm(gaps_cm))))
        drift = (
            _DRIFT_PER_LIFE * length_cm / self.failure_gap_cm + _DRIFT_PER_YEAR * leg.years
        ) / 2
        middle = _carry(belief, kept, drift)
        end = _carry(_observe(middle, loadings, float(offset), leg), kept, drift)
        return _allow_for_unseen_years(end, leg)


def _carry(belief: GrowthBelief, kept: float, drift: float) -> GrowthBelief:
    factors = np.array([1.0, 1.0, 1.0, kept])
    added = np.diag([drift, 0.0, 0.0, 1 - kept**2])
    return GrowthBelief(
        weights=belief.weights,
        means=belief.means * factors,
        covariances=belief.covariances * np.outer(factors, factors) + added,
    )


def _observe(belief: GrowthBelief, loadings: Floats, offset: float, leg: Leg) -> GrowthBelief:
    """Matches the moments of the exact posterior, so a gap that stood still is evidence too."""
    broken = belief.covariances.copy()
    broken[:, _LEVEL, _LEVEL] += _BREAK_VARIANCE
    covariances = np.stack([belief.covariances, broken])  # (cases, hypotheses, terms, terms)
    cross = np.einsum("chij,hj->chi", covariances, loadings)
    deviation = np.sqrt(np.einsum("chi,hi->ch", cross, loadings))
    centre = offset + np.einsum("hi,hi->h", belief.means, loadings)

    growth_cm = leg.years * np.exp(centre[:, None] + deviation[..., None] * _SCORES)
    variance = leg.error_cm**2 + (_STEP_CM[:, None] + _LEG_ERROR_SHARE**2 * growth_cm) * growth_cm
    density = np.exp(-((leg.growth_cm - growth_cm) ** 2) / (2 * variance))
    density = density / np.sqrt(2 * np.pi * variance) + _UNEXPLAINED_DENSITY_PER_CM
    posterior = density * _SCORE_WEIGHTS
    evidence = posterior.sum(axis=-1)
    shift = posterior @ _SCORES / evidence
    shrink = posterior @ _SCORES**2 / evidence - shift**2 - 1

    gain = cross / deviation[..., None]
    means = belief.means + gain * shift[..., None]
    covariances = covariances + shrink[..., None, None] * _outer(gain)
    cases = evidence * np.array([[1 - _BREAK_PROBABILITY], [_BREAK_PROBABILITY]])
    weights = belief.weights * cases.sum(axis=0)
    cases /= cases.sum(axis=0)
    mean = np.einsum("ch,chi->hi", cases, means)
    return GrowthBelief(
        # A gate may turn rough after a smooth youth.
        weights=0.995 * weights / weights.sum() + 0.005 / len(weights),
        means=mean,
        covariances=np.einsum("ch,chij->hij", cases, covariances + _outer(means - mean)),
    )


def _allow_for_unseen_years(belief: GrowthBelief, leg: Leg) -> GrowthBelief:
    chance = min(
        _UNSEEN_BREAK_PROBABILITY_PER_YEAR * max(leg.years - 4, 0), _MOST_BREAK_PROBABILITY
    )
    return _carry(belief, 1.0, chance * _BREAK_VARIANCE / 2)


def _outer(vectors: Floats) -> Floats:
    return vectors[..., :, None] * vectors[..., None, :]


class GrowthPrognosis(Prognosis):
    """The time to grow a distance is a sum of lognormal times, and is taken as lognormal itself."""

    def __init__(self, law: GrowthLaw, belief: GrowthBelief) -> None:
        self._law = law
        self._kept = kept = belief.weights > _NEGLIGIBLE
        self._belief = GrowthBelief(
            weights=belief.weights[kept] / belief.weights[kept].sum(),
            means=belief.means[kept],
            covariances=belief.covariances[kept],
        )
        self._tabulated: tuple[float, Floats] | None = None

    def growth_below(self, gap: GapDistribution, distances_cm: Floats, years: Floats) -> Floats:
        start_cm = float(gap.quantiles(0.5))
        if self._tabulated is None or self._tabulated[0] != start_cm:
            self._tabulated = start_cm, self._tabulate(start_cm)
        log_slowness, spread, log_rate = _interpolate(
            self._tabulated[1], self._edges_cm[1:], distances_cm
        )

        # A process of steps overshoots, by half a step unless the distance is shorter still.
        step_cm = _STEP_CM[self._kept, None]
        path_cm = distances_cm * (1 + 2 * step_cm / (4 * distances_cm + step_cm))
        variance = spread + np.log1p(step_cm / (path_cm + step_cm / 2))
        log_median = np.log(path_cm) + log_slowness - variance / 2
        scores = (log_median[..., None] - np.log(years)) / np.sqrt(variance)[..., None]
        # The lognormal misses the chance that one large step covers the whole distance at once.
        leaps_per_year = np.exp(log_rate) / step_cm * exp1(distances_cm / step_cm)
        below = ndtr(scores) * np.exp(-leaps_per_year[..., None] * years)
        return np.tensordot(self._belief.weights, below, axes=1)

    @property
    def _edges_cm(self) -> Floats:
        return _FARTHEST * self._law.failure_gap_cm * _CELL_EDGES

    def _tabulate(self, start_cm: float) -> Floats:
        """(3, hypotheses, edges): log mean years per cm, its variance, and the log median rate."""
        law, belief, edges_cm = self._law, self._belief, self._edges_cm
        ahead_cm, widths_cm = (edges_cm[1:] + edges_cm[:-1]) / 2, np.diff(edges_cm)
        gaps_cm = start_cm + ahead_cm
        spells = (
            np.cumsum(widths_cm / law.spell_cm(gaps_cm)) - widths_cm / law.spell_cm(gaps_cm) / 2
        )
        roughness = law.roughness(gaps_cm, widths_cm)[self._kept]
        loadings = np.empty((len(roughness), len(gaps_cm), 4))
        loadings[..., :_SPELL] = law.terms(gaps_cm)
        loadings[..., _SPELL] = roughness * np.exp(-spells)
        mean = log_rates(law.model, gaps_cm) + (loadings @ belief.means[..., None])[..., 0]

        years = np.minimum(np.cumsum(widths_cm * np.exp(-mean), axis=1), _LONGEST_DRIFT_YEARS)
        drift = _DRIFT_PER_LIFE * ahead_cm / law.failure_gap_cm + _DRIFT_PER_YEAR * years
        fresh = np.exp(-np.abs(spells[:, None] - spells)) - np.exp(-spells[:, None] - spells)
        covariance = loadings @ belief.covariances @ loadings.transpose(0, 2, 1)
        covariance += _outer(roughness) * fresh + np.minimum(drift[:, :, None], drift[:, None, :])

        cell_years = widths_cm * np.exp(np.einsum("hii->hi", covariance) / 2 - mean)
        total = np.cumsum(cell_years, axis=1)
        variance = np.cumsum(np.cumsum(_outer(cell_years) * np.expm1(covariance), axis=1), axis=2)
        spread = np.log1p(np.einsum("hii->hi", variance) / total**2)
        log_slowness = np.log(total / edges_cm[1:])
        return np.stack([log_slowness, spread, spread / 2 - log_slowness])


def _interpolate(table: Floats, at_cm: Floats, distances_cm: Floats) -> Floats:
    position = np.interp(distances_cm, at_cm, np.arange(len(at_cm)))
    lower = np.minimum(position.astype(int), len(at_cm) - 2)
    return table[..., lower] + (position - lower) * (table[..., lower + 1] - table[..., lower])
