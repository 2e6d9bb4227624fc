"""How well a surrogate predicts runs that it has not seen, and whether it knows."""

import numpy as np
from scipy.special import ndtri

from schemas.errors import InputError
from schemas.surrogate import Accuracy, GaugeAccuracy, RegimeAccuracy
from twin.arrays import Flags, Floats, Ints
from twin.surrogate.calibration import BETWEEN, FULL_HEAD, NO_HEAD, regime_of
from twin.surrogate.kernel import MARGIN
from twin.surrogate.model import Surrogate
from twin.surrogate.runs import Runs

_BAND = ndtri(0.95)
_LEAST_COVERAGE, _MOST_COVERAGE = 0.85, 0.97
_LEAST_RUNS_TO_JUDGE = 30
_WORST_GAUGES = 5
_SLOPE_STEP = 0.01  # of the range of gaps
_INSENSITIVE = 0.1  # of the slope of a sensitive run


def with_gauges(runs: Runs, gauges: tuple[str, ...]) -> Runs:
    """The same runs with just these gauges, in this order."""
    if missing := [gauge for gauge in gauges if gauge not in runs.gauges]:
        raise InputError(
            f"the table lacks {len(missing)} of the surrogate's gauges, such as {missing[0]!r}. "
            "Give runs of the same model, with the same column names."
        )
    columns = [runs.gauges.index(gauge) for gauge in gauges]
    return Runs(runs.gap_cm, runs.loads, runs.strain_ue[:, columns], gauges)


def runs_outside(surrogate: Surrogate, runs: Runs) -> int:
    low_cm, high_cm = surrogate.gap_range_cm
    slack_cm = MARGIN * (high_cm - low_cm)
    return sum(
        not low_cm - slack_cm <= gap_cm <= high_cm + slack_cm or bool(surrogate.outside(loads))
        for gap_cm, loads in zip(runs.gap_cm, runs.loads, strict=True)
    )


def runs_repeated(surrogate: Surrogate, runs: Runs) -> int:
    fitted = set(map(tuple, np.column_stack([surrogate.fit.gap_cm, surrogate.fit.loads])))
    return sum(tuple(run) in fitted for run in np.column_stack([runs.gap_cm, runs.loads]))


def assess(surrogate: Surrogate, runs: Runs) -> Accuracy:
    """Accuracy on another table of the same gate, whose gauges may be in any order."""
    strain_ue = with_gauges(runs, surrogate.gauges).strain_ue
    errors_ue = strain_ue - surrogate.predict(runs.gap_cm, runs.loads)
    roots = map(surrogate.error_root, runs.gap_cm, runs.loads)
    variance = np.array([(root**2).sum(axis=1) for root in roots]) + surrogate.truncation_variance
    regimes = regime_of(runs.loads, surrogate.full_head_m)
    return summarise(errors_ue, variance, regimes, surrogate.gauges)


def summarise(
    errors_ue: Floats, variance: Floats, regimes: Ints, gauges: tuple[str, ...]
) -> Accuracy:
    """Of errors (runs, gauges), and the variance that was claimed for each."""
    covered = np.abs(errors_ue) <= _BAND * np.sqrt(variance)

    def among(rows: Flags) -> RegimeAccuracy:
        return RegimeAccuracy(
            runs=int(rows.sum()),
            rmse_ue=float(np.sqrt(np.mean(errors_ue[rows] ** 2))),
            largest_ue=float(np.abs(errors_ue[rows]).max()),
            coverage=float(covered[rows].mean()),
        )

    overall = among(np.ones(len(regimes), dtype=bool))
    parts = {regime: among(regimes == regime) for regime in np.unique(regimes).tolist()}
    judged = [overall, *(part for part in parts.values() if part.runs >= _LEAST_RUNS_TO_JUDGE)]
    calibration = "cautious" if overall.coverage > _MOST_COVERAGE else "calibrated"
    if any(part.coverage < _LEAST_COVERAGE for part in judged):
        calibration = "overconfident"
    by_gauge = np.sqrt(np.mean(errors_ue**2, axis=0))
    worst = np.argsort(-by_gauge, kind="stable")[:_WORST_GAUGES]
    return Accuracy(
        overall=overall,
        full_head=parts.get(FULL_HEAD),
        between=parts.get(BETWEEN),
        no_head=parts.get(NO_HEAD),
        worst_gauges=[GaugeAccuracy(gauges[column], float(by_gauge[column])) for column in worst],
        calibration=calibration,
    )


def gap_resolution_cm(surrogate: Surrogate, runs: Runs, errors_ue: Floats) -> float:
    """The RMS shift of the least-squares gap that these runs' held-out errors would cause.

    Runs at which no gauge follows the gap are left out: there the likelihood is flat, and says so.
    """
    low_cm, high_cm = surrogate.gap_range_cm
    step_cm = _SLOPE_STEP * (high_cm - low_cm)
    above, below = (surrogate.predict(runs.gap_cm + s, runs.loads) for s in (step_cm, -step_cm))
    slopes = (above - below) / (2 * step_cm)
    steepness = np.linalg.norm(slopes, axis=1)
    sensitive = steepness > _INSENSITIVE * np.quantile(steepness, 0.75)
    if not sensitive.any():
        return high_cm - low_cm
    shifts_cm = (slopes * errors_ue).sum(axis=1)[sensitive] / steepness[sensitive] ** 2
    return min(float(np.sqrt(np.mean(shifts_cm**2))), high_cm - low_cm)
