"""Smooth functions of the damage, tabulated over its logarithm and read by cubic splines."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from twin.arrays import Floats, Ints


@dataclass(frozen=True)
class Grid:
    """Evenly spaced in ln D, at each of one or two places."""

    lowest: float
    step: float
    count: int
    places: int

    @property
    def log_damage(self) -> Floats:
        """(points, places)"""
        line = self.lowest + self.step * np.arange(self.count)
        lines = np.meshgrid(*[line] * self.places, indexing="ij")
        return np.stack(lines, axis=-1).reshape(-1, self.places)

    def splines(self, values: Floats) -> "Splines":
        """Through `values` (..., points): one function for each of the leading entries, in turn."""
        prefilter = ndimage.spline_filter1d(np.eye(self.count), axis=0, mode="mirror")
        table = values.reshape(-1, self.count) @ prefilter.T
        if self.places == 1:
            return Splines(self, table.ravel())
        table = prefilter @ table.reshape(-1, self.count, self.count)
        return Splines(self, table.reshape(-1, self.count))


@dataclass(frozen=True)
class Splines:
    """Many functions, stacked along the first axis so that one call reads any mix of them."""

    grid: Grid
    coefficients: Floats

    def __len__(self) -> int:
        return len(self.coefficients) // self.grid.count

    def at(self, which: Ints, log_damage: Floats) -> Floats:
        """The functions `which` (...) at `log_damage` (..., places). Level beyond the grid."""
        grid = self.grid
        # The outermost cells would reach into the next function.
        cell = np.clip((log_damage - grid.lowest) / grid.step, 1, grid.count - 2)
        first, *others = np.moveaxis(cell, -1, 0)
        points = np.array(np.broadcast_arrays(first + which * grid.count, *others))
        values = ndimage.map_coordinates(
            self.coefficients, points.reshape(grid.places, -1), prefilter=False
        )
        return np.asarray(values).reshape(points.shape[1:])

    def all_at(self, log_damage: Floats) -> Floats:
        """(..., functions)"""
        return self.at(np.arange(len(self)), log_damage[..., None, :])
