"""Puts the ratings of a table in order, best first."""

from collections import Counter
from collections.abc import Sequence
from itertools import permutations
from statistics import median

import numpy as np

from schemas.errors import InputError
from services.inspections.labels import KINDS, NUMBERS, Rank, key_of
from services.inspections.records import Records
from twin.arrays import Flags, Ints
from twin.ratings.direction import choose_order, is_clear, moves_along

MOST_RATINGS = 15

_MOST_UNORDERED = 8
# A label outside the table's kind of scale is a slip if it is rare, and else a rating.
_RARE_SHARE, _RARE_ROWS, _LEAST_SHARE_OF_A_KIND = 0.005, 2, 0.75
# A number this many steps beyond the others, such as 99, is a code.
_STEPS_TO_A_CODE = 5
_REMEDY = "Correct it, name it with --unrated, or list all ratings with --order, best first."


def stated_order(records: Records, name: str, labels: Sequence[str]) -> list[str]:
    keys = [key_of(label) for label in labels]
    if len(set(keys)) != len(keys) or not 2 <= len(keys) <= MOST_RATINGS:
        raise InputError(
            f"--order {','.join(labels)}: list 2 to {MOST_RATINGS} ratings, each once and best "
            "first, as in --order A,B,C,D,F,CF."
        )
    for row, cell in enumerate(records.cells[name]):
        if key_of(cell) not in keys:
            cause = f"is not among the ratings of --order, {', '.join(labels)}. {_REMEDY}"
            raise records.fault(row, name, cause)
    return keys


def count_changes(keys: list[str], order: list[str], follows: Flags) -> Ints:
    """From row to column, between successive inspections of an asset."""
    index = np.array([order.index(key) for key in keys])
    changes = np.zeros((len(order), len(order)), dtype=np.int64)
    np.add.at(changes, (index[:-1][follows[1:]], index[1:][follows[1:]]), 1)
    return changes


def find_order(records: Records, name: str, follows: Flags, spelt: dict[str, str]) -> list[str]:
    """`records` are by asset and time, and `spelt` has each rating's label by its key."""
    keys = [key_of(cell) for cell in records.cells[name]]
    ranked, customary = _ranked(records, name, keys)
    labels, column = ranked or sorted(spelt), f"{records.path}, column {records.names[name]}"
    most = MOST_RATINGS if ranked else _MOST_UNORDERED
    if len(labels) > most:
        remedy = f"group them into {most} or fewer" if ranked else "list them with --order"
        raise InputError(
            f"{column} has {len(labels):,} different ratings, such as "
            f"{', '.join(spelt[key] for key in labels[:5])}. Check --rating, or {remedy}."
        )
    changes, along = count_changes(keys, labels, follows), list(range(len(labels)))
    if customary and not is_clear(*moves_along(changes, along[::-1])):
        return labels
    candidates = [along, along[::-1]] if ranked else list(permutations(along))
    best, rival = choose_order(changes, np.array(candidates))
    if rival is None and not customary:
        return [labels[index] for index in best]

    def option(order: list[int]) -> str:
        listed = ",".join(spelt[labels[index]] for index in order)
        return f'--order "{listed}"' if " " in listed else f"--order {listed}"

    down, up = moves_along(changes, best)
    if customary:
        raise InputError(
            f"{column}: if {spelt[labels[0]]} is best, the ratings improve {down:,} times and "
            f"worsen only {up:,} times. Check that --time runs forwards, or list the ratings best "
            f"first: {option(along)} or {option(best)}."
        )
    assert rival is not None
    raise InputError(
        f"{column}: the histories do not show which rating is best. They follow {option(best)} "
        f"in {down:,} changes, and {option(rival)} in {moves_along(changes, rival)[0]:,}. Give "
        "the right --order, best first, or name with --unrated any label that is no rating."
    )


def _ranked(records: Records, name: str, keys: list[str]) -> tuple[list[str], bool]:
    """The ratings from one end of their scale to the other, or none if it is of no known kind."""
    counts = Counter(keys)
    rare = {key for key, rows in counts.items() if rows <= max(_RARE_ROWS, _RARE_SHARE * len(keys))}
    strays: list[str] = []
    for rank, customary in KINDS:
        ranks = {key: place for key in counts if (place := rank(key)) is not None}
        outside = [key for key in counts if key not in ranks] + _codes(ranks, rank)
        if not outside and len(set(ranks.values())) == len(ranks):
            return sorted(ranks, key=ranks.__getitem__), customary
        share = 1 - sum(counts[key] for key in outside) / len(keys)
        slips = all(key in rare or key in ranks for key in outside)
        if not strays and slips and share >= _LEAST_SHARE_OF_A_KIND:
            strays = outside
    if strays:
        raise records.fault(keys.index(strays[0]), name, f"is an unknown rating. {_REMEDY}")
    return [], False


def _codes(ranks: dict[str, float], rank: Rank) -> list[str]:
    order = sorted(ranks, key=ranks.__getitem__)
    if rank is not NUMBERS or len(order) < 3:
        return []
    steps = np.diff([ranks[key] for key in order]).tolist()
    far = _STEPS_TO_A_CODE * min(median(steps[1:]), median(steps[:-1]))
    low = steps[0] >= far or ranks[order[0]] < 0 <= ranks[order[1]] - (len(order) < 4)
    return order[:1] * low + order[-1:] * (steps[-1] >= far)
