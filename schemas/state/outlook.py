"""What the prognosis remembers of a gate. None of it grows with the gate's age."""

import numpy as np
from msgspec import Struct, field

from schemas.messages import GapForecast


class Point(Struct, frozen=True, array_like=True):
    """The gap at one time, with its standard deviation."""

    time_ms: int
    gap_cm: float
    error_cm: float


class Track(Struct, frozen=True, kw_only=True):
    """Where the growth of these blocks is measured from. A lone impact is taken out of the legs."""

    first: Point
    # The start of the leg that is still open.
    knot: Point
    # The mean of the last week's estimates, at which that leg ends for now.
    tip: Point
    last: Point
    jumped_ms: int | None = None


class GrowthBelief(Struct, frozen=True, kw_only=True):
    """A normal belief about the growth law for each hypothesis on its roughness."""

    weights: np.ndarray  # (hypotheses,)
    means: np.ndarray  # (hypotheses, terms)
    covariances: np.ndarray  # (hypotheses, terms, terms)


class Standing(Struct, frozen=True, kw_only=True):
    """The latest forecast, which stands for up to a day while the gap stays where it was."""

    point: Point
    settings_digest: int
    # Over the prognosis's fixed times.
    survival: np.ndarray
    band: GapForecast
    weights: dict[str, float]
    # The mean life and the best wait that follow from `survival`, if they follow from it alone.
    years: tuple[float, float] | None = None


class OutlookState(Struct, frozen=True, kw_only=True):
    # The latest observation of these quoin blocks. None before their first.
    time_ms: int | None = None
    # Probability of each (B ratio, rating), given the path so far. Empty while nothing is known.
    joint: np.ndarray = field(default_factory=lambda: np.zeros((0, 0)))
    track: Track | None = None
    # What the closed legs have taught of each law of growth.
    growth: dict[str, GrowthBelief] = {}
    # How well each method has predicted them, as logarithms.
    scores: dict[str, float] = {}
    standing: Standing | None = None
