"""The trained surrogate: strain, and the error of that strain, at any gap and loads."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.sparse import csc_array, csr_array

from twin.arrays import Floats
from twin.surrogate.calibration import NODES, REGIMES, node_weights, regime_of
from twin.surrogate.envelope import Envelope
from twin.surrogate.kernel import GAP, PARAMETERS, Kernel, Scaling, spline_basis, spline_values
from twin.surrogate.variance import KrigingVariance

_PREDICTED_AT_ONCE = 500


@dataclass(frozen=True)
class Fit:
    """The arrays that training finds. They are all that is stored; the rest follows from them."""

    gap_cm: Floats  # (runs,), ascending
    loads: Floats  # (runs, 4)
    parameters: Floats  # of the kernel
    mean_ue: Floats  # (gauges,)
    components: Floats  # (rank, gauges), the singular vectors
    weights: Floats  # (runs, rank), the inverse covariance times the runs' scores
    component_errors: Floats  # (rank,), relative to each other
    variance_factors: Floats  # (REGIMES, NODES, gauges), µε² per unit of Kriging variance
    truncation_variance: Floats  # (gauges,)

    def is_consistent(self, gauges: int) -> bool:
        runs, rank = self.gap_cm.size, self.component_errors.size
        shapes = [
            (self.gap_cm, (runs,)),
            (self.loads, (runs, 4)),
            (self.parameters, (PARAMETERS,)),
            (self.mean_ue, (gauges,)),
            (self.components, (rank, gauges)),
            (self.weights, (runs, rank)),
            (self.component_errors, (rank,)),
            (self.variance_factors, (REGIMES, NODES, gauges)),
            (self.truncation_variance, (gauges,)),
        ]
        return (
            all(a.shape == s and a.dtype == np.float64 and np.isfinite(a).all() for a, s in shapes)
            and runs > 1
            and bool(self.gap_cm[-1] > self.gap_cm[0] and (np.diff(self.gap_cm) >= 0).all())
            and bool((self.variance_factors >= 0).all() and (self.truncation_variance > 0).all())
        )


def full_head_of(loads: Floats) -> float:
    return float((loads[:, 0] - loads[:, 1]).max())


class Surrogate:
    """Strains are in microstrain, and loads in the order of LOAD_NAMES.

    More than 3% beyond `gap_range_cm` the strain stays what it was there, and its error grows.
    """

    def __init__(self, fit: Fit, gauges: tuple[str, ...], gap_resolution_cm: float) -> None:
        # The last digits of a product depend on memory layout, and must survive a save and a load.
        self.fit = fit = Fit(**{name: np.ascontiguousarray(a) for name, a in vars(fit).items()})
        self.gauges = gauges
        self.gap_resolution_cm = gap_resolution_cm
        self.gap_range_cm = float(fit.gap_cm[0]), float(fit.gap_cm[-1])
        self.load_ranges: Floats = np.column_stack([fit.loads.min(axis=0), fit.loads.max(axis=0)])
        self.full_head_m = full_head_of(fit.loads)
        self.truncation_variance = fit.truncation_variance

        self._scaling = Scaling.of(fit.gap_cm, fit.loads)
        self._points = self._scaling.points(fit.gap_cm, fit.loads)
        self._kernel = Kernel(fit.parameters)
        self._basis = spline_basis(self._points[:, GAP]).T
        self._runs_of_spline = csr_array(self._basis)
        self._curves = lru_cache(maxsize=16)(self._curves_up_to)
        self._variance = KrigingVariance(self._kernel, self._points)
        self._envelope = Envelope(fit.loads, self._scaling.level_span_m)
        root = fit.components.T * fit.component_errors
        lengths = np.linalg.norm(root, axis=1, keepdims=True)
        self._correlation_root = root / np.where(lengths > 0, lengths, 1.0)
        self._correlation = self._correlation_root @ self._correlation_root.T

    def strain_along_gap(self, loads: Floats, gaps_cm: Floats) -> Floats:
        """(gaps, gauges) under one set of loads (4,)."""
        fit, basis = self.fit, self._basis
        steady, varying = self._kernel.load_factors(self._point(0.0, loads), self._points)
        values = (basis.data.reshape(len(varying), -1) * varying[:, None]).ravel()
        loaded_basis = csc_array((values, basis.indices, basis.indptr), shape=basis.shape)
        scores = self._kernel.along_gap.value @ (loaded_basis @ fit.weights) + steady @ fit.weights
        # B-splines sum to one, so what is added to every coefficient is added to the curve.
        return spline_values(scores @ fit.components + fit.mean_ue, self._scaling.gaps(gaps_cm))

    def under(self, loads: Floats) -> "LoadCase":
        """For one set of loads (1, 4), or for the change to the first from the second (2, 4)."""
        return LoadCase(self, loads)

    def predict(self, gap_cm: Floats, loads: Floats) -> Floats:
        """(n, gauges) for n gaps, each with its own loads (n, 4)."""
        points = self._scaling.points(gap_cm, loads)
        scores = np.empty((len(points), len(self.fit.components)))
        for start in range(0, len(points), _PREDICTED_AT_ONCE):
            rows = slice(start, start + _PREDICTED_AT_ONCE)
            scores[rows] = self._kernel.between(points[rows], self._points) @ self.fit.weights
        return scores @ self.fit.components + self.fit.mean_ue

    def error_root(self, gap_cm: float, loads: Floats) -> Floats:
        """(gauges, rank). The error's covariance is `root @ root.T + diag(truncation_variance)`.

        Each gauge's row has its own calibrated scale, so the columns are not orthogonal.
        """
        point = self._point(gap_cm, loads)
        regime = regime_of(loads, self.full_head_m)
        factors = node_weights(point[GAP]) @ self.fit.variance_factors[regime]
        return np.sqrt(self._variance.at(point) * factors)[:, None] * self._correlation_root

    def outside(self, loads: Floats) -> list[str]:
        """A sentence for each way in which these loads (4,) lie beyond the runs."""
        return self._envelope.outside(loads)

    def _curves_up_to(self, cell_count: int) -> csr_array:
        return spline_basis(self._scaling.gaps(np.arange(cell_count, dtype=float)))

    def _point(self, gap_cm: float, loads: Floats) -> Floats:
        return self._scaling.points(np.array([gap_cm]), loads[None])[0]


class LoadCase:
    """What one observation asks of the surrogate. The loads meet the runs once, for all of it."""

    def __init__(self, surrogate: Surrogate, loads: Floats) -> None:
        self._surrogate, self._loads = surrogate, loads
        self._points = surrogate._scaling.points(np.zeros(len(loads)), loads)
        self._factors = surrogate._kernel.load_factors_at(self._points, surrogate._points)

    def strain_ue(self, cell_count: int) -> Floats:
        """(cells, gauges), at each whole centimetre from zero."""
        surrogate, fit, factors = self._surrogate, self._surrogate.fit, self._factors
        change = len(self._loads) > 1
        steady, varying = factors[:, 0] - factors[:, 1] if change else factors[:, 0]
        by_spline = surrogate._runs_of_spline @ (varying[:, None] * fit.weights)
        scores = surrogate._kernel.along_gap.value @ by_spline + steady @ fit.weights
        coefficients = scores @ fit.components + (0.0 if change else fit.mean_ue)
        return surrogate._curves(cell_count) @ coefficients

    def error_covariance(self, gap_cm: float) -> Floats:
        """(gauges, gauges): the sum of `root @ root.T` over the loads' `error_root`."""
        surrogate = self._surrogate
        gap = float(surrogate._scaling.gaps(np.array(gap_cm)))
        variances = surrogate._variance.at_gap(gap, self._points, self._factors)
        regimes = regime_of(self._loads, surrogate.full_head_m)
        factors = node_weights(np.array(gap)) @ surrogate.fit.variance_factors[regimes]
        deviations = np.sqrt(variances[:, None] * factors)
        return (deviations.T @ deviations) * surrogate._correlation
