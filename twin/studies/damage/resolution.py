"""What the gauges have told of each parameter, and which ones they cannot tell apart."""

from collections.abc import Mapping
from itertools import combinations

import numpy as np
from scipy.stats import rankdata

from schemas.studies.damage import Confounded, Estimate, Fit, Verdict
from twin.studies.damage.fitting import Posterior
from twin.studies.damage.prior import CLOSED_SHARE

# The share of the prior that the 90% interval spans, over the 90% that it spanned at first.
_RESOLVED_BELOW, _UNSEEN_ABOVE = 0.25, 0.8
_CONFOUNDED_ABOVE = 0.5


def describe(posterior: Posterior, truth: Mapping[str, float]) -> Fit:
    drawn = posterior.sample
    varied = [one.name for one in posterior.parameters if not one.is_known]
    low, high = np.quantile(posterior.shares, [0.05, 0.95], axis=0)
    widths = dict(zip(varied, ((high - low) / 0.9).tolist(), strict=True))
    estimates = {}
    for one, values in zip(posterior.parameters, posterior.values.T, strict=True):
        p05, p50, p95 = np.quantile(values, [0.05, 0.5, 0.95]).tolist()
        estimates[one.name] = Estimate(
            mean=float(values.mean()),
            p05=p05,
            p50=p50,
            p95=p95,
            prior=(one.low, one.high),
            share_of_prior=widths.get(one.name),
            verdict=_verdict(widths.get(one.name)),
            truth=truth.get(one.name),
        )
    return Fit(
        parameters=estimates,
        confounded=_confounded(posterior, varied),
        closing_probability=float((posterior.of(CLOSED_SHARE) > 0).mean())
        if CLOSED_SHARE in varied
        else None,
        log_evidence=drawn.log_evidence,
        stages=drawn.stages,
        evaluations=drawn.evaluations,
        mixed=drawn.mixed,
    )


def _verdict(share_of_prior: float | None) -> Verdict:
    if share_of_prior is None:
        return "known"
    if share_of_prior < _RESOLVED_BELOW:
        return "resolved"
    return "unseen" if share_of_prior > _UNSEEN_ABOVE else "weak"


def _confounded(posterior: Posterior, names: list[str]) -> list[Confounded]:
    """By the partial correlation of ranks: of each pair, with all others held fixed.

    Ranks also find a ridge that bends. Holding the others finds three that are seen only as a sum.
    """
    plain = np.atleast_2d(np.corrcoef(rankdata(posterior.sample.shares, axis=0).T))
    precision = np.linalg.inv(np.nan_to_num(plain) + 1e-9 * np.eye(len(names)))
    correlations = -precision / np.sqrt(np.outer(np.diag(precision), np.diag(precision)))
    pairs = [
        Confounded((names[one], names[other]), float(correlations[one, other]))
        for one, other in combinations(range(len(names)), 2)
        if abs(correlations[one, other]) > _CONFOUNDED_ABOVE
    ]
    return sorted(pairs, key=lambda pair: -abs(pair.correlation))
