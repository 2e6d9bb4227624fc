"""Finds the gauges that disagree with the rest, before they can pull the filter after them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from twin.arrays import Flags, Floats
from twin.diagnosis import lasting
from twin.diagnosis.belief import Prior
from twin.diagnosis.particles import Particles
from twin.diagnosis.response import Errors, Response
from twin.diagnosis.whitening import whitening

OUTLYING_DEVIATIONS = 4.5
# A strain this many times its uncertainty cannot pass for no strain.
_CLEAR_DEVIATIONS = 4.0
# In the search for the gap, a gauge's vote is capped at this many units of log-likelihood, and
# the prior's at one and a half times it. So one gauge cannot claim a jump, and two can.
_VOTE = 8.0
_PRIOR_VOTE = 1.5 * _VOTE
# The search finds the gap only to about this.
_SEARCH_ERROR_CM = 3.0


@dataclass(frozen=True)
class Screening:
    """An observation beside the model, at the gap that most gauges agree on."""

    cell: int
    # The prior's particles, with their lasting errors brought up to this time and gap.
    particles: Particles
    noise_covariance: Floats
    expected_ue: Floats
    clear_signal: Flags
    # Each gauge's residual in standard deviations.
    scores: Floats

    @cached_property
    def outlying(self) -> Flags:
        return np.abs(self.scores) > OUTLYING_DEVIATIONS


@dataclass(frozen=True)
class _Expectation:
    particles: Particles
    noise_covariance: Floats
    strain_ue: Floats  # (cells, gauges), with the lasting errors as far as they are known
    covariance: Floats  # of the residuals


def screen(
    prior: Prior,
    observed_ue: Floats,
    response: Response,
    noise_ue2: Floats,
    trusted: Flags,
    gain_error: float,
) -> Screening:
    forecast = prior.particles.weights @ prior.transition
    before = int(np.argmax(forecast))

    def expect(cell: int, errors: Errors) -> _Expectation:
        moved_cm = max(abs(cell - before) - _SEARCH_ERROR_CM, 0)
        particles = lasting.age_errors(
            prior.particles, prior.years, moved_cm, gain_error, errors.repeating
        )
        mean, covariance = particles.pooled_errors()
        gain, model_error_ue = mean.reshape(2, -1)
        effect = lasting.error_effect(response.strain_ue[cell])
        noise = errors.fresh + np.diag(noise_ue2)
        strain_ue = response.strain_ue * (1 + gain) + model_error_ue
        return _Expectation(particles, noise, strain_ue, effect @ covariance @ effect.T + noise)

    expected = expect(before, response.errors(before))
    # What is known of a gain holds only for the strain at which it was learned.
    unlearned_ue2: Floats | float = 0.0
    if gain_error:
        unlearned_ue2 = (gain_error * (expected.strain_ue - expected.strain_ue[before])) ** 2
    # An infinite variance takes a gauge's vote away, at less cost than picking out the others.
    variances_ue2 = np.where(trusted, expected.covariance.diagonal(), np.inf) + unlearned_ue2
    cell = likeliest_cell(
        np.where(trusted, observed_ue, 0.0) - expected.strain_ue, variances_ue2, forecast
    )
    if abs(cell - before) > _SEARCH_ERROR_CM:
        expected = expect(cell, response.errors(cell))

    expected_ue = expected.strain_ue[cell]
    slope = _SEARCH_ERROR_CM * response.slope_ue_per_cm(cell)
    covariance = expected.covariance + np.outer(slope, slope)
    return Screening(
        cell=cell,
        particles=expected.particles,
        noise_covariance=expected.noise_covariance,
        expected_ue=expected_ue,
        clear_signal=np.abs(expected_ue) > _CLEAR_DEVIATIONS * np.sqrt(np.diag(covariance)),
        scores=deviations(
            np.where(np.isnan(observed_ue), 0.0, observed_ue - expected_ue), covariance, trusted
        ),
    )


def likeliest_cell(residuals_ue: Floats, variances_ue2: Floats, prior: Floats) -> int:
    """The gap that most gauges agree on. Residuals are (cells, gauges)."""
    squares = residuals_ue**2
    squares /= variances_ue2
    objection = squares.clip(None, 2 * _VOTE, out=squares) @ np.full(squares.shape[1], 0.5)
    return int(np.argmin(objection + np.minimum(np.log(prior.max() / prior), _PRIOR_VOTE)))


def deviations(residuals_ue: Floats, covariance_ue2: Floats, trusted: Flags) -> Floats:
    """Each gauge's residual in standard deviations, given the trusted gauges that fit.

    Outliers are withdrawn one at a time, worst first, so that they cannot accuse their neighbours.
    """
    judges = np.flatnonzero(trusted)
    scores = np.zeros(len(residuals_ue))
    whiten = whitening(covariance_ue2[judges][:, judges])
    precision = whiten @ whiten.T
    while len(judges):
        scores[judges] = precision @ residuals_ue[judges] / np.sqrt(np.diag(precision))
        worst = int(np.argmax(np.abs(scores[judges])))
        if abs(scores[judges[worst]]) <= OUTLYING_DEVIATIONS:
            break
        rest = np.arange(len(judges)) != worst
        precision -= np.outer(precision[worst], precision[worst]) / precision[worst, worst]
        judges, precision = judges[rest], precision[np.ix_(rest, rest)]

    if len(judges) == len(scores):
        return scores
    others = np.delete(np.arange(len(scores)), judges)
    cross = covariance_ue2[np.ix_(others, judges)]
    unexplained_ue = residuals_ue[others] - cross @ (precision @ residuals_ue[judges])
    variances_ue2 = covariance_ue2[others, others] - ((cross @ precision) * cross).sum(axis=1)
    scores[others] = unexplained_ue / np.sqrt(variances_ue2)
    return scores
