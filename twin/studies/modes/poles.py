"""Poles over model orders, and the columns that they form in a stabilisation diagram."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from twin.arrays import Floats, Ints

Complexes = NDArray[np.complex128]

_LEAST_STABILITY = 0.6
# Two poles are the same if their shapes agree, and if they lie this close in the complex plane.
_LEAST_ASSURANCE = 0.9
_SHARE_OF_DAMPING, _SHARE_OF_FREQUENCY = 0.4, 5e-4


@dataclass(frozen=True)
class Poles:
    # All that were tried.
    orders: tuple[int, ...]
    order: Ints
    frequency_hz: Floats
    damping: Floats
    # (poles, channels)
    shapes: Complexes


@dataclass(frozen=True)
class Column:
    """A pole that stays where it is as the model order rises."""

    frequency_hz: float
    damping: float
    shape: Complexes
    # The share of the model orders that hold it.
    stability: float
    # Its places among the poles of its band.
    members: Ints


def modal_assurance(first: Floats | Complexes, second: Floats | Complexes) -> Floats:
    """The squared cosine between each row of `first` and each row of `second`."""
    return np.abs(unit_rows(first).conj() @ unit_rows(second).T) ** 2


def unit_rows(shapes: Floats | Complexes) -> Complexes:
    lengths = np.linalg.norm(shapes, axis=-1, keepdims=True)
    return (shapes / np.maximum(lengths, 1e-300)).astype(complex)


def stable_columns(poles: Poles, scales: Floats, resolution_hz: float) -> list[Column]:
    """Fullest first. Shapes are compared with each channel divided by its scale."""
    frequency_hz, damping = poles.frequency_hz, poles.damping
    roots = frequency_hz * (1j - damping)
    reach_hz = frequency_hz * (_SHARE_OF_DAMPING * np.abs(damping) + _SHARE_OF_FREQUENCY)
    shapes = unit_rows(poles.shapes / scales)
    distance = np.maximum(
        np.abs(roots[:, None] - roots) / (reach_hz[:, None] + resolution_hz / 4),
        (1 - modal_assurance(shapes, shapes)) / (1 - _LEAST_ASSURANCE),
    )
    by_order = [np.flatnonzero(poles.order == order) for order in np.unique(poles.order)]

    columns: list[Column] = []
    free = np.ones(len(roots), dtype=bool)
    while free.any():
        nearest = np.array([at[distance[:, at].argmin(axis=1)] for at in by_order]).T
        apart = np.take_along_axis(distance, nearest, axis=1)
        centre = int(np.argmax(np.where(apart < 1, 2 - apart / 10, 0).sum(axis=1) * free))
        members = nearest[centre, apart[centre] < 1]
        stability = len(members) / len(poles.orders)
        if stability < _LEAST_STABILITY:
            break
        free[members], distance[:, members] = False, np.inf
        # Each eigenvector has a phase of its own.
        turns = np.exp(-1j * np.angle(shapes[members] @ shapes[centre].conj()))
        middle = float(np.median(frequency_hz[members])), float(np.median(damping[members]))
        columns.append(Column(*middle, turns @ shapes[members] * scales, stability, members))
    return columns
