"""The posterior of the damage, under each way of treating the gap's contact."""

from dataclasses import dataclass, replace

import numpy as np

from schemas.studies.damage import Contact
from twin.arrays import Floats
from twin.studies.damage.data import Emulator, Strains
from twin.studies.damage.likelihood import Likelihood
from twin.studies.damage.prior import CLOSED_SHARE, MISFIT, NOISE, Parameter, values_at
from twin.studies.damage.sampler import Map, Progress, Sample, sample

# A gauge is faulty if it misses by so many deviations, and by this share of a typical strain.
_FAULTY_DEVIATIONS, _FAULTY_SHARE = 5.0, 0.1
MOST_FAULTY_SHARE = 0.2
_MAD_TO_DEVIATION = 1.4826
# A softer wall or a finer mesh changes the strains just as a longer gap does, so no residual shows
# it. On the reference leaf, a wall 20% softer or a mesh twice as fine is worth about this much.
TIP_ERROR_CM = 2.5


@dataclass(frozen=True)
class Problem:
    emulator: Emulator
    # The emulator's parameters with their priors, and the gap's depth with its whole range.
    damage: tuple[Parameter, ...]
    depth: Parameter | None
    strains: Strains
    tip_error_cm: float = TIP_ERROR_CM


@dataclass(frozen=True)
class Posterior:
    contact: Contact
    parameters: tuple[Parameter, ...]
    sample: Sample
    # The sample's, with the error of the tip added to the gap.
    shares: Floats
    # At the likeliest particle and the greatest load: what each gauge reads beyond the model, and
    # the deviation expected of that. NaN for a gauge without a strain.
    misses_ue: Floats
    deviations_ue: Floats

    @property
    def values(self) -> Floats:
        """(particles, parameters)."""
        return values_at(self.parameters, self.shares)

    def of(self, name: str) -> Floats:
        return self.values[:, [one.name for one in self.parameters].index(name)]


def fit(
    problem: Problem,
    contact: Contact,
    particles: int,
    rng: np.random.Generator,
    map_: Map = map,
    progress: Progress = lambda share: None,
) -> Posterior:
    """`pinned` is the chapter's fit: the gap stays open, and every error is independent noise."""
    strains, damage, depth = problem.strains, problem.damage, problem.depth
    if depth is not None and contact != "depth":
        damage = tuple(one.known(depth.high) if one.name == depth.name else one for one in damage)
    errors = [Parameter(NOISE, strains.noise_ue / 10, max(100.0, 10 * strains.noise_ue), "log")]
    if contact == "pinned":
        strains = replace(strains, gain_error=0.0, level_error_m=0.0, scatter_freedom=0)
    else:
        errors.append(Parameter(MISFIT, 0.5, 100.0, "log"))
    if contact == "discrepancy":
        errors.append(Parameter(CLOSED_SHARE, 0.0, 0.95, "half_at_low"))
    parameters = (*damage, *errors)
    likelihood = Likelihood(problem.emulator, strains, parameters)
    dimensions = sum(not one.is_known for one in parameters)
    drawn = sample(likelihood, dimensions, particles, rng, map_, progress)
    likeliest = values_at(parameters, drawn.shares[[np.argmax(drawn.log_likelihoods)]])[0]
    shares, gap = drawn.shares.copy(), damage[0]
    if contact != "pinned" and not gap.is_known:
        moved = rng.normal(shares[:, 0], problem.tip_error_cm / (gap.high - gap.low))
        shares[:, 0] = 1 - np.abs(1 - moved % 2)  # reflected at both ends of the prior
    return Posterior(contact, parameters, drawn, shares, *likelihood.gauge_misses(likeliest))


def fit_sound_gauges(
    problem: Problem,
    contact: Contact,
    particles: int,
    rng: np.random.Generator,
    map_: Map = map,
    progress: Progress = lambda share: None,
) -> tuple[Problem, Posterior]:
    """Leaves out the few gauges that no damage explains, and fits again without them."""
    allowed = int(MOST_FAULTY_SHARE * problem.strains.is_read.sum())
    while True:
        posterior = fit(problem, contact, particles, rng, map_, progress)
        faulty = faulty_gauges(posterior, problem.strains)
        if not 0 < len(faulty) <= allowed:
            return problem, posterior
        allowed -= len(faulty)
        problem = replace(problem, strains=problem.strains.without(faulty))


def faulty_gauges(posterior: Posterior, strains: Strains) -> list[int]:
    """Only the worst, since a faulty gauge pulls the fit away from its sound neighbours."""
    misses_ue = np.abs(posterior.misses_ue)
    deviations = misses_ue / posterior.deviations_ue
    deviations /= max(1.0, _MAD_TO_DEVIATION * float(np.nanmedian(deviations)))
    deviations = np.where(misses_ue > _FAULTY_SHARE * strains.typical_ue, deviations, 0.0)
    return np.flatnonzero(deviations > max(_FAULTY_DEVIATIONS, deviations.max() / 2)).tolist()
