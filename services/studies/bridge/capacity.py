"""Reads a user's capacity curve R(D)."""

from itertools import pairwise
from pathlib import Path

import numpy as np

from schemas.errors import InputError
from services.files.block import Warn
from services.inspections.records import read_records
from twin.studies.bridge.deterioration import CapacityCurve

_COLUMNS = ("damage", "capacity")
# Leaves room for a bridge stronger than the paper's, and none for per cent or kilonewtons.
_MOST_CAPACITY = 2.0


def read_capacity(path: Path, warn: Warn) -> CapacityCurve:
    records = read_records(path, _COLUMNS, warn, row="damage").filled(_COLUMNS, warn)
    damage, capacity = map(records.numbers, _COLUMNS)
    for row in np.flatnonzero(damage < 0).tolist():
        raise records.fault(row, "damage", "is negative. Give D, from 0 for the sound bridge.")
    for row in np.flatnonzero((capacity < 0) | (capacity > _MOST_CAPACITY)).tolist():
        raise records.fault(
            row,
            "capacity",
            f"is not between 0 and {_MOST_CAPACITY:g}. Give it as a share of the sound bridge's "
            "capacity, which is 1.",
        )
    order = np.argsort(damage, kind="stable").tolist()
    for before, row in pairwise(order):
        if damage[row] == damage[before] and capacity[row] != capacity[before]:
            raise records.fault(row, "damage", "has another capacity already. Keep one row.")
        if capacity[row] > capacity[before]:
            raise records.fault(
                row,
                "capacity",
                f"is above the {capacity[before]:g} at the lesser damage {damage[before]:g}. Give "
                "the capacity that is left, which cannot rise with damage.",
            )
    if not damage.any():
        raise InputError(f"{path} has no damage above 0. Add rows for the damaged bridge.")
    if damage.min() == 0:
        return CapacityCurve(damage[order], capacity[order])
    if capacity.max() > 1:
        raise InputError(f"{path} has capacities above 1 and none for damage 0. Add that row.")
    return CapacityCurve(np.r_[0, damage[order]], np.r_[1, capacity[order]])
