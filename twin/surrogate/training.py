"""Fits a surrogate to a table of runs, and measures it on runs held out."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from schemas.limits import MAX_FITTED_RUNS
from schemas.surrogate import TrainingReport
from twin.arrays import Floats
from twin.surrogate.assessment import assess, gap_resolution_cm, summarise
from twin.surrogate.calibration import NO_HEAD, calibrate, regime_of
from twin.surrogate.kernel import GAP, Scaling
from twin.surrogate.model import Fit, Surrogate, full_head_of
from twin.surrogate.runs import Runs
from twin.surrogate.screening import screen
from twin.surrogate.tuning import solve_runs, tune
from twin.surrogate.variance import KrigingVariance

# Training grows with the cube of this, and every prediction in proportion.
MOST_RUNS = MAX_FITTED_RUNS
_MOST_SPARE_RUNS = 2000
_MOST_COMPONENTS = 100
_TRUNCATED_SHARE = 0.01  # of the held-out squared error
_LEAST_VARIANCE = 1e-8  # µε²; keeps the error's covariance invertible


@dataclass(frozen=True)
class Training:
    surrogate: Surrogate
    report: TrainingReport


def train(
    runs: Runs, *, seed: int = 0, progress: Callable[[float, str], None] | None = None
) -> Training:
    """`progress` is told the share done and the stage. Raises InputError for an unusable table."""
    tell = progress or (lambda share, stage: None)
    rng = np.random.default_rng(seed)
    distinct, notes = screen(runs)
    fitted, spare = _split(distinct, rng)
    points = Scaling.of(fitted.gap_cm, fitted.loads).points(fitted.gap_cm, fitted.loads)
    mean_ue = fitted.strain_ue.mean(axis=0)
    _, singular_values, components = np.linalg.svd(fitted.strain_ue - mean_ue, full_matrices=False)
    scores = (fitted.strain_ue - mean_ue) @ components.T

    leading = scores[:, :_MOST_COMPONENTS] / singular_values[0]
    kernel = tune(points, leading, rng, lambda share: tell(0.75 * share, "Choosing the kernel"))

    tell(0.75, "Solving")
    precision, weights = solve_runs(kernel.of_runs(points), scores)
    # Holding out the shortest or the longest gap would test extrapolation.
    inner = (fitted.gap_cm > fitted.gap_cm[0]) & (fitted.gap_cm < fitted.gap_cm[-1])
    score_errors = _held_out_errors(fitted.gap_cm, precision, weights)[inner]
    rank = _rank(scores, score_errors)
    kriging_errors_ue = score_errors[:, :rank] @ components[:rank]
    truncated_ue = scores[:, rank:] @ components[rank:]
    truncation_variance = np.mean(truncated_ue**2, axis=0) + _LEAST_VARIANCE

    tell(0.85, "Calibrating on held-out runs")
    variance = KrigingVariance(kernel, points).held_out()[inner, None]
    regimes = regime_of(fitted.loads[inner], full_head_of(fitted.loads))
    factors, fair_factors = calibrate(points[inner, GAP], regimes, kriging_errors_ue**2 / variance)
    fit = Fit(
        gap_cm=fitted.gap_cm,
        loads=fitted.loads,
        parameters=kernel.parameters,
        mean_ue=mean_ue,
        components=components[:rank],
        weights=weights[:, :rank],
        component_errors=np.sqrt(np.mean(score_errors[:, :rank] ** 2 / variance, axis=0)),
        variance_factors=factors,
        truncation_variance=truncation_variance,
    )

    tell(0.93, "Measuring")
    errors_ue = kriging_errors_ue + truncated_ue[inner]
    loaded = regimes == regimes.max()
    surrogate = Surrogate(fit, runs.gauges, np.nan)
    surrogate.gap_resolution_cm = gap_resolution_cm(
        surrogate, fitted[inner][loaded], errors_ue[loaded]
    )
    if len(spare):
        notes.append(f"{len(fitted)} of the {len(distinct)} runs were drawn at random and fitted.")
    if NO_HEAD not in regimes:
        notes.append(
            "Runs near no head are lacking. Gauges with unknown offsets need them: add runs with "
            "equal levels on both faces."
        )
    claimed = variance * fair_factors + truncation_variance
    report = TrainingReport(
        runs=len(runs),
        fitted_runs=len(fitted),
        gauges=len(runs.gauges),
        rank=rank,
        gap_resolution_cm=surrogate.gap_resolution_cm,
        held_out=summarise(errors_ue, claimed, regimes, runs.gauges),
        spare=assess(surrogate, spare) if len(spare) else None,
        notes=notes,
    )
    tell(1.0, "Trained")
    return Training(surrogate, report)


def _split(runs: Runs, rng: np.random.Generator) -> tuple[Runs, Runs]:
    """The runs to fit, and some of the rest. A random draw keeps the emphasis of the table."""
    inputs = np.column_stack([runs.gap_cm, runs.loads, runs.loads[:, 0] - runs.loads[:, 1]])
    priority = rng.random(len(runs))
    priority[inputs.argmin(axis=0)] = priority[inputs.argmax(axis=0)] = -1  # keep the ranges
    order = np.argsort(priority, kind="stable")
    spare = order[MOST_RUNS : MOST_RUNS + _MOST_SPARE_RUNS]
    return runs[np.sort(order[:MOST_RUNS])], runs[np.sort(spare)]


def _held_out_errors(gap_cm: Floats, precision: Floats, weights: Floats) -> Floats:
    """Exactly what refitting without all runs at a run's own gap would get wrong.

    Where every run has its own gap this is leave-one-out. Where runs share gaps, leaving out one
    alone would never test the interpolation between gaps.
    """
    errors = np.empty_like(weights)
    for start, stop in pairwise([*np.unique(gap_cm, return_index=True)[1], len(gap_cm)]):
        same = slice(start, stop)
        errors[same] = np.linalg.solve(precision[same, same], weights[same])
    return errors


def _rank(scores: Floats, score_errors: Floats) -> int:
    """The fewest components whose remainder is small beside the Kriging error."""
    remainder = np.cumsum(np.mean(scores**2, axis=0)[::-1])[::-1]
    needed = remainder > _TRUNCATED_SHARE * np.mean(score_errors**2, axis=0).sum()
    return int(np.clip(needed.sum(), 1, _MOST_COMPONENTS))
