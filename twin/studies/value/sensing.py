"""What real gauges would read in a lockage, and the gap that one such reading suggests.

The twin's filter takes milliseconds for a lockage, and a study needs a million lockages. This
stand-in weighs each reading by itself on a grid of gaps. The readings have the errors that do not
average out: each gauge's gain, a gain that all share, and a model that is wrong.
"""

from dataclasses import dataclass

import numpy as np

from schemas.settings import GateSettings
from twin.arrays import Floats, Ints
from twin.diagnosis.lasting import unknown_errors
from twin.diagnosis.response import LEVEL_ERROR_M
from twin.gate import gain_error_of
from twin.ratings import scale_of
from twin.surrogate.calibration import FULL_HEAD, regime_of
from twin.surrogate.model import Surrogate

_CELLS = 192
# Besides its share of what the gap changes, the model errs by that share of this much strain, as
# a multiple of the gauges' RMS. A gauge that the gap hardly moves is then not taken for exact.
_LEAST_CHANGE = 0.2
_READINGS_AT_ONCE = 512


@dataclass(frozen=True)
class Sensing:
    gaps_cm: Floats  # (cells,), evenly from zero to the failure gap
    strain_ue: Floats  # (cells, gauges), as modelled
    model_error_ue: Floats  # (cells, gauges): a standard deviation, as are all that follow
    noise_ue: float
    gain_error: float
    common_gain_error: float
    level_error: float  # as a share of the strain

    @classmethod
    def of(cls, surrogate: Surrogate, settings: GateSettings, model_error: float) -> "Sensing":
        gaps_cm = np.linspace(0.0, scale_of(settings).failure_gap_cm, _CELLS)
        loads = usual_lockage(surrogate, settings.zeroed)
        loaded_ue, *idle_ue = (surrogate.strain_along_gap(row, gaps_cm) for row in loads)
        strain_ue, case = loaded_ue - sum(idle_ue), surrogate.under(loads)
        fit_ue2 = np.array([case.error_covariance(gap_cm).diagonal() for gap_cm in gaps_cm])
        fit_ue2 += len(loads) * surrogate.truncation_variance
        change_ue2 = (strain_ue - strain_ue[0]) ** 2 + _LEAST_CHANGE**2 * np.mean(strain_ue**2)
        gain_error = gain_error_of(settings)
        return cls(
            gaps_cm=gaps_cm,
            strain_ue=strain_ue,
            model_error_ue=np.sqrt(model_error**2 * change_ue2 + fit_ue2),
            noise_ue=settings.noise_ue,
            gain_error=gain_error,
            common_gain_error=float(np.sqrt(unknown_errors(2, gain_error)[0, 1])),
            level_error=LEVEL_ERROR_M / float(loads[0, 0] - loads[0, 1]),
        )

    def read(self, gaps_cm: Floats, lives: Ints, gauges: Ints, rng: np.random.Generator) -> Floats:
        """(readings, gauges). Readings of one life share their gains and the model's error."""
        _, lives = np.unique(lives, return_inverse=True)
        count = lives.max(initial=0) + 1
        own, first, second = rng.standard_normal((3, count, len(gauges)))
        gains = 1 + self.gain_error * own + self.common_gain_error * rng.standard_normal((count, 1))
        # The model's error changes smoothly with the gap, and is forgotten in half a life.
        turn = np.pi * gaps_cm[:, np.newaxis] / self.gaps_cm[-1]
        wrong = first[lives] * np.cos(turn) + second[lives] * np.sin(turn)
        strain_ue = self._at(self.strain_ue[:, gauges], gaps_cm)
        strain_ue += wrong * self._at(self.model_error_ue[:, gauges], gaps_cm)
        strain_ue *= gains[lives] + self.level_error * rng.standard_normal((len(lives), 1))
        return np.asarray(strain_ue + self.noise_ue * rng.standard_normal(strain_ue.shape))

    def estimate(self, read_ue: Floats, gauges: Ints) -> Floats:
        """The posterior mean of the gap for each reading, if every gap is equally likely."""
        strain_ue = self.strain_ue[:, gauges]
        precision = 1 / (
            self.noise_ue**2
            + (self.gain_error * strain_ue) ** 2
            + self.model_error_ue[:, gauges] ** 2
            # The true gap lies anywhere within its cell.
            + np.gradient(strain_ue, axis=0) ** 2 / 12
        )
        # The shared gain adds one rank to the covariance, which Sherman and Morrison invert.
        shared = self.common_gain_error**2 + self.level_error**2
        weighted = precision * strain_ue
        energy = (weighted * strain_ue).sum(axis=1)
        constant = np.log(precision).sum(axis=1) - np.log1p(shared * energy) - energy
        plain = np.vstack([-precision.T, 2 * weighted.T, constant]) / 2
        along = np.vstack([weighted.T, -energy]) * np.sqrt(shared / (1 + shared * energy) / 2)
        moments = np.column_stack([self.gaps_cm, np.ones_like(self.gaps_cm)]).astype(np.float32)

        terms = np.column_stack([read_ue**2, read_ue, np.ones(len(read_ue))])
        estimates_cm = np.empty(len(terms))
        for start in range(0, len(terms), _READINGS_AT_ONCE):
            rows = slice(start, start + _READINGS_AT_ONCE)
            logs = terms[rows] @ plain + (terms[rows, len(gauges) :] @ along) ** 2
            logs -= logs.max(axis=1, keepdims=True)
            # The floor only keeps the sums clear of slow subnormal numbers.
            total_cm, total = (np.exp(np.maximum(logs.astype(np.float32), -60)) @ moments).T
            estimates_cm[rows] = total_cm / total
        return estimates_cm

    def estimate_without(self, read_ue: Floats, gauges: Ints, lost: Ints) -> Floats:
        """Each reading lacks the gauge in the column `lost`, unless that is the only one."""
        if len(gauges) == 1:
            return self.estimate(read_ue, gauges)
        estimates_cm = np.empty(len(read_ue))
        for column in np.unique(lost):
            rows, kept = lost == column, np.arange(len(gauges)) != column
            estimates_cm[rows] = self.estimate(read_ue[rows][:, kept], gauges[kept])
        return estimates_cm

    def _at(self, table: Floats, gaps_cm: Floats) -> Floats:
        position = gaps_cm / self.gaps_cm[1]
        lower = np.minimum(position.astype(int), len(table) - 2)
        steps = np.diff(table, axis=0)
        return np.asarray(table[lower] + (position - lower)[:, np.newaxis] * steps[lower])


def usual_lockage(surrogate: Surrogate, zeroed: bool) -> Floats:
    """The loads at the runs' usual full head and, for gauges with offsets, those at rest."""
    runs = surrogate.fit.loads
    loaded = np.median(runs[regime_of(runs, surrogate.full_head_m) == FULL_HEAD], axis=0)
    if zeroed:
        return np.asarray(loaded[np.newaxis])
    # A lower gate rests at the tailwater and an upper one at the pool: the runs tell which.
    rests = [np.r_[level_m, level_m, loaded[2:]] for level_m in (loaded[1], loaded[0])]
    return np.array([loaded, min(rests, key=lambda rest: len(surrogate.outside(rest)))])
