"""The gamma process of Marsili, Bödefeld, Croce and Landi.

Damage after t years is Gamma(shape_per_year * t, scale). The inverse of the scale has a gamma
prior, so the update is conjugate, and needs only the total growth and the time that it took. Damage
may be in any unit: the twin's is centimetres of gap.
"""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy.special import betainc, betaln, gammainc, gammaincinv

from schemas.errors import InputError
from schemas.settings.wear import GammaSettings
from twin.arrays import Floats
from twin.distribution import GapDistribution
from twin.prognosis.method import Prognosis

# The paper's tables 1 and 3, from a survey of 28 experts on cracks in concrete locks.
PAPER = GammaSettings(
    levels=[0.3, 0.7],
    lifetimes_years={"fragile": [10.0, 20.0], "normal": [25.0, 50.0], "robust": [50.0, 100.0]},
    quartiles=[0.75, 1.25],
)
_NEGLIGIBLE = 1e-4


@dataclass(frozen=True)
class GammaBelief:
    """Each array has an entry for each class. The inverse scale is Gamma(shape, 1 / rate)."""

    classes: tuple[str, ...]
    probability: Floats
    shape_per_year: Floats
    shape: Floats
    rate: Floats

    @property
    def scale(self) -> Floats:
        """The paper's point value (eq. 8)."""
        return self.rate / self.shape

    def after(self, years: float, growth: float, error: float = 0.0) -> "GammaBelief":
        """Eqs. 6 and 7, and Bayes' rule for the class. `error` is the growth's deviation."""
        if years <= 0:
            return self
        added = self.shape_per_year * years
        low, high = max(growth - 2 * error, 0.0), max(growth, 0.0) + 2 * error
        if high > low:
            ends = np.array([[low], [high]])
            below = betainc(added, self.shape, ends / (self.rate + ends))
            log_likelihood = np.log(np.maximum(below[1] - below[0], 1e-300))
        else:
            share = max(growth, 1e-300) / (self.rate + growth)
            log_likelihood = added * np.log(share) + self.shape * np.log1p(-share)
            log_likelihood -= betaln(added, self.shape)
        probability = self.probability * np.exp(log_likelihood - log_likelihood.max()) + 1e-300
        return replace(
            self,
            probability=probability / probability.sum(),
            shape=self.shape + added,
            rate=self.rate + max(growth, 0.0),
        )

    def growth_below(self, distances: Floats, years: Floats) -> Floats:
        """(distances, years), exactly, with the scale and the class integrated out."""
        kept = self.probability > _NEGLIGIBLE
        shares = distances[:, None] / (distances[:, None] + self.rate[kept])
        added = years[:, None] * self.shape_per_year[kept]
        below = betainc(added, self.shape[kept], shares[:, None, :])
        return below @ self.probability[kept] / self.probability[kept].sum()


def elicit(levels: list[float], lifetimes_years: list[float]) -> tuple[float, float] | None:
    """Shape per year and scale from the expected ages at two levels (eq. 10), if any fit."""
    years_per_unit = (lifetimes_years[1] - lifetimes_years[0]) / (levels[1] - levels[0])
    overshoot_years = lifetimes_years[0] - years_per_unit * levels[0]
    if overshoot_years <= 1e-6 * lifetimes_years[0]:
        return None
    shape_per_year = 1 / (2 * overshoot_years)
    return shape_per_year, 1 / (shape_per_year * years_per_unit)


@lru_cache(maxsize=64)
def _shape_with_quartile_ratio(ratio: float) -> float:
    from scipy.optimize import brentq

    def excess(log_shape: float) -> float:
        low, high = gammaincinv(np.exp(log_shape), [0.25, 0.75])
        return float(np.log(high / low) - np.log(ratio))

    return float(np.exp(brentq(excess, -4.0, 40.0)))


def prior_belief(settings: GammaSettings, failure: float) -> GammaBelief:
    """From the experts' lifetimes, with the classes weighed by naive Bayes."""
    levels = [failure * level for level in settings.levels or PAPER.levels]
    lifetimes = settings.lifetimes_years or PAPER.lifetimes_years
    low, high = settings.quartiles or PAPER.quartiles
    fits = []
    for name, ages in lifetimes.items():
        if (fit := elicit(levels, ages)) is None:
            raise InputError(
                f"No gamma process has the lifetimes {ages[0]:g} and {ages[1]:g} of class {name}. "
                f"The second must be less than {levels[1] / levels[0]:.3g} times the first, the "
                "ratio of the levels: the further below that, the rougher the growth."
            )
        fits.append(fit)
    shape_per_year, scale = np.array(fits).T
    shape = _shape_with_quartile_ratio(high / low)
    return GammaBelief(
        classes=tuple(lifetimes),
        probability=_class_probability(tuple(lifetimes), settings.evidence),
        shape_per_year=shape_per_year,
        shape=np.full(len(fits), shape),
        rate=gammaincinv(shape, 0.25) * high * scale,
    )


def _class_probability(classes: tuple[str, ...], evidence: dict[str, dict[str, float]]) -> Floats:
    probability = np.ones(len(classes))
    for finding, likelihood in evidence.items():
        if set(likelihood) != set(classes):
            raise InputError(
                f"The evidence {finding} names {', '.join(likelihood) or 'no class'}. Give its "
                f"probability in each of the classes {', '.join(classes)}."
            )
        probability *= [likelihood[name] for name in classes]
    if not probability.any():
        raise InputError(
            "The evidence rules out every class. Give a probability above 0 somewhere."
        )
    return probability / probability.sum()


def mean_first_passage_years(shape_per_year: float, scale: float, distance: float) -> float:
    """Exactly, for a known scale. The paper's eq. 4 is its limit for many steps."""
    from scipy.integrate import quad

    steps = distance / scale
    end = steps + 12 * np.sqrt(steps) + 40
    return float(quad(gammainc, 0, end, args=(steps,), points=[steps])[0]) / shape_per_year


class GammaPrognosis(Prognosis):
    def __init__(self, belief: GammaBelief) -> None:
        self._belief = belief

    def growth_below(self, gap: GapDistribution, distances_cm: Floats, years: Floats) -> Floats:
        return self._belief.growth_below(distances_cm, years)
