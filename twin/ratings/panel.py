"""Inspection histories, cut at repairs into spells in which only wear acts."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from twin.arrays import Flags, Floats, Ints

Moves = Literal["any", "next", "next-or-failure"]


@dataclass(frozen=True)
class Histories:
    """An entry for each inspection, by asset and then by time. Rating 0 is the best."""

    asset: Ints
    years: Floats
    rating: Ints
    # A repair is on record since the asset's previous inspection.
    repaired: Flags

    @property
    def follows(self) -> Flags:
        """Which inspections follow another of their asset, with no repair on record between."""
        return np.append(False, self.asset[1:] == self.asset[:-1]) & ~self.repaired


@dataclass(frozen=True)
class Assumptions:
    # Which ratings an asset can enter straight from another.
    moves: Moves = "any"
    # Inspectors may be off by one rating.
    misclassification: bool = False
    # The worst rating is failure, is never mistaken, and is dated when it happened.
    exact_failures: bool = False
    # With misclassification: the first rating of a spell is known to be right.
    true_first: bool = False
    # The chain moves in yearly steps, and not in continuous time. All intervals are whole years.
    yearly: bool = False


def in_whole_years(histories: Histories) -> bool:
    """To within the few days by which the same date differs from year to year."""
    years = np.diff(histories.years)[histories.follows[1:]]
    return bool(np.all(np.abs(years - np.maximum(years.round(), 1)) < 0.01))


def continues(histories: Histories, size: int, assumptions: Assumptions) -> Flags:
    """Which inspections go on with the spell of the one before."""
    rating, goes_on = histories.rating, histories.follows
    if assumptions.exact_failures:
        goes_on[1:] &= rating[:-1] != size - 1
    if not assumptions.misclassification:
        goes_on[1:] &= rating[1:] >= rating[:-1]
        return goes_on
    # An improvement is a repair only if no inspector's error can explain it.
    best_possible = 0
    for index, seen in enumerate(rating.tolist()):
        if goes_on[index] and seen + 1 >= best_possible:
            best_possible = max(best_possible, seen - 1)
        else:
            goes_on[index] = False
            best_possible = seen if assumptions.true_first else seen - 1
    return goes_on


@dataclass(frozen=True)
class Spells:
    """Longest first, so that those which reach a step are the first of those before it."""

    # For each step: the rating seen in each spell, and from the second on the index of the
    # interval that led to it.
    seen: list[Ints]
    interval: list[Ints]
    years: Floats  # the distinct intervals, rising
    weight: Floats  # how many spells each stands for


def gather(histories: Histories, goes_on: Flags, *, hidden: bool) -> Spells:
    """Unless the true rating is `hidden`, intervals are independent and equal ones are merged."""
    ends, rating = np.flatnonzero(goes_on), histories.rating
    lengths = histories.years[ends] - histories.years[ends - 1]
    years, index = np.unique(lengths.round(9), return_inverse=True)
    if not hidden:
        kinds, counts = np.unique(
            np.array([rating[ends - 1], rating[ends], index]), axis=1, return_counts=True
        )
        return Spells([kinds[0], kinds[1]], [kinds[2]], years, counts.astype(float))
    interval = np.zeros(len(rating), dtype=np.int64)
    interval[ends] = index
    starts = np.flatnonzero(~goes_on)
    sizes = np.diff(starts, append=len(rating))
    order = np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes > 1)]
    starts, sizes = starts[order], sizes[order]
    steps = [starts[sizes > step] + step for step in range(sizes[0])]
    return Spells(
        [rating[rows] for rows in steps],
        [interval[rows] for rows in steps[1:]],
        years,
        np.ones(len(starts)),
    )
