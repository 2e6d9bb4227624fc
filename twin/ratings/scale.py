"""A rating scale: its bands of the gap and the yearly transitions that inspectors counted."""

import math
from dataclasses import dataclass

import numpy as np

from schemas.messages import RATINGS
from schemas.settings import GateSettings
from twin.arrays import Floats
from twin.distribution import GapDistribution


@dataclass(frozen=True)
class RatingScale:
    """Ratings from best to worst; the last is failure. Hashable, so that tables can be cached."""

    ratings: tuple[str, ...]
    # The gap at which each rating after the first begins.
    limits_cm: tuple[float, ...]
    # One-year transitions, from row to column. Wear does not heal: zero below the diagonal.
    counts: tuple[tuple[float, ...], ...]
    # What a part is rated when it could not be inspected. None if the counts need no correction.
    uninspected: str | None

    @property
    def failure_gap_cm(self) -> float:
        return self.limits_cm[-1]

    def band_cm(self, rating: str) -> tuple[float, float]:
        """From the first length up to, but without, the second. The last band has no end."""
        edges_cm = (0.0, *self.limits_cm, math.inf)
        index = self.ratings.index(rating)
        return edges_cm[index], edges_cm[index + 1]

    def probabilities(self, gap: GapDistribution) -> Floats:
        """The probability of each rating, (ratings,)."""
        below = np.concatenate([[0.0], np.minimum(gap.below(self.limits_cm), 1.0), [1.0]])
        return below[1:] - below[:-1]

    def one_year(self, b_ratio: float) -> Floats:
        """The transition matrix if this share of the B-to-B counts were real inspections."""
        counts = np.array(self.counts, dtype=float)
        if self.uninspected is not None:
            index = self.ratings.index(self.uninspected)
            counts[index, index] *= b_ratio
        return counts / counts.sum(axis=1, keepdims=True)


# Quoin blocks of the US Army Corps of Engineers, 2010 to 2018 (Vega's dissertation, figure 3.3),
# with the bands of Vega, Hu and Todd 2020, table 2.
CORPS = RatingScale(
    ratings=RATINGS,
    limits_cm=(76.2, 152.4, 228.6, 304.8, 381.0),
    counts=(
        (2513, 689, 17, 7, 6, 8),
        (0, 125129, 1186, 469, 214, 70),
        (0, 0, 3275, 447, 25, 18),
        (0, 0, 0, 1102, 59, 11),
        (0, 0, 0, 0, 813, 127),
        (0, 0, 0, 0, 0, 199),
    ),
    uninspected="B",
)
FAILURE_GAP_CM = CORPS.failure_gap_cm


def scale_of(settings: GateSettings) -> RatingScale:
    """A failure gap without limits of its own is divided into equal bands, as the Corps' is."""
    own, limits_cm = settings.ratings, CORPS.limits_cm
    if own.limits_cm is not None:
        limits_cm = tuple(own.limits_cm)
    elif settings.failure_gap_cm is not None:
        limits_cm = tuple(np.linspace(0, settings.failure_gap_cm, len(RATINGS))[1:].tolist())
    rows = own.counts or own.transition
    # Failure is final, whether or not anybody counted that.
    counts = CORPS.counts if rows is None else (*map(tuple, rows[:-1]), CORPS.counts[-1])
    return RatingScale(RATINGS, limits_cm, counts, None if own.transition else CORPS.uninspected)
