"""`ratings correct`: the true matrix behind a reported one."""

import numpy as np
from msgspec import Struct

from schemas.errors import InputError
from services.files.block import Warn
from services.inspections.display import print_matrix
from services.inspections.labels import KINDS, key_of
from services.inspections.matrices import Matrix
from services.text import printable
from twin.ratings.correction import correct_joint

_WORST_CONDITION = 1e6
_NOTABLY_UNEXPLAINED = 0.01
_LEAST_SHARE = 1e-12


class Corrected(Struct, kw_only=True):
    source: str
    ratings: list[str]
    transition: list[list[float]]
    reported: list[list[float]]
    human: list[list[float]]
    # The share of the reports that no true matrix gives with these errors.
    unexplained: float
    settings: str | None = None


def correct_matrix(reported: Matrix, human: Matrix, warn: Warn) -> Corrected:
    ratings = reported.ratings
    if len(human.ratings) != len(ratings):
        raise InputError(
            f"{human.source} has {len(human.ratings)} rows. Give one for each true rating "
            f"({', '.join(ratings)}), with the probability of each reported rating."
        )
    human = human.in_order_of(ratings)
    _check_labels(human, ratings)
    errors = human.probabilities()
    if reported.starts is None:
        raise InputError(
            f"{reported.source} holds probabilities, and the correction also needs how often each "
            "rating was reported. Give the counts of transitions, or the JSON of `ratings fit`."
        )
    if np.linalg.cond(errors) > _WORST_CONDITION:
        row = int(np.abs(np.linalg.svd(errors)[0][:, -1]).argmax())
        cause = "is a mix of other rows, so reports cannot tell that rating from them."
        raise human.fault(row, f"{cause} Check the rows, or merge the ratings.")
    joint, unexplained = correct_joint(reported.values * reported.starts[:, None], errors)
    if unexplained > _NOTABLY_UNEXPLAINED:
        warn(
            f"{human.source}: these errors leave {unexplained:.1%} of the reports unexplained. "
            "Check that rows are true ratings, and columns reported ones."
        )
    transition, shares = reported.values.copy(), joint.sum(axis=1)
    for row, rating in enumerate(ratings[:-1]):
        if shares[row] > _LEAST_SHARE:
            transition[row] = joint[row] / shares[row]
        else:
            warn(f"{human.source}: errors explain all reports of {rating}. Its row is unchanged.")
    return Corrected(
        source=reported.source,
        ratings=ratings,
        transition=transition.tolist(),
        reported=reported.values.tolist(),
        human=errors.tolist(),
        unexplained=unexplained,
    )


def _check_labels(human: Matrix, ratings: list[str]) -> None:
    """Rows of another scale count by their place, and 6 to 1 may begin at the best or the worst."""
    keys = list(map(key_of, human.ratings))
    if not human.labelled or keys == list(map(key_of, ratings)):
        return
    for rank, _ in KINDS:
        ranks = [place for key in keys if (place := rank(key)) is not None]
        if len(ranks) == len(keys) and ranks != sorted(ranks):
            raise InputError(
                f"{human.places[0]}: the rows are named {', '.join(human.ratings)}, which does "
                f"not say which of them is the best rating, {ratings[0]}. Name the rows and "
                f"columns by the ratings {', '.join(ratings)}, in any order."
            )


def print_corrected(result: Corrected) -> None:
    print(printable(f"From {result.source}"))
    print_matrix("Reported one-year matrix, from row to column", result.ratings, result.reported)
    print_matrix("True one-year matrix", result.ratings, result.transition)
    print(f"\nIt leaves {result.unexplained:.2%} of the reports unexplained.")
