"""The gamma process's experts: lifetimes by class, and how findings bear on the class."""

import math
import re
from dataclasses import dataclass
from pathlib import Path

from schemas.errors import InputError
from schemas.settings.wear import GammaSettings
from services.files.block import Warn
from services.inspections.labels import key_of
from services.inspections.records import Records, is_blank, read_records
from twin.prognosis.gamma import PAPER, prior_belief


@dataclass(frozen=True)
class Evidence:
    path: Path | None
    # By column, then by the key of what it says: that finding's probability in each class.
    likelihoods: dict[str, dict[str, dict[str, float]]]

    def of(self, records: Records, rows: range) -> dict[str, dict[str, float]]:
        """The latest finding in each column, since a second look is no independent evidence."""
        found = {}
        for column, known in self.likelihoods.items():
            cells = records.cells[column]
            for row in rows:
                if (key := key_of(cells[row])) in known:
                    found[column] = known[key]
                elif not is_blank(key):
                    cause = f"has no row in {self.path}, which knows {', '.join(known)}. Add one."
                    raise records.fault(row, column, cause)
        return found


def _pair(option: str, typed: str, text: str, example: str) -> list[float]:
    try:
        pair = [float(part) for part in re.split(r"[,;\s]+", text.strip())]
    except ValueError:
        pair = []
    if len(pair) != 2 or not 0 < pair[0] < pair[1] < math.inf:
        raise InputError(
            f"--{option} {typed}: give two rising numbers above 0, as in --{option} {example}."
        )
    return pair


def expert_settings(
    threshold: float,
    initial: float,
    levels: str | None,
    lifetimes: list[str],
    quartiles: str | None,
) -> GammaSettings:
    """`levels` are in the unit of the measurements."""
    if not -math.inf < initial < threshold < math.inf:
        raise InputError(
            f"--threshold {threshold:g} must lie above --initial {initial:g}, the damage when new. "
            "If the measurement falls with wear, give the loss instead."
        )
    shares = PAPER.levels
    if levels is not None:
        pair = _pair("levels", levels, levels, "0.3,0.7")
        shares = [(level - initial) / (threshold - initial) for level in pair]
        if shares[0] <= 0 or shares[1] > 1:
            raise InputError(
                f"--levels {levels}: both must lie above {initial:g}, and at most at the "
                f"threshold {threshold:g}. Give them in the unit of the measurements."
            )
    classes: dict[str, list[float]] = {}
    for typed in lifetimes:
        name, _, ages = typed.rpartition("=")
        name = name.strip() or f"class {len(classes) + 1}"
        if name in classes:
            raise InputError(f"--lifetimes names the class {name} twice. Give each class once.")
        classes[name] = _pair("lifetimes", typed, ages, "fragile=10,20")
    spread = PAPER.quartiles
    if quartiles is not None:
        spread = _pair("quartiles", quartiles, quartiles, "0.75,1.25")
        if not spread[0] < 1 < spread[1] or not 1.001 < spread[1] / spread[0] < 100:
            raise InputError(
                f"--quartiles {quartiles}: these are multiples of the scale that the lifetimes "
                "give. Put one on each side of 1, and less than a factor of 100 apart."
            )
    experts = GammaSettings(
        levels=shares, lifetimes_years=classes or PAPER.lifetimes_years, quartiles=spread
    )
    # Refuses lifetimes that no gamma process has.
    prior_belief(experts, threshold - initial)
    return experts


def read_evidence(path: Path | None, classes: list[str], warn: Warn) -> Evidence:
    likelihoods: dict[str, dict[str, dict[str, float]]] = {}
    if path is None:
        return Evidence(path, likelihoods)
    records = read_records(path, ["column", "value", *classes], warn)
    shares = {name: records.numbers(name).tolist() for name in classes}
    for row, column in enumerate(records.cells["column"]):
        known, key = likelihoods.setdefault(column, {}), key_of(records.cells["value"][row])
        if not column:
            raise records.fault(row, "column", "names no column of the inspections. Fill it in.")
        if key in known:
            raise records.fault(row, "value", f"is given twice for {column}. Keep one row.")
        for name in classes:
            if not 0 <= shares[name][row] <= 1:
                raise records.fault(row, name, "is no probability. Give a number from 0 to 1.")
        known[key] = {name: shares[name][row] for name in classes}
    for column, known in likelihoods.items():
        for name in classes:
            if (total := sum(finding[name] for finding in known.values())) > 1.02:
                raise InputError(
                    f"{records.places[records.cells['column'].index(column)]}: the findings of "
                    f"{column} sum to {total:.3g} in class {name}. Give the probability of each "
                    "finding within a class, so that they sum to 1."
                )
    return Evidence(path, likelihoods)
