"""Boils a lockage's readings down to one strain per gauge, untouched by spikes."""

from dataclasses import dataclass

import numpy as np

from twin.arrays import Flags, Floats, Ints, median
from twin.diagnosis.lockages import Lockage

# Readings this close in head, as a share of the full head, belong to one plateau.
_PLATEAU_SHARE = 0.02
_SPIKE_DEVIATIONS = 5.0
_MAD_TO_DEVIATION = 1.4826


@dataclass(frozen=True)
class Observation:
    """The strain under load: less the strain at rest, unless the gauges are zeroed."""

    time_ms: int
    loads: Floats  # (4,); a temperature may be NaN
    idle_loads: Floats | None
    strain_ue: Floats  # (gauges,); NaN where a gauge gave no value
    # The variance of `strain_ue` over that of one reading.
    noise_share: Floats
    # Standard deviation of the readings about their plateaus, and its degrees of freedom.
    scatter_ue: Floats
    scatter_freedom: Ints
    reads_zero: Flags
    never_moved: Flags

    @property
    def head_m(self) -> float:
        return float(self.loads[0] - self.loads[1])


@dataclass(frozen=True)
class _Plateau:
    loads: Floats
    strain_ue: Floats
    count: Ints
    squares_ue2: Floats


def observe(lockage: Lockage, full_head_m: float, noise_ue: float) -> Observation:
    spells = [lockage.loaded_rows] + ([] if lockage.idle_rows is None else [lockage.idle_rows])
    plateaus = [
        _average(_steadiest(rows, full_head_m, favour_head=rows is lockage.loaded_rows), noise_ue)
        if len(rows) > 1
        else _lone(rows[0])
        for rows in spells
    ]
    loaded, idle = plateaus[0], None if len(plateaus) == 1 else plateaus[1]
    counts = np.array([plateau.count for plateau in plateaus])
    freedom = np.maximum(counts - 1, 0).sum(axis=0)
    squares_ue2 = loaded.squares_ue2 + (0.0 if idle is None else idle.squares_ue2)
    raw_ue = np.concatenate(spells)[:, 4:]
    highest_ue, lowest_ue = np.fmax.reduce(raw_ue), np.fmin.reduce(raw_ue)
    return Observation(
        time_ms=lockage.time_ms,
        loads=loaded.loads,
        idle_loads=None if idle is None else idle.loads,
        strain_ue=loaded.strain_ue if idle is None else loaded.strain_ue - idle.strain_ue,
        noise_share=(1 / np.maximum(counts, 1)).sum(axis=0),
        scatter_ue=np.sqrt(squares_ue2 / np.maximum(freedom, 1)),
        scatter_freedom=freedom,
        reads_zero=np.any([plateau.strain_ue == 0 for plateau in plateaus], axis=0),
        never_moved=(highest_ue == lowest_ue) & (np.isfinite(raw_ue).sum(axis=0) > 1),
    )


def _lone(row: Floats) -> _Plateau:
    given = np.isfinite(row)
    values = np.where(given, row, np.nan)
    return _Plateau(values[:4], values[4:], given[4:].astype(np.int64), np.zeros(len(row) - 4))


def _steadiest(rows: Floats, full_head_m: float, favour_head: bool) -> Floats:
    """The rows at which the water stood still, since moving water and strain lag each other."""
    heads_m = rows[:, 0] - rows[:, 1]
    apart_m = np.abs(rows[:, :1] - rows[:, 0]) + np.abs(rows[:, 1:2] - rows[:, 1])
    alike = apart_m <= _PLATEAU_SHARE * full_head_m
    worth = heads_m**2 if favour_head else 1 - np.abs(heads_m) / full_head_m
    company = alike[np.argmax(alike.sum(axis=1) * worth)]
    # Centre on the cluster, so that its edge does not take in the foot of the ramp.
    nearest = np.argmin(np.abs(heads_m - median(heads_m[company])) + ~company * full_head_m)
    return rows[alike[nearest]]


def _average(rows: Floats, noise_ue: float) -> _Plateau:
    values = np.where(np.isfinite(rows), rows, np.nan)
    centre = _median(values)
    away_ue = values[:, 4:] - centre[4:]
    # Among fewer than five readings a spike would set its own yardstick.
    spread_ue = _MAD_TO_DEVIATION * _median(np.abs(away_ue)) if len(rows) > 4 else 0.0
    kept = np.abs(away_ue) <= _SPIKE_DEVIATIONS * np.fmax(spread_ue, noise_ue)
    count = kept.sum(axis=0)
    away_ue = np.where(kept, away_ue, 0.0)
    shift_ue = away_ue.sum(axis=0) / np.maximum(count, 1)
    return _Plateau(
        loads=np.concatenate([rows[:, :2].sum(axis=0) / len(rows), centre[2:4]]),
        strain_ue=np.where(count > 0, centre[4:] + shift_ue, np.nan),
        count=count,
        squares_ue2=np.maximum((away_ue**2).sum(axis=0) - count * shift_ue**2, 0.0),
    )


def _median(values: Floats) -> Floats:
    """Of each column, without its NaNs. Many times faster than `nanmedian` on small arrays."""
    ordered = np.sort(values, axis=0)
    count = np.isfinite(values).sum(axis=0)
    columns = np.arange(values.shape[1])
    return (ordered[np.maximum(count - 1, 0) // 2, columns] + ordered[count // 2, columns]) / 2
