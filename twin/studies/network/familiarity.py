"""Whether a reading is like the training runs. A network answers anything, so this asks first.

Over a short stretch of the gap, strain is nearly linear in gap and loads. So the readings of the
runs are described by a mixture with one normal distribution for each stretch. It says how strange
a reading is, which gauge makes it so, and what a gauge that is left out might have read.
"""

from dataclasses import dataclass

import numpy as np

from twin.arrays import Flags, Floats
from twin.studies.network.examples import Instruments
from twin.surrogate.runs import Runs

_STRETCHES = 24
_LEAST_RUNS, _LEAST_GAPS = 24, 4
# The chance that a gauge is at fault in one reading, and then reads anything within its range.
_FAULT_CHANCE = 1e-4
_FAULT_RANGE_DEVIATIONS = 100.0


@dataclass(frozen=True)
class Likeness:
    """One reading, without the gauges that are left out."""

    left_out: Flags
    weights: Floats  # (stretches,)
    # Each stretch's distribution of the gauges that are left out.
    expected_ue: Floats  # (stretches, left out)
    covariance: Floats  # (stretches, left out, left out)
    # The squared distance from the runs, which is chi-squared for a reading like them.
    distance: float
    # The logarithm of the odds that each gauge is at fault.
    suspicion: Floats

    def completed(self, strain_ue: Floats, count: int, rng: np.random.Generator) -> Floats:
        """Copies of the reading, each with its own draw of what is left out."""
        copies = np.tile(strain_ue, (count, 1))
        if self.left_out.any():
            stretch = rng.choice(len(self.weights), count, p=self.weights)
            chance = rng.standard_normal((count, self.left_out.sum(), 1))
            away_ue = (np.linalg.cholesky(self.covariance)[stretch] @ chance)[..., 0]
            copies[:, self.left_out] = self.expected_ue[stretch] + away_ue
        return copies


@dataclass(frozen=True)
class Familiarity:
    means_ue: Floats  # (stretches, gauges)
    precisions: Floats  # (stretches, gauges, gauges)
    log_determinants: Floats  # (stretches,), of the covariances
    fault_range_ue: Floats  # (gauges,)

    @classmethod
    def of(cls, runs: Runs, instruments: Instruments) -> "Familiarity":
        means_ue, covariances = [], []
        for rows in _stretches(runs.gap_cm):
            strain_ue = runs.strain_ue[rows]
            own = np.diag(instruments.variance(strain_ue).mean(axis=0))
            means_ue.append(strain_ue.mean(axis=0))
            covariances.append(np.cov(strain_ue.T) + own)
        deviations_ue = np.sqrt(instruments.variance(runs.strain_ue).mean(axis=0))
        return cls(
            np.array(means_ue),
            np.linalg.inv(np.array(covariances)).astype(float),
            np.linalg.slogdet(np.array(covariances))[1],
            _FAULT_RANGE_DEVIATIONS * deviations_ue,
        )

    def screen(self, strain_ue: Floats, absent: Flags, most_faults: int) -> Likeness:
        """Also leaves out, one by one, up to so many gauges that contradict the others."""
        likeness = self.likeness(strain_ue, absent)
        for _ in range(most_faults):
            if likeness.suspicion.max() < 0:
                break
            left_out = likeness.left_out.copy()
            left_out[np.argmax(likeness.suspicion)] = True
            likeness = self.likeness(strain_ue, left_out)
        return likeness

    def likeness(self, strain_ue: Floats, left_out: Flags) -> Likeness:
        """Conditions each stretch on the gauges that are given, by blocks of its precision."""
        given = ~left_out
        away_ue = np.where(given, strain_ue - self.means_ue, 0.0)
        across = self.precisions[:, left_out]
        covariance = np.linalg.inv(across[:, :, left_out]).astype(float)
        regression = covariance @ across
        away_ue[:, left_out] = -(regression @ away_ue[..., None])[..., 0]
        pulls = (self.precisions @ away_ue[..., None])[..., 0]
        distances = np.sum(pulls * away_ue, axis=1)
        log_determinants = self.log_determinants - np.linalg.slogdet(covariance)[1]
        log_weights = -0.5 * (distances + log_determinants)
        log_weights -= np.logaddexp.reduce(log_weights)

        # Each gauge's density given all the others, from the precision of those that are given.
        own = np.diagonal(self.precisions, axis1=1, axis2=2) - np.sum(across * regression, axis=1)
        own, pulls = own[:, given], pulls[:, given]
        surprise = 0.5 * (pulls**2 / own - np.log(own / (2 * np.pi)))
        suspicion = np.full(len(strain_ue), -np.inf)
        suspicion[given] = np.logaddexp.reduce(log_weights[:, None] + surprise)
        suspicion += np.log(_FAULT_CHANCE / self.fault_range_ue)

        weights = np.exp(log_weights)
        weights /= weights.sum()
        expected_ue = (self.means_ue + away_ue)[:, left_out]
        distance = float(weights @ distances)
        return Likeness(left_out, weights, expected_ue, covariance, distance, suspicion)


def _stretches(gap_cm: Floats) -> list[Flags]:
    """Each overlaps half of the next, and is widened until it has enough runs and gaps."""
    centres_cm, step_cm = np.linspace(gap_cm.min(), gap_cm.max(), _STRETCHES, retstep=True)
    stretches = []
    for centre_cm in centres_cm:
        away_cm = np.abs(gap_cm - centre_cm)
        enough_cm = np.sort(away_cm)[:_LEAST_RUNS][-1], np.unique(away_cm)[:_LEAST_GAPS][-1]
        stretches.append(away_cm <= max(step_cm, *enough_cm))
    return stretches
