"""What accelerometers on the deck tell each year, and how likely that is at each damage.

A year's data are six eigenvalues and, for corrosion, the curvatures of the six shapes, which show
which span is the weaker. They come from simulated accelerations through stochastic subspace
identification, or far more cheaply from the model's own values with errors added.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from twin.arrays import Floats, Ints
from twin.studies.bridge.grid import Grid, Splines
from twin.studies.bridge.model import COLUMNS, LENGTH_M, Bridge, node_at
from twin.studies.modes.identification import identify_modes
from twin.studies.modes.poles import modal_assurance

MODES = 6
# The paper gives only the last of these.
RATE_HZ, RECORD_S, DAMPING, NOISE_TO_SIGNAL = 200.0, 120.0, 0.02, 0.02

_SIMULATED_MODES = 20
_BAND_HZ = (1.0, 48.0)
# An identified mode is taken for one of the model's if it lies within both.
_FREQUENCY_TOLERANCE, _LEAST_ASSURANCE = 0.05, 0.9


@dataclass(frozen=True)
class ModalData:
    """NaN stands for a mode that was not found."""

    log_eigenvalues: Floats  # (..., modes)
    curvatures: Floats | None  # (..., modes, sensors - 2), of any scale and sign

    def each(self, function: Callable[[Floats], Floats]) -> "ModalData":
        log_eigenvalues = function(self.log_eigenvalues)
        if self.curvatures is None:
            return ModalData(log_eigenvalues, None)
        return ModalData(log_eigenvalues, function(self.curvatures))

    def __add__(self, other: "ModalData") -> "ModalData":
        log_eigenvalues = self.log_eigenvalues + other.log_eigenvalues
        if self.curvatures is None or other.curvatures is None:
            return ModalData(log_eigenvalues, None)
        return ModalData(log_eigenvalues, self.curvatures + other.curvatures)


@dataclass(frozen=True)
class Monitoring:
    """A row of sensors, and the model's modes there at each point of the grid."""

    bridge: Bridge
    grid: Grid
    nodes: Ints
    # The paper's c: the error of an eigenvalue, and of a curvature as a share of the vector's norm.
    error: float
    frequencies_hz: Floats  # (points, modes)
    shapes: Floats  # (points, modes, sensors)

    @classmethod
    def of(cls, bridge: Bridge, grid: Grid, sensors: int, error: float) -> "Monitoring":
        """With the sensors evenly spaced between the abutments."""
        nodes = np.array([node_at(x_m) for x_m in np.linspace(0, LENGTH_M, sensors + 2)[1:-1]])
        frequencies_hz, shapes = bridge.modes(np.exp(grid.log_damage), MODES)
        # Splines need shapes whose sign does not flip from one point of the grid to the next.
        lines = shapes.reshape(*[grid.count] * grid.places, MODES, -1)
        for axis in range(grid.places):
            line = np.moveaxis(lines, axis, 0)
            turns = np.sign((line[1:] * line[:-1]).sum(axis=-1, keepdims=True))
            line[1:] *= np.cumprod(turns, axis=0)
        shapes = lines.reshape(shapes.shape)[..., nodes]
        return cls(bridge, grid, nodes, error, frequencies_hz, shapes)

    @property
    def positions_m(self) -> Floats:
        return np.asarray(self.nodes * (LENGTH_M / COLUMNS), float)

    def exact(self, log_damage: Floats) -> ModalData:
        """The model's own values at each state of `log_damage` (..., places)."""

        def read(table: Floats) -> Floats:
            values = self.grid.splines(np.moveaxis(table, 0, -1)).all_at(log_damage)
            return values.reshape(*log_damage.shape[:-1], *table.shape[1:])

        return self._tabulated.each(read)

    def with_noise(self, log_damage: Floats, rng: np.random.Generator) -> ModalData:
        """A stand-in for identification: the model's values, with the likelihood's errors."""
        exact = self.exact(log_damage)
        return exact.each(lambda values: values + self.error * rng.standard_normal(values.shape))

    def with_errors(
        self, errors: ModalData, log_damage: Floats, rng: np.random.Generator
    ) -> ModalData:
        """A closer stand-in: each state takes the errors and misses of one identified record."""
        drawn = rng.integers(len(errors.log_eigenvalues), size=log_damage.shape[:-1])
        return self.exact(log_damage) + errors.each(lambda values: values[drawn])

    def errors(self, log_damage: Floats, data: ModalData) -> ModalData:
        """How far identified `data` lie from the model's values at their true `log_damage`."""
        exact = self.exact(log_damage)
        if data.curvatures is not None and exact.curvatures is not None:
            signs = np.sign((data.curvatures * exact.curvatures).sum(axis=-1, keepdims=True))
            data = ModalData(data.log_eigenvalues, signs * data.curvatures)
        return data + exact.each(np.negative)

    def accelerations(self, damage: Floats, rng: np.random.Generator) -> Floats:
        """(time, sensors), under a load that is white in time and along the deck.

        Made from the spectrum, so there is no transient, no aliasing and no error of time steps.
        """
        frequencies_hz, shapes = self.bridge.modes(damage, _SIMULATED_MODES)
        samples = round(RATE_HZ * RECORD_S)
        # The same modal forces, in law, as from a force of its own on each node.
        mixing = np.linalg.qr(shapes.T, mode="r")
        forces = np.fft.rfft(rng.standard_normal((samples, len(mixing))) @ mixing, axis=0)
        ratio = np.fft.rfftfreq(samples, 1 / RATE_HZ)[:, None] / frequencies_hz
        modal = -(ratio**2) * forces / (1 - ratio**2 + 2j * DAMPING * ratio)
        clean = np.fft.irfft(modal, samples, axis=0) @ shapes[:, self.nodes]
        return clean + NOISE_TO_SIGNAL * clean.std(axis=0) * rng.standard_normal(clean.shape)

    def identified(
        self,
        log_damage: Floats,
        rng: np.random.Generator,
        progress: Callable[[float], None] = lambda share: None,
    ) -> ModalData:
        """The whole chain, with one record for each state of `log_damage` (..., places)."""
        states = log_damage.shape[:-1]
        frequencies_hz = np.full((*states, MODES), np.nan)
        shapes = np.full((*states, MODES, len(self.nodes)), np.nan)
        for done, state in enumerate(np.ndindex(states), start=1):
            record = self.accelerations(np.exp(log_damage[state]), rng)
            found = identify_modes(record, RATE_HZ, min_hz=_BAND_HZ[0], max_hz=_BAND_HZ[1]).modes
            if found:
                found_hz = np.array([mode.frequency_hz for mode in found])
                found_shapes = np.array([mode.shape for mode in found])
                own, theirs = self.paired(found_hz, found_shapes)
                frequencies_hz[state][own] = found_hz[theirs]
                shapes[state][own] = found_shapes[theirs]
            progress(done / math.prod(states))
        return self._data(frequencies_hz, shapes)

    def paired(self, found_hz: Floats, found_shapes: Floats) -> tuple[Ints, Ints]:
        """Which of the model's modes were found, and as which.

        The true damage is unknown, so this goes by the point of the grid that explains them best.
        """
        apart = np.abs(np.log(self.frequencies_hz[..., None] / found_hz)) / _FREQUENCY_TOLERANCE
        assurance = modal_assurance(self.shapes.reshape(-1, len(self.nodes)), found_shapes)
        unlike = (1 - assurance.reshape(apart.shape)) / (1 - _LEAST_ASSURANCE)
        distance = np.minimum(np.maximum(apart, unlike), 1)
        nearest = distance[distance.min(axis=2).sum(axis=1).argmin()]
        theirs = nearest.argmin(axis=1)
        mutual = nearest.argmin(axis=0)[theirs] == np.arange(MODES)
        own = np.flatnonzero(mutual & (nearest.min(axis=1) < 1))
        return own, theirs[own]

    def log_likelihoods(self, data: ModalData) -> Splines:
        """A function of ln D for each set of data (eq. 8), up to a constant.

        With the best factor between two vectors (eq. 5), the misfit of a curvature relative to its
        own norm is the tangent of the angle between them.
        """
        model = self._tabulated
        measured = data.log_eigenvalues.reshape(-1, MODES)
        misfit = np.zeros((len(measured), len(self.frequencies_hz)))
        for mode in range(MODES):
            part = (measured[:, mode, None] - model.log_eigenvalues[:, mode]) ** 2
            if data.curvatures is not None and model.curvatures is not None:
                seen = _unit(data.curvatures[..., mode, :].reshape(len(measured), -1))
                # Beyond 60 degrees the tangent would make the splines ring, and tell no more.
                part += 1 / np.maximum((seen @ model.curvatures[:, mode].T) ** 2, 0.25) - 1
            part[np.isnan(measured[:, mode])] = 0
            misfit += part
        return self.grid.splines(-misfit / (2 * self.error**2))

    @property
    def _tabulated(self) -> ModalData:
        return self._data(self.frequencies_hz, self.shapes)

    def _data(self, frequencies_hz: Floats, shapes: Floats) -> ModalData:
        log_eigenvalues = 2 * np.log(2 * np.pi * frequencies_hz)
        if self.grid.places == 1:
            return ModalData(log_eigenvalues, None)
        x_m = self.positions_m
        return ModalData(
            log_eigenvalues, _unit(np.diff(np.diff(shapes) / np.diff(x_m)) / (x_m[2:] - x_m[:-2]))
        )


def _unit(vectors: Floats) -> Floats:
    return np.asarray(vectors / np.linalg.norm(vectors, axis=-1, keepdims=True))
