"""The order of ratings that histories show: wear takes many steps, and one repair undoes them."""

from collections.abc import Sequence

import numpy as np

from twin.arrays import Ints

_SMALL_MAJORITY = 3.0
_STANDARD_DEVIATIONS = 2.5


def moves_along(changes: Ints, order: Sequence[int]) -> tuple[int, int]:
    """Of `changes`, counted from row to column: how many go down this order, and how many up."""
    ordered = changes[np.ix_(order, order)]
    return int(np.triu(ordered, 1).sum()), int(np.tril(ordered, -1).sum())


def is_clear(agree: int, disagree: int) -> bool:
    """A large majority of a few, or a significant one of many."""
    margin = agree - disagree
    large = agree >= _SMALL_MAJORITY * disagree
    return margin > 0 and (large or margin**2 >= _STANDARD_DEVIATIONS**2 * (agree + disagree))


def choose_order(changes: Ints, candidates: Ints) -> tuple[list[int], list[int] | None]:
    """The order that most changes go down, and another that does about as well, if any does."""
    place = np.argsort(candidates, axis=1)
    goes_down = place[:, :, None] < place[:, None, :]
    scores = (goes_down * changes).sum(axis=(1, 2))
    best, *others = np.argsort(-scores, kind="stable").tolist()
    agree = ((goes_down[best] & ~goes_down) * changes).sum(axis=(1, 2))
    disagree = ((~goes_down[best] & goes_down) * changes).sum(axis=(1, 2))
    rival = next((i for i in others if not is_clear(agree[i], disagree[i])), None)
    return candidates[best].tolist(), None if rival is None else candidates[rival].tolist()
