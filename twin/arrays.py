"""Names for the kinds of array that the twin passes around."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]


def median(values: Floats) -> float:
    """Of a few values without NaN. NumPy's own takes ten times as long to get ready."""
    ordered = np.sort(values)
    return float(ordered[(len(ordered) - 1) // 2] + ordered[len(ordered) // 2]) / 2
