"""The Kriging variance, from the runs at nearby gaps.

The exact variance reads a triangle of runs × runs numbers for every query. Runs at distant gaps add
little, so the gap axis is cut into stretches, each with a window of runs around it. Fewer runs can
only raise the variance, and calibration against held-out errors takes out the difference. A short
table is one window, and its variance is exact.
"""

from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from twin.arrays import Floats, Ints
from twin.surrogate.kernel import GAP, Kernel, on_spline, spline_basis, spline_values

WINDOW_RUNS = 450
_LEAST_OVERLAP = 3  # distinct gaps beyond each end of a stretch, for tables with few of them


@dataclass(frozen=True)
class _Window:
    runs: Ints
    points: Floats
    correlated: Floats  # (splines, points): each spline coefficient's correlation with each run
    whitening: Floats  # the inverse of the Cholesky factor of the runs' covariance


class KrigingVariance:
    """In the kernel's own units, noise included. `points` are the runs, sorted by gap."""

    def __init__(self, kernel: Kernel, points: Floats) -> None:
        self._kernel = kernel
        self._points = points
        self._gaps = np.unique(points[:, GAP])
        count = len(points)
        stretches = 1 if count <= WINDOW_RUNS else -(-3 * count // WINDOW_RUNS)
        self._edges = np.unique(points[np.arange(stretches) * count // stretches, GAP])
        self._windows: dict[int, _Window] = {}
        self._spline_itself = np.eye(len(kernel.along_gap.value))
        self._along = lru_cache(maxsize=1_024)(self._along_gap)

    def at(self, point: Floats) -> float:
        return self._conditioned(self._window(point[GAP]), point)[0]

    def at_gap(self, gap: float, points: Floats, factors: Floats) -> Floats:
        """`at` for points that share a gap, given their load factors with all runs."""
        kernel = self._kernel
        window, correlation, itself, overshoot = self._along(gap)
        steady, varying = factors[:, :, window.runs]
        explained = (steady + varying * correlation) @ window.whitening.T
        own_steady, own_varying = np.array([kernel.own_factors(point) for point in points]).T
        left = own_steady + own_varying * itself - np.einsum("ij,ij->i", explained, explained)
        noise = kernel.noise_terms(points).sum(axis=0)
        return np.maximum(left, 0.0) + own_varying * min(5 / 3 * overshoot**2, 2.0) + noise

    def _along_gap(self, gap: float) -> tuple[_Window, Floats, float, float]:
        """What depends on the gap alone. A twin asks only for whole centimetres."""
        window, basis = self._window(gap), spline_values(self._spline_itself, np.array(gap))
        overshoot = float(gap - on_spline(np.array(gap))) / self._kernel.lengths[0]
        itself = float(basis @ self._kernel.along_gap.value @ basis)
        return window, basis @ window.correlated, itself, overshoot

    def held_out(self) -> Floats:
        """(runs,): each run's variance, given only the runs at other gaps."""
        gaps = self._points[:, GAP]
        variance = np.empty(len(gaps))
        for start, stop in pairwise([*np.searchsorted(gaps, self._gaps), len(gaps)]):
            window = self._window(gaps[start])
            # Forgetting runs gives back what their directions had explained.
            forgotten, _ = np.linalg.qr(window.whitening[:, window.points[:, GAP] == gaps[start]])
            for run in range(start, stop):
                left, explained = self._conditioned(window, self._points[run])
                variance[run] = left + np.sum((explained @ forgotten) ** 2)
        return variance

    def _conditioned(self, window: _Window, point: Floats) -> tuple[float, Floats]:
        kernel = self._kernel
        basis = spline_values(self._spline_itself, point[GAP])
        steady, varying = kernel.load_factors(point, np.vstack([window.points, point]))
        prior = steady[-1] + varying[-1] * (basis @ kernel.along_gap.value @ basis)
        explained = window.whitening @ (steady[:-1] + varying[:-1] * (basis @ window.correlated))
        # Past the splines the prediction stands still, while the truth drifts as the prior says.
        overshoot = (point[GAP] - on_spline(point[GAP])) / kernel.lengths[0]
        drift = varying[-1] * min(5 / 3 * overshoot**2, 2.0)
        noise = kernel.noise_terms(point[None]).sum()
        return float(max(prior - explained @ explained, 0.0) + drift + noise), explained

    def _window(self, gap: float) -> _Window:
        stretch = max(int(np.searchsorted(self._edges, gap, side="right")) - 1, 0)
        if stretch not in self._windows:
            runs = self._runs_around(stretch)
            points = self._points[runs]
            factor = cholesky(self._kernel.of_runs(points), lower=True)
            self._windows[stretch] = _Window(
                runs,
                points,
                (spline_basis(points[:, GAP]) @ self._kernel.along_gap.value).T,
                solve_triangular(factor, np.eye(len(points)), lower=True),
            )
        return self._windows[stretch]

    def _runs_around(self, stretch: int) -> Ints:
        gaps = self._points[:, GAP]
        ends = np.append(self._edges, np.inf)[stretch : stretch + 2]
        centred = (np.searchsorted(gaps, ends).sum() - WINDOW_RUNS) // 2
        start = max(min(centred, len(gaps) - WINDOW_RUNS), 0)
        stop = min(start + WINDOW_RUNS, len(gaps))

        first, after = np.searchsorted(self._gaps, ends)
        nearby = self._gaps[max(first - _LEAST_OVERLAP, 0) : after + _LEAST_OVERLAP]
        start = min(start, np.searchsorted(gaps, nearby[0]))
        stop = max(stop, np.searchsorted(gaps, nearby[-1], side="right"))
        kept = min(stop - start, WINDOW_RUNS)
        return start + np.arange(kept) * (stop - start) // kept
