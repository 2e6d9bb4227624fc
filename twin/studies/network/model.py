"""The trained network: from one reading's strains to a belief about the gap, or to a refusal."""

from dataclasses import dataclass
from functools import cached_property
from itertools import compress

import numpy as np
from scipy.special import chdtri, ndtr

from schemas.studies.network import Verdict
from twin.arrays import Flags, Floats
from twin.distribution import GapDistribution
from twin.studies.network.examples import LOADED_SHARE, Instruments
from twin.studies.network.familiarity import Familiarity, Likeness
from twin.studies.network.head import HeadGauge
from twin.studies.network.variational import Posterior

_DRAWS = 128
_CELLS = 120
_REACH_DEVIATIONS = 5.0
_MOST_LEFT_OUT_SHARE = 0.25
# More gauges than this that contradict the others are a sign of other damage, and not of faults.
_MOST_FAULTS, _GAUGES_A_FAULT = 2, 10
# The share of sound readings that would be refused, were the mixture exact.
_FALSE_REFUSALS = 1e-4
# No steel is strained so far, and the square of a wilder value may overflow.
_ABSURD_UE = 1e6


@dataclass(frozen=True)
class Opinion:
    verdict: Verdict
    # None unless the verdict is "answered".
    gap: GapDistribution | None
    left_out: Flags
    # The reading's distance from the runs over that which its noise explains: about 1 if sound.
    misfit: float | None = None
    # Those left out that gave a value.
    contradicting: tuple[str, ...] = ()


@dataclass(frozen=True)
class Scaling:
    """Gives the network inputs and a target of about unit size."""

    mean_ue: Floats
    whitening: Floats  # (gauges, gauges)
    mean_cm: float
    deviation_cm: float

    def inputs(self, strain_ue: Floats) -> Floats:
        return (strain_ue - self.mean_ue) @ self.whitening


@dataclass(frozen=True)
class Network:
    gauges: tuple[str, ...]
    gap_range_cm: tuple[float, float]
    instruments: Instruments
    scaling: Scaling
    posterior: Posterior
    familiarity: Familiarity
    head: HeadGauge
    # By which held-out runs showed the intervals to be too narrow.
    widening: float = 1.0

    def read(self, strain_ue: Floats, rng: np.random.Generator, loaded: bool = True) -> Opinion:
        """Of one reading (gauges,). A gauge that is NaN or exactly zero has given nothing."""
        absent = ~(np.abs(strain_ue) < _ABSURD_UE) | (strain_ue == 0)
        strain_ue = np.where(absent, np.nan, strain_ue)
        spare = int(_MOST_LEFT_OUT_SHARE * len(absent)) - int(absent.sum())
        if spare < 0:
            return Opinion("too_few_gauges", None, absent)
        head_m = self.head.zeroed_m(strain_ue[None])[0]
        if not loaded or abs(head_m) < LOADED_SHARE * self.head.full_head_m:
            return Opinion("no_head", None, absent)
        most_faults = min(spare, _MOST_FAULTS, max(1, len(absent) // _GAUGES_A_FAULT))
        likeness = self.familiarity.screen(strain_ue, absent, most_faults)
        misfit = float(np.sqrt(likeness.distance / np.sum(~likeness.left_out)))
        if self._is_strange(likeness):
            return Opinion("unlike_runs", None, absent, misfit)
        gap = self.belief(likeness.completed(strain_ue, _DRAWS, rng), rng)
        contradicting = tuple(compress(self.gauges, likeness.left_out & ~absent))
        return Opinion("answered", gap, likeness.left_out, misfit, contradicting)

    def unchecked(self, strain_ue: Floats, rng: np.random.Generator) -> GapDistribution:
        """What the bare network makes of a complete reading, however strange."""
        return self.belief(np.tile(strain_ue, (_DRAWS, 1)), rng)

    def belief(self, copies_ue: Floats, rng: np.random.Generator) -> GapDistribution:
        """The mixture of one drawn network's answer to each copy. Below zero counts as zero."""
        scaling = self.scaling
        means, deviations = self.posterior.draw(scaling.inputs(copies_ue), rng)
        means = means.mean() + self.widening * (means - means.mean())
        means_cm = scaling.mean_cm + scaling.deviation_cm * means
        deviations_cm = scaling.deviation_cm * self.widening * deviations
        reach_cm = _REACH_DEVIATIONS * np.minimum(deviations_cm, scaling.deviation_cm)
        edges_cm = np.linspace((means_cm - reach_cm).min(), (means_cm + reach_cm).max(), _CELLS + 1)
        shares = np.diff(ndtr((edges_cm[:, None] - means_cm) / deviations_cm).mean(axis=1))
        edges_cm = np.maximum(edges_cm, 0.0) + 1e-6 * np.arange(len(edges_cm))
        return GapDistribution(edges_cm, shares / shares.sum())

    def _is_strange(self, likeness: Likeness) -> bool:
        farthest = self._farthest[(~likeness.left_out).sum() - 1]
        return bool(likeness.suspicion.max() > 0 or likeness.distance > farthest)

    @cached_property
    def _farthest(self) -> Floats:
        return chdtri(np.arange(len(self.gauges)) + 1, _FALSE_REFUSALS)
