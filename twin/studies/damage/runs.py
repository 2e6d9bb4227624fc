"""Kriging on a table of runs that has further inputs besides the gap and the loads.

It extends the surrogate's covariance. Each of that one's terms in the loads comes four times:

    alone,   × M(gap),   × M(inputs),   × M(gap) M'(inputs)

where each M is a Matérn correlation, with a length for every input. So a prestress can add a strain
of its own, a loss of thickness can scale that of the water, and a depth can alter the gap's.
"""

import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import cho_solve, cholesky, solve_triangular
from scipy.optimize import minimize
from scipy.spatial.distance import cdist
from scipy.stats import qmc

from schemas.errors import InputError
from twin.arrays import Floats
from twin.studies.damage.data import Loading
from twin.studies.damage.prior import CLOSED_SHARE, MISFIT, NOISE, Parameter, values_at
from twin.studies.damage.sampler import Map, Progress
from twin.studies.damage.surrogate import gap_parameter
from twin.surrogate.kernel import GAP, LENGTHS, TERMS, LoadTerms, Matern, Scaling
from twin.surrogate.model import full_head_of
from twin.surrogate.runs import Runs
from twin.surrogate.screening import LEAST_GAPS, LEAST_RUNS
from twin.surrogate.tuning import solve_runs

MOST_INPUTS = 12
_RUNS_AN_INPUT = 10
_MOST_RUNS, _TUNED_RUNS = 2000, 400
_EVALUATIONS = 80
_FACTORS = 4
_FURTHER = 5  # the first column of a point that is a further input
_POINTS_FOR_THE_ERROR = 64
# Not the depth of a pit, of a girder or of the water.
_DEPTH = re.compile(r"(gap[ _]?)?depth[ _]*[(\[]?(mm|cm|m|in|inch|inches)?[)\]]?", re.IGNORECASE)


class _Kernel:
    """The covariance, up to a scale, for one vector of log settings."""

    def __init__(self, settings: Floats) -> None:
        values = np.exp(settings)
        amplitudes_end = LENGTHS + _FACTORS * TERMS
        self.lengths = values[:LENGTHS]
        self.amplitudes = values[LENGTHS:amplitudes_end].reshape(_FACTORS, TERMS)
        self.input_lengths = values[amplitudes_end:-1].reshape(2, -1)
        self.nugget = values[-1]

    def materns(self, a: Floats, b: Floats) -> list[Matern]:
        by_input = [
            Matern(cdist(a[:, _FURTHER:] / lengths, b[:, _FURTHER:] / lengths))
            for lengths in self.input_lengths
        ]
        return [Matern((a[:, None, GAP] - b[:, GAP]) / self.lengths[0]), *by_input]

    def of_damage(self, a: Floats, b: Floats) -> Floats:
        """(factors, a, b)."""
        gap, alone, with_gap = (matern.value for matern in self.materns(a, b))
        return np.array([np.ones_like(gap), gap, alone, gap * with_gap])

    def of_loads(self, a: Floats, b: Floats) -> Floats:
        """(factors, a, b)."""
        return np.tensordot(self.amplitudes, LoadTerms(self.lengths, a[:, None], b).values, 1)

    def of_runs(self, points: Floats) -> Floats:
        parts = np.array_split(points, 1 + len(points) // 40)
        rows = [(self.of_damage(a, points) * self.of_loads(a, points)).sum(axis=0) for a in parts]
        return np.vstack(rows) + self.nugget * np.eye(len(points))


def misfit(settings: Floats, points: Floats, scores: Floats) -> tuple[float, Floats]:
    """The negative log likelihood with its scale profiled out, and its gradient."""
    kernel, count = _Kernel(settings), len(points)
    terms = LoadTerms(kernel.lengths, points[:, None], points)
    loads = np.tensordot(kernel.amplitudes, terms.values, 1)
    gap, alone, with_gap = kernel.materns(points, points)
    damage = np.array([np.ones((count, count)), gap.value, alone.value, gap.value * with_gap.value])
    covariance = (loads * damage).sum(axis=0) + kernel.nugget * np.eye(count)
    factor = cholesky(covariance, lower=True)
    precision = cho_solve((factor, True), np.eye(count))
    weights = precision @ scores
    energy = np.vdot(weights, scores)

    slope = (precision - count * (weights @ weights.T) / energy) / 2
    by_loads = slope * damage
    squares = np.array([np.subtract.outer(one, one).ravel() ** 2 for one in points.T[_FURTHER:]])
    by_distance = [slope * loads[2] * alone.rate(), by_loads[1] * loads[3] * with_gap.rate()]
    gradient: list[ArrayLike] = [
        [np.vdot(slope * (loads[1] + loads[3] * with_gap.value), gap.slope())],
        terms.length_gradient(np.tensordot(kernel.amplitudes.T, by_loads, 1)),
        kernel.amplitudes * (by_loads.reshape(_FACTORS, -1) @ terms.values.reshape(TERMS, -1).T),
        np.reshape(by_distance, (2, -1)) @ squares.T / kernel.input_lengths**2,
        [kernel.nugget * np.trace(slope)],
    ]
    value = count / 2 * np.log(energy) + np.log(np.diag(factor)).sum()
    return float(value), np.concatenate([np.ravel(part) for part in gradient])


def first_settings(inputs: int) -> Floats:
    amplitudes = np.repeat([-1.0, -3.0, -3.0, -6.0], TERMS)
    lengths = np.log([0.2, 1, 0.4, 0.4, 1, 1, 2, 2])
    return np.concatenate([lengths, amplitudes, np.full(2 * inputs, 1.0), [-11.0]])


def _tune(points: Floats, scores: Floats, progress: Progress) -> _Kernel:
    inputs, evaluations = points.shape[1] - _FURTHER, 0

    def objective(settings: Floats) -> tuple[float, Floats]:
        nonlocal evaluations
        evaluations += 1
        progress(min(evaluations / _EVALUATIONS, 1.0))
        value, gradient = misfit(settings, points, scores)
        return 10 * value / len(points), 10 * gradient / len(points)

    # The least nugget is far above the rounding of the largest amplitude.
    bounds = [(-4.0, 3.0)] * LENGTHS + [(-22.0, 5.0)] * (_FACTORS * TERMS)
    bounds += [(-2.5, 6.0)] * (2 * inputs) + [(-18.0, 2.0)]
    options = {"maxfun": _EVALUATIONS, "maxcor": 30, "ftol": 1e-6}
    start = first_settings(inputs)
    return _Kernel(minimize(objective, start, jac=True, bounds=bounds, options=options).x)


def _parameter(name: str, values: Floats) -> Parameter:
    """An input whose runs are spread by factors is treated in its logarithm."""
    low, middle, high = np.quantile(values, [0, 0.5, 1]).tolist()
    by_factors = high > 8 * low > 0 and middle < (np.sqrt(low * high) + (low + high) / 2) / 2
    return Parameter(name, low, high, "log" if by_factors else "uniform")


def _refuse_if_unusable(runs: Runs, names: tuple[str, ...], inputs: Floats) -> None:
    if len(names) > MOST_INPUTS:
        raise InputError(f"there are {len(names)} further inputs. Vary at most {MOST_INPUTS}.")
    if taken := sorted({NOISE, MISFIT, CLOSED_SHARE}.intersection(names)):
        raise InputError(f"the study has a parameter {taken[0]} of its own. Rename the column.")
    distinct = len(np.unique(np.column_stack([runs.gap_cm, runs.loads, inputs]), axis=0))
    if distinct < (least := LEAST_RUNS + _RUNS_AN_INPUT * len(names)):
        raise InputError(
            f"the table has {distinct} distinct runs, and these inputs need at least {least}. "
            "Add runs; a few hundred are better."
        )
    if len(np.unique(runs.gap_cm)) < LEAST_GAPS or runs.gap_cm.min() < 0:
        raise InputError(f"gap_cm needs at least {LEAST_GAPS} values, from 0 up. Add such runs.")
    if full_head_of(runs.loads) <= 0 or not np.ptp(runs.strain_ue, axis=0).any():
        raise InputError("no run has both head and strain. Check the levels and the gauges.")


class RunsModel:
    def __init__(
        self, runs: Runs, names: tuple[str, ...], inputs: Floats, progress: Progress
    ) -> None:
        """`inputs` is (runs, names). Raises InputError for an unusable table."""
        _refuse_if_unusable(runs, names, inputs)
        self.gauges, self.loads = runs.gauges, runs.loads
        self.parameters: tuple[Parameter, ...] = (
            gap_parameter(float(runs.gap_cm.min()), float(runs.gap_cm.max())),
            *map(_parameter, names, inputs.T),
        )
        self.depth = next((one for one in self.parameters if _DEPTH.fullmatch(one.name)), None)
        self._scaling = Scaling.of(runs.gap_cm, runs.loads)

        # The same table gives the same model, whatever the study's seed.
        kept = np.random.default_rng(0).permutation(len(runs))[:_MOST_RUNS]
        points = self.points(np.column_stack([runs.gap_cm, inputs])[kept], runs.loads[kept])
        self._mean_ue = runs.strain_ue.mean(axis=0)
        centred_ue = runs.strain_ue[kept] - self._mean_ue
        tuned = slice(_TUNED_RUNS)
        scores = centred_ue[tuned] / np.linalg.norm(centred_ue[tuned])
        self._kernel = _tune(points[tuned], scores, lambda share: progress(0.9 * share))
        self._runs, self._covariance = points, self._kernel.of_runs(points)
        precision, self._weights = solve_runs(self._covariance, centred_ue)
        # Each run's error when it is left out, over the deviation that Kriging claims for it.
        held_out = self._weights / np.sqrt(np.diag(precision))[:, None]
        self._unit_error_covariance = held_out.T @ held_out / len(held_out)
        progress(1.0)

    def points(self, values: Floats, loads: Floats) -> Floats:
        further = [
            np.log(column / one.low) / np.log(one.high / one.low)
            if one.spread == "log"
            else (column - one.low) / (one.high - one.low or 1.0)
            for one, column in zip(self.parameters[1:], values.T[1:], strict=True)
        ]
        return np.column_stack([self._scaling.points(values[:, 0], loads), *further])

    def correlations(self, values: Floats) -> Floats:
        """(factors, points, runs)."""
        return self._kernel.of_damage(self.points(values, np.zeros((len(values), 4))), self._runs)

    def under(self, loading: Loading, map_: Map, progress: Progress) -> "RunsEmulator":
        rows = self._scaling.points(np.zeros(len(loading.rows)), loading.rows)
        to_runs = loading.as_read(self._kernel.of_loads(rows, self._runs))
        own = loading.as_read(loading.as_read(self._kernel.of_loads(rows, rows)).swapaxes(1, 2))

        # Kriging's variance over the whole prior shows where the table is thin.
        varied = sum(not one.is_known for one in self.parameters)
        shares = qmc.Halton(varied, seed=0).random(_POINTS_FOR_THE_ERROR)
        damage = self.correlations(values_at(self.parameters, shares))
        cross = np.einsum("fpn,fln->npl", damage, to_runs).reshape(len(self._runs), -1)
        known = solve_triangular(cholesky(self._covariance, lower=True), cross, lower=True)
        variance = np.einsum("fll->l", own).mean() - (known**2).sum(axis=0).mean()
        progress(1.0)
        return RunsEmulator(
            model=self,
            mean_ue=self._mean_ue * (loading.idle is None),
            weights_ue=np.einsum("fln,ng->fnlg", to_runs, self._weights, order="C"),
            error_covariance=(max(variance, 0) + self._kernel.nugget) * self._unit_error_covariance,
        )

    def __getstate__(self) -> dict[str, object]:
        # Worker processes only evaluate, and need not be sent the largest array.
        return vars(self) | {"_covariance": None}


@dataclass
class RunsEmulator:
    model: RunsModel
    mean_ue: Floats
    weights_ue: Floats  # (factors, runs, lockages, gauges)
    error_covariance: Floats

    def strain_ue(self, values: Floats) -> Floats:
        factors, runs, *shape = self.weights_ue.shape
        parts_ue = self.model.correlations(values) @ self.weights_ue.reshape(factors, runs, -1)
        return self.mean_ue + parts_ue.sum(axis=0).reshape(len(values), *shape)
