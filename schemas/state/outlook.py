"""What the prognosis remembers of a gate."""

import numpy as np
from msgspec import Struct, field


class OutlookState(Struct, frozen=True, kw_only=True):
    # The latest observation of these quoin blocks. None before their first.
    time_ms: int | None = None
    # Probability of each (B ratio, rating), given the path so far. Empty while nothing is known.
    joint: np.ndarray = field(default_factory=lambda: np.zeros((0, 0)))
