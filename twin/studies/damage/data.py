"""The strains that a study explains, and what it asks of a model of the gate."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from twin.arrays import Flags, Floats, Ints
from twin.studies.damage.prior import Parameter
from twin.studies.damage.sampler import Map, Progress


@dataclass(frozen=True)
class Loading:
    """The loads of each lockage. Gauges that are not zeroed give only the change from idle."""

    loaded: Floats  # (lockages, 4)
    idle: Floats | None

    @property
    def rows(self) -> Floats:
        return self.loaded if self.idle is None else np.vstack([self.loaded, self.idle])

    def as_read(self, by_row: Floats) -> Floats:
        """(..., lockages, n) from (..., rows, n)."""
        count = len(self.loaded)
        return by_row if self.idle is None else by_row[..., :count, :] - by_row[..., count:, :]


@dataclass(frozen=True)
class Strains:
    loading: Loading
    gauges: tuple[str, ...]
    strain_ue: Floats  # (lockages, gauges); NaN where there is none
    # The variance of each strain over that of one reading.
    noise_share: Floats
    # What the settings expect of one reading.
    noise_ue: float
    gain_error: float = 0.0
    level_error_m: float = 0.0
    # How single readings scatter while the water stands still, and its degrees of freedom.
    scatter_ue: float = 0.0
    scatter_freedom: int = 0

    @property
    def is_read(self) -> Flags:
        """(gauges,)."""
        return np.asarray(np.isfinite(self.strain_ue).any(axis=0))

    @property
    def typical_ue(self) -> float:
        """The RMS strain, which a few wild gauges do not move."""
        sizes_ue = np.abs(self.strain_ue[np.isfinite(self.strain_ue)])
        return float(np.sqrt(np.mean(np.minimum(sizes_ue, np.quantile(sizes_ue, 0.8)) ** 2)))

    def without(self, gauges: Sequence[int]) -> "Strains":
        strain_ue = self.strain_ue.copy()
        strain_ue[:, list(gauges)] = np.nan
        return replace(self, strain_ue=strain_ue)


class Emulator(Protocol):
    """A model under the loads of some lockages, fast enough for a million evaluations."""

    # (gauges, gauges): of the emulator against its model, in one lockage.
    error_covariance: Floats

    def strain_ue(self, values: Floats) -> Floats:
        """(points, lockages, gauges) for values (points, parameters)."""


class Model(Protocol):
    """A gate's strains as a function of its damage and its loads."""

    gauges: tuple[str, ...]
    # The gap first, each with the range for which the model holds.
    parameters: tuple[Parameter, ...]
    # The parameter that is the gap's depth, if there is one.
    depth: Parameter | None
    # (runs, 4): loads for which the model is known to hold.
    loads: Floats

    def under(self, loading: Loading, map_: Map, progress: Progress) -> Emulator: ...


def between_nodes(nodes: Floats, values: Floats) -> tuple[Ints, Floats]:
    """For linear interpolation: the node below each value, and the weight of the next."""
    position = np.interp(values, nodes, np.arange(len(nodes)))
    below = np.minimum(position.astype(int), len(nodes) - 2)
    return below, position - below


@dataclass
class AlongGap:
    """An emulator that knows the gap alone."""

    gaps_cm: Floats
    table_ue: Floats  # (gaps, lockages, gauges)
    error_covariance: Floats

    def strain_ue(self, values: Floats) -> Floats:
        below, weight = between_nodes(self.gaps_cm, values[:, 0])
        low_ue = self.table_ue[below]
        return low_ue + weight[:, None, None] * (self.table_ue[below + 1] - low_ue)
