"""The one-year matrix that a command works on: the Corps', a gate's or a file's."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from schemas.errors import InputError
from services.inspections.matrices import Matrix, read_matrix
from twin.ratings import CORPS, RatingScale


def load_wear(path: Path | None, b_ratio: float | None, scale: RatingScale = CORPS) -> Matrix:
    """Counts or probabilities of wear alone. Without a file, those of `scale`."""
    if path is None:
        source = (
            "the Corps of Engineers' counts" if scale.counts == CORPS.counts else "the settings"
        )
        places = [source] * len(scale.ratings)
        matrix = Matrix(source, np.array(scale.counts, dtype=float), list(scale.ratings), places)
        counted = scale.uninspected is not None
    else:
        matrix = read_matrix(path)
        counted = matrix.holds_counts
    for row, column in np.argwhere(np.tril(matrix.values, -1)):
        raise matrix.fault(
            row,
            f"moves to the better rating {matrix.ratings[column]}. Leave repairs out, and list "
            "the ratings best first, from row to column.",
        )
    values = matrix.values.copy()
    if b_ratio is not None:
        if not 0 <= b_ratio <= 1:
            raise InputError(f"--b-ratio {b_ratio:g} is no share. Give a number from 0 to 1.")
        if not counted or len(values) != len(CORPS.ratings):
            raise InputError(
                f"--b-ratio scales the B-to-B count of six ratings, and {matrix.source} holds no "
                "such counts. Leave it out."
            )
        values[1, 1] *= b_ratio
        matrix = replace(matrix, source=f"{matrix.source} at a B ratio of {b_ratio:g}")
    starts = values.sum(axis=1) if counted else matrix.starts
    # Failure is final, whether or not anybody counted that.
    if path is None or not values[-1, -1]:
        values[-1, -1] = 100.0 if np.median(values.sum(axis=1)) > 10 else 1.0
    for row in range(len(values) - 1):
        if not values[row, row + 1 :].any():
            rating = matrix.ratings[row]
            cause = f"has no transitions, so an asset would stay {rating} for ever."
            raise matrix.fault(row, f"{cause} Give it some, or merge it with its neighbour.")
    if counted:
        values /= values.sum(axis=1, keepdims=True)
    shares = replace(matrix, values=values).probabilities()
    return replace(matrix, values=shares, starts=starts)
