"""Makes a table of runs fit for training, or says why it cannot be."""

import numpy as np

from schemas.errors import InputError
from schemas.messages import LOAD_NAMES
from twin.surrogate.model import full_head_of
from twin.surrogate.runs import Runs

LEAST_RUNS = 24
LEAST_GAPS = 5
_SAME_STRAIN_UE = 0.1


def screen(runs: Runs) -> tuple[Runs, list[str]]:
    """The distinct runs, sorted by gap, and what their author should know about them."""
    inputs = np.column_stack([runs.gap_cm, runs.loads])
    if not runs.gauges:
        raise InputError("the table has no gauges. Add a column of microstrain for each.")
    finite = np.isfinite(inputs).all(axis=1) & np.isfinite(runs.strain_ue).all(axis=1)
    if not finite.all():
        raise InputError(
            f"run {np.argmin(finite) + 1} has a missing or infinite value. Complete or remove it."
        )
    inputs, which, copies = np.unique(inputs, axis=0, return_inverse=True, return_counts=True)
    strain_ue = np.zeros((len(inputs), len(runs.gauges)))
    np.add.at(strain_ue, which.ravel(), runs.strain_ue)
    distinct = Runs(inputs[:, 0], inputs[:, 1:], strain_ue / copies[:, None], runs.gauges)
    _refuse_if_unusable(distinct)

    notes = []
    if len(distinct) < len(runs):
        note = f"{len(runs) - len(distinct)} runs repeat the gap and loads of another."
        apart_ue = np.abs(runs.strain_ue - distinct.strain_ue[which.ravel()]).max()
        if apart_ue > _SAME_STRAIN_UE:
            note += (
                f" Their strains lie up to {apart_ue:.1f} µε from their mean, which was used. "
                "Check that no other input differs between them."
            )
        notes.append(note)
    return distinct, notes + _notes_on_design(distinct)


def _refuse_if_unusable(runs: Runs) -> None:
    if len(runs) < LEAST_RUNS:
        raise InputError(
            f"the table has {len(runs)} distinct runs, and a surrogate needs at least "
            f"{LEAST_RUNS}. Add runs; a few hundred give a good one."
        )
    gaps = len(np.unique(runs.gap_cm))
    if gaps < LEAST_GAPS:
        raise InputError(
            f"gap_cm takes {gaps} distinct value{'s' * (gaps > 1)}, and a surrogate needs at least "
            f"{LEAST_GAPS}. Add runs at other gaps, from none to beyond failure."
        )
    if runs.gap_cm[0] < 0:
        raise InputError(f"gap_cm is {runs.gap_cm[0]:g} in one run. Give gaps as lengths from 0.")
    if full_head_of(runs.loads) <= 0:
        raise InputError(
            "no run has upstream_m above downstream_m. Add runs under head, or check whether "
            "the two columns are swapped."
        )
    if not np.ptp(runs.strain_ue, axis=0).any():
        raise InputError("every gauge reads the same in all runs. Check the export of the strains.")


def _notes_on_design(runs: Runs) -> list[str]:
    notes = [
        f"{name} is {column[0]:g} in every run, so readings at other values are out of range."
        for name, column in zip(LOAD_NAMES, runs.loads.T, strict=True)
        if not np.ptp(column)
    ]
    if np.abs(runs.strain_ue).max() < 0.1:
        notes.append("No strain reaches 0.1 µε. Check that the gauges are in microstrain.")
    gaps = len(np.unique(runs.gap_cm))
    if gaps < len(runs) / 2:
        notes.append(
            f"The runs share {gaps} gaps. Each gap was held out whole, which doubles their spacing "
            "and overstates the error. A different gap in every run gives a better surrogate."
        )
    cases = len(np.unique(runs.loads, axis=0))
    if 1 < cases < len(runs) / 2:
        notes.append(
            f"The runs share {cases} sets of loads, so the held-out error says nothing of the "
            "loads between them. Check the surrogate on runs at other loads."
        )
    return notes
