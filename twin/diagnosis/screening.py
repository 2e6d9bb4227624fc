"""Finds the gauges that disagree with the rest, before they can pull the filter after them."""

import numpy as np

from twin.arrays import Flags, Floats

OUTLYING_DEVIATIONS = 4.5
# In the search for the gap, a gauge's vote is capped at this many units of log-likelihood, and
# the prior's at one and a half times it. So one gauge cannot claim a jump, and two can.
_VOTE = 8.0
_PRIOR_VOTE = 1.5 * _VOTE


def likeliest_cell(residuals_ue: Floats, variances_ue2: Floats, prior: Floats) -> int:
    """The gap that most gauges agree on. Residuals are (cells, gauges)."""
    objection = np.minimum(residuals_ue**2 / (2 * variances_ue2), _VOTE).sum(axis=1)
    return int(np.argmin(objection + np.minimum(np.log(prior.max() / prior), _PRIOR_VOTE)))


def deviations(residuals_ue: Floats, covariance_ue2: Floats, trusted: Flags) -> Floats:
    """Each gauge's residual in standard deviations, given the trusted gauges that fit.

    Outliers are withdrawn one at a time, worst first, so that they cannot accuse their neighbours.
    """
    judges = np.flatnonzero(trusted)
    scores = np.zeros(len(residuals_ue))
    precision = np.linalg.inv(covariance_ue2[np.ix_(judges, judges)])
    while len(judges):
        scores[judges] = precision @ residuals_ue[judges] / np.sqrt(np.diag(precision))
        worst = int(np.argmax(np.abs(scores[judges])))
        if abs(scores[judges[worst]]) <= OUTLYING_DEVIATIONS:
            break
        rest = np.arange(len(judges)) != worst
        precision -= np.outer(precision[worst], precision[worst]) / precision[worst, worst]
        judges, precision = judges[rest], precision[np.ix_(rest, rest)]

    others = np.setdiff1d(np.arange(len(scores)), judges, assume_unique=True)
    cross = covariance_ue2[np.ix_(others, judges)]
    unexplained_ue = residuals_ue[others] - cross @ (precision @ residuals_ue[judges])
    variances_ue2 = covariance_ue2[others, others] - ((cross @ precision) * cross).sum(axis=1)
    scores[others] = unexplained_ue / np.sqrt(variances_ue2)
    return scores
