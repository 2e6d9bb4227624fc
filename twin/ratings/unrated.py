"""Labels that histories show to be no rating: assets enter them from anywhere, and come back."""

import numpy as np

from twin.arrays import Flags, Ints

_LEAST_RETURNS, _LEAST_SHARE_RETURNING = 6, 0.3
# Inspectors who are one rating off give returns to two ratings.
_LEAST_RATINGS_RETURNED_TO = 3
# A rating is kept, so strays into it are not taken for a code however evenly they come.
_MOST_SHARE_KEPT = 0.25
_TELLING_ENTRIES, _LEAST_SHARE_OF_EVEN = 5.0, 0.25


def codes_for_no_rating(label: Ints, follows: Flags) -> list[int]:
    """`label` is by asset and time; `follows` marks the rows that go on from the one before."""
    before, after = label[:-1][follows[1:]], label[1:][follows[1:]]
    # A stay in one label counts once.
    starts = ~follows | (np.diff(label, prepend=-1) != 0)
    stays, joined = label[starts], follows[starts]
    between = joined[1:-1] & joined[2:]
    old, visited, new = stays[:-2][between], stays[1:-1][between], stays[2:][between]
    codes = []
    for code in np.flatnonzero(np.bincount(visited) >= _LEAST_RETURNS).tolist():
        visits = visited == code
        returns = old[visits & (old == new)]
        if (
            len(returns) >= max(_LEAST_RETURNS, _LEAST_SHARE_RETURNING * visits.sum())
            and len(set(returns.tolist())) >= _LEAST_RATINGS_RETURNED_TO
            and np.mean(after[before == code] == code) < _MOST_SHARE_KEPT
            and _entered_evenly(before[before != code], after[before != code] == code)
        ):
            codes.append(code)
    return codes


def _entered_evenly(origin: Ints, enters: Flags) -> bool:
    """Wear and errors lead to a rating from its neighbours, and hardly from the far end."""
    even = np.bincount(origin) * enters.mean()
    entries = np.bincount(origin, weights=enters)
    return bool((entries >= _LEAST_SHARE_OF_EVEN * even)[even >= _TELLING_ENTRIES].all())
