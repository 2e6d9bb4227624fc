"""The paper's illustrative life, followed from accelerations to its hazard."""

from collections.abc import Callable, Iterator

import numpy as np

from schemas.messages import Spread
from schemas.studies.bridge import Example, Identification, Update
from twin.arrays import Floats
from twin.studies.bridge.deterioration import YEARS
from twin.studies.bridge.lives import Chain
from twin.studies.bridge.model import Damage
from twin.studies.bridge.monitoring import ModalData
from twin.studies.bridge.updating import METHODS, Posterior, samples_by_year

# A and B at each place (sections 6.4.1 and 6.4.2).
_TRUTH = {"scour": ([9.85e-4], [2.28]), "corrosion": ([0.65, 0.42], [0.55, 0.48])}
_YEARS_SHOWN = (10, 25, 50)
_SAMPLES = 2_048


def follow(
    damage: Damage,
    chain: Chain,
    identify: bool,
    rng: np.random.Generator,
    progress: Callable[[float], None],
) -> tuple[Example, ModalData]:
    """And the errors of its data, year by year."""
    rate, exponent = _TRUTH[damage]
    log_damage = chain.growth.log_damage(chain.growth.scores(np.array(rate), np.array(exponent)))
    if identify:
        data = chain.monitoring.identified(log_damage[None], rng, progress)
    else:
        data = chain.monitoring.with_noise(log_damage[None], rng)
    posterior = chain.posterior(data)
    errors = chain.monitoring.errors(log_damage[None], data).each(lambda values: values[0])
    example = Example(
        rate=rate,
        exponent=exponent,
        final_damage=np.exp(log_damage[-1]).tolist(),
        identification=_identification(errors) if identify else None,
        updates=sorted(_updates(posterior, rng), key=lambda one: (one.place, one.year)),
        hazard=chain.beliefs(posterior, rng).hazard[0].tolist(),
    )
    progress(1)
    return example, errors


def _identification(errors: ModalData) -> Identification:
    found = [mode[np.isfinite(mode)] for mode in np.expm1(errors.log_eigenvalues.T / 2)]
    return Identification(
        records=len(errors.log_eigenvalues),
        found=[len(mode) for mode in found],
        frequency_error=[float(np.sqrt(np.mean(mode**2))) if len(mode) else None for mode in found],
    )


def _updates(posterior: Posterior, rng: np.random.Generator) -> Iterator[Update]:
    growth = posterior.growth
    for method in METHODS:
        by_year = samples_by_year(posterior, method, _YEARS_SHOWN, _SAMPLES, rng)
        for year, (scores,) in zip(_YEARS_SHOWN, by_year, strict=True):
            log_rate, exponent = growth.parameters(scores)
            values = np.exp(log_rate), exponent, np.exp(growth.log_damage(scores, YEARS[-1:])[:, 0])
            for place in range(growth.grid.places):
                yield Update(year, method, place + 1, *(_spread(one[:, place]) for one in values))


def _spread(values: Floats) -> Spread:
    return Spread(float(values.mean()), *np.quantile(values, [0.05, 0.5, 0.95]).tolist())
