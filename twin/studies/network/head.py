"""The head as the strains show it, so that lockages can be found without water levels."""

import warnings
from dataclasses import dataclass

import numpy as np

from schemas.errors import InputError
from twin.arrays import Flags, Floats, Ints
from twin.studies.network.examples import heads_m
from twin.surrogate.model import full_head_of
from twin.surrogate.runs import Runs

_MOST_GAUGES = 15
# A gauge whose error is this many times that of the third best would add nothing.
_WORST_ERROR_RATIO = 2.5


@dataclass(frozen=True)
class HeadGauge:
    """The median of the heads that the gauges imply, among those that heed little else."""

    full_head_m: float
    columns: Ints
    ue_per_m: Floats

    @classmethod
    def of(cls, runs: Runs, noise_ue: float, among: Flags | None = None) -> "HeadGauge":
        head_m, full_head_m = heads_m(runs.loads), full_head_of(runs.loads)
        ue_per_m = head_m @ runs.strain_ue / (head_m @ head_m)
        misfit_ue2 = np.mean((runs.strain_ue - np.outer(head_m, ue_per_m)) ** 2, axis=0)
        error_m = np.sqrt(misfit_ue2 + noise_ue**2) / np.maximum(np.abs(ue_per_m), 1e-12)
        if among is not None:
            error_m[~among] = np.inf
        if error_m.min() > full_head_m:
            raise InputError(
                f"no gauge's strain under load stands out of {noise_ue:g} µε of noise. Check that "
                "the strains are in microstrain, and the noise."
            )
        best = np.argsort(error_m, kind="stable")[:_MOST_GAUGES]
        worst_m = min(_WORST_ERROR_RATIO * error_m[best[:3]].max(), full_head_m)
        best = best[error_m[best] <= worst_m]
        return cls(full_head_m, best, ue_per_m[best])

    def zeroed_m(self, strain_ue: Floats) -> Floats:
        """For rows of strains that are zero at rest. NaN where these gauges give nothing."""
        return _median(self._heads_m(strain_ue), axis=1)

    def above_least_m(self, strain_ue: Floats) -> Floats:
        """For rows that share unknown offsets: the head above the least among them."""
        own_m = self._heads_m(strain_ue)
        head_m = _median(own_m - _median(own_m, axis=0), axis=1)
        return head_m - np.fmin.reduce(head_m)

    def _heads_m(self, strain_ue: Floats) -> Floats:
        chosen_ue = strain_ue[:, self.columns]
        return (
            np.where(np.isfinite(chosen_ue) & (chosen_ue != 0), chosen_ue, np.nan) / self.ue_per_m
        )


def _median(values: Floats, axis: int) -> Floats:
    if not np.isnan(values).any():
        return np.median(values, axis=axis)
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        return np.nanmedian(values, axis=axis)
