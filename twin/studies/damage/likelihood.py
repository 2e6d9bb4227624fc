"""The probability of the strains, given the damage.

    strain = model(damage) + noise + an error of each gauge + patterns across the gauges

Noise is new in every lockage. A gauge's error (its gain, and what the model misses there) returns
in each, in proportion to the load, so more lockages do not average it away. The patterns are the
emulator's error, that of the water levels, and the discrepancy of a gap that closes. All but the
damage are Gaussian and are integrated out, by the Woodbury identity.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from twin.arrays import Floats
from twin.studies.damage.closure import STRETCHES, close
from twin.studies.damage.data import AlongGap, Emulator, Strains
from twin.studies.damage.prior import CLOSED_SHARE, MISFIT, NOISE, Parameter, values_at

_EMULATOR_PATTERNS = 6
# The share of the emulator's variance that differs from one lockage to the next, besides.
_FRESH_SHARE = 0.3
_CELLS_AT_ONCE = 100_000


@dataclass(frozen=True)
class Terms:
    """The residuals at some points, and the parts of their covariance."""

    residual_ue: Floats  # (points, lockages, gauges)
    fresh_ue2: Floats  # (points, lockages, gauges)
    lasting_ue2: Floats  # (points, gauges), at the greatest load
    patterns_ue: Floats  # (points, patterns, lockages, gauges)


class Likelihood:
    def __init__(
        self, emulator: Emulator, strains: Strains, parameters: tuple[Parameter, ...]
    ) -> None:
        """The emulator's parameters come first, then the noise, and any misfit or closed share."""
        self.parameters, self._emulator, self._strains = parameters, emulator, strains
        self._column = {one.name: column for column, one in enumerate(parameters)}
        self.present = np.isfinite(strains.strain_ue)
        self._read_ue = read_ue = np.where(self.present, strains.strain_ue, 0.0)
        heads_m = strains.loading.loaded[:, 0] - strains.loading.loaded[:, 1]
        self.load_shares = shares = heads_m / heads_m.max()

        variances, directions = np.linalg.eigh(emulator.error_covariance)
        # A pattern far below the noise costs time, and does as well on the diagonal.
        strong = np.flatnonzero(variances > (0.3 * strains.noise_ue) ** 2)[-_EMULATOR_PATTERNS:]
        roots_ue = (directions[:, strong] * np.sqrt(variances[strong])).T
        own_ue2 = np.diag(emulator.error_covariance)
        self._fresh_ue2 = _FRESH_SHARE * own_ue2
        self._lasting_ue2 = own_ue2 - (roots_ue**2).sum(axis=0)
        self._lasting_ue2 += (strains.gain_error * self._at_greatest_load(read_ue)) ** 2
        patterns = [shares[:, None] * roots_ue[:, None]]
        if strains.level_error_m:
            errors = strains.level_error_m / heads_m * np.sqrt(strains.noise_share.min(axis=1))
            patterns.append(np.diag(errors)[:, :, None] * read_ue)
        self._patterns_ue = np.concatenate(patterns)
        self._gap_effect = self._tabulate_gap() if CLOSED_SHARE in self._column else None
        # The scatter only sharpens the prior of the noise, and so must not count in the evidence.
        noises_ue = parameters[self._column[NOISE]].at(np.linspace(0, 1, 2000))
        self._mean_log_scatter = logsumexp(self._log_scatter(noises_ue)) - np.log(len(noises_ue))

    def __call__(self, shares: Floats) -> Floats:
        values = values_at(self.parameters, shares)
        parts = np.array_split(values, min(len(values), self._pieces(len(values))))
        logs = np.concatenate([self._log_density(self.terms(part)) for part in parts])
        return logs + self._log_scatter(values[:, self._column[NOISE]]) - self._mean_log_scatter

    def terms(self, values: Floats) -> Terms:
        noise = self._column[NOISE]
        residual_ue = self._read_ue - self._emulator.strain_ue(values[:, :noise])
        fresh_ue2 = values[:, noise, None, None] ** 2 * self._strains.noise_share + self._fresh_ue2
        lasting_ue2 = np.tile(self._lasting_ue2, (len(values), 1))
        patterns_ue = np.broadcast_to(self._patterns_ue, (len(values), *self._patterns_ue.shape))
        if MISFIT in self._column:
            lasting_ue2 += values[:, self._column[MISFIT], None] ** 2
        if self._gap_effect is not None:
            closed = values[:, self._column[CLOSED_SHARE]]
            closure = close(self._gap_effect, values[:, 0], closed, self.load_shares)
            residual_ue = residual_ue + closure.taken_back_ue
            lasting_ue2 += self._at_greatest_load(closure.left_over_ue) ** 2
            patterns_ue = np.concatenate([patterns_ue, closure.patterns_ue], axis=1)
        return Terms(residual_ue, fresh_ue2, lasting_ue2, patterns_ue)

    def gauge_misses(self, values: Floats) -> tuple[Floats, Floats]:
        """At one point: what each gauge reads beyond the model, and the deviation expected of that.

        The misfit is left out of the deviation, since a faulty gauge inflates it.
        """
        terms = self.terms(values[None])
        gram = self._gram(terms)[0][0]
        amounts = np.linalg.solve(gram[:-1, :-1], gram[:-1, -1])
        left_ue = terms.residual_ue[0] - np.tensordot(amounts, terms.patterns_ue[0], 1)
        lasting_ue2 = terms.lasting_ue2[0]
        if MISFIT in self._column:
            lasting_ue2 = np.maximum(lasting_ue2 - values[self._column[MISFIT]] ** 2, 0)
        precision = self.load_shares**2 @ (self.present / terms.fresh_ue2[0])
        misses_ue = np.where(self._strains.is_read, self._at_greatest_load(left_ue), np.nan)
        return misses_ue, np.sqrt(lasting_ue2 + 1 / (precision + 1e-12))

    def _log_scatter(self, noise_ue: Floats) -> Floats:
        strains = self._strains
        return -strains.scatter_freedom * (
            np.log(noise_ue) + (strains.scatter_ue / noise_ue) ** 2 / 2
        )

    def _pieces(self, points: int) -> int:
        """Work in pieces that fit the processor's cache."""
        vectors = 1 + len(self._patterns_ue) + STRETCHES * (self._gap_effect is not None)
        return 1 + points * vectors * self.present.size // _CELLS_AT_ONCE

    def _at_greatest_load(self, strain_ue: Floats) -> Floats:
        """(..., gauges): the least-squares factor of the load shares."""
        weights = self.load_shares[:, None] * self.present
        return (strain_ue * weights).sum(axis=-2) / np.maximum(self.load_shares @ weights, 1e-12)

    def _tabulate_gap(self) -> AlongGap:
        """What a gap adds to the strains, with the other damage in the middle of its prior."""
        damage = self.parameters[: self._column[NOISE]]
        gaps_cm = np.linspace(0, max(damage[0].high, 1.0), 200)
        values = np.column_stack([gaps_cm, *(one.at(np.full(200, 0.5)) for one in damage[1:])])
        strain_ue = self._emulator.strain_ue(values)
        return AlongGap(gaps_cm, strain_ue - strain_ue[0], self._emulator.error_covariance)

    def _gram(self, terms: Terms) -> tuple[Floats, Floats]:
        """One plus the products of patterns and residual under the inverse of all other covariance.

        Also the log determinant of that covariance.
        """
        weights = self.present / terms.fresh_ue2
        stiffening = 1 + terms.lasting_ue2 * (self.load_shares**2 @ weights)
        vectors = np.concatenate([terms.patterns_ue, terms.residual_ue[:, None]], axis=1)
        weighted = vectors * weights[:, None]
        lasting = self.load_shares @ weighted
        flat = (*vectors.shape[:2], -1)
        gram = weighted.reshape(flat) @ vectors.reshape(flat).swapaxes(1, 2)
        gram -= (lasting * (terms.lasting_ue2 / stiffening)[:, None]) @ lasting.swapaxes(1, 2)
        log_determinant = (np.log(terms.fresh_ue2) * self.present).sum(axis=(1, 2))
        return gram + np.eye(flat[1]), log_determinant + np.log(stiffening).sum(axis=1)

    def _log_density(self, terms: Terms) -> Floats:
        gram, log_determinant = self._gram(terms)
        pivots = np.diagonal(np.linalg.cholesky(gram), axis1=1, axis2=2)
        log_determinant += 2 * np.log(pivots[:, :-1]).sum(axis=1)
        squares = pivots[:, -1] ** 2 - 1
        return -(squares + log_determinant + self.present.sum() * np.log(2 * np.pi)) / 2
