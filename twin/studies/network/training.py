"""Trains a network on a table of runs, and calibrates it on runs that it has not seen."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from twin.arrays import Floats
from twin.distribution import GapDistribution
from twin.studies.network.examples import Instruments, split
from twin.studies.network.familiarity import Familiarity
from twin.studies.network.head import HeadGauge
from twin.studies.network.model import Network, Scaling
from twin.studies.network.variational import Posterior, fit
from twin.surrogate.runs import Runs

_BATCH = 128
# Every batch has fresh noise, so a run tells more than one reading would. It counts as so many.
_READINGS_A_RUN = 20
# Directions in which the strains vary by less than this many deviations of the noise are not
# blown up to unit size.
_LEAST_SPREAD_NOISES = 10.0
_CALIBRATION_READINGS = 600
_COVERAGE = 0.9


@dataclass(frozen=True)
class Recipe:
    hidden: tuple[int, ...] = (50,)
    steps: int = 30_000


@dataclass(frozen=True)
class Training:
    network: Network
    fitted: Runs
    held_out: Runs


def train_network(
    runs: Runs,
    instruments: Instruments,
    recipe: Recipe,
    rng: np.random.Generator,
    progress: Callable[[float], None] = lambda share: None,
) -> Training:
    """For runs that have passed `screen`. Raises InputError if there are too few under load."""
    fitted, held_out = (runs[rows] for rows in split(runs))
    head = HeadGauge.of(runs, instruments.noise_ue)
    scaling = _scaling(fitted, instruments)
    targets = (fitted.gap_cm - scaling.mean_cm) / scaling.deviation_cm

    def batch() -> tuple[Floats, Floats]:
        rows = rng.integers(len(fitted), size=_BATCH)
        return scaling.inputs(instruments.read(fitted.strain_ue[rows], rng)), targets[rows]

    start = Posterior.initial(len(runs.gauges), recipe.hidden, rng)
    network = Network(
        gauges=runs.gauges,
        gap_range_cm=(float(fitted.gap_cm.min()), float(fitted.gap_cm.max())),
        instruments=instruments,
        scaling=scaling,
        posterior=fit(start, batch, _READINGS_A_RUN * len(fitted), recipe.steps, rng, progress),
        familiarity=Familiarity.of(fitted, instruments),
        head=head,
    )
    return Training(replace(network, widening=_widening(network, held_out, rng)), fitted, held_out)


def _scaling(runs: Runs, instruments: Instruments) -> Scaling:
    noise_ue = np.sqrt(instruments.variance(runs.strain_ue).mean(axis=0))
    variances, directions = np.linalg.eigh(np.atleast_2d(np.cov((runs.strain_ue / noise_ue).T)))
    whitening = directions / np.sqrt(variances.clip(0) + _LEAST_SPREAD_NOISES**2)
    return Scaling(
        mean_ue=runs.strain_ue.mean(axis=0),
        whitening=whitening / noise_ue[:, None],
        mean_cm=float(runs.gap_cm.mean()),
        deviation_cm=float(runs.gap_cm.std()),
    )


def _widening(network: Network, held_out: Runs, rng: np.random.Generator) -> float:
    """The factor at which the 90% intervals hold nine in ten held-out gaps. It never narrows."""
    rows = np.resize(rng.permutation(len(held_out)), _CALIBRATION_READINGS)
    readings_ue = network.instruments.read(held_out.strain_ue[rows], rng)
    needed = [
        _needed_widening(network.unchecked(strain_ue, rng), gap_cm)
        for strain_ue, gap_cm in zip(readings_ue, held_out.gap_cm[rows], strict=True)
    ]
    return max(1.0, float(np.quantile(needed, _COVERAGE)))


def _needed_widening(gap: GapDistribution, true_cm: float) -> float:
    spread = gap.spread()
    bound_cm = spread.p95 if true_cm > spread.p50 else spread.p05
    return abs(true_cm - spread.p50) / max(abs(bound_cm - spread.p50), 0.01)
