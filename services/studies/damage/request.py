"""What the damage study is asked, and the checks of it."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from pathlib import Path
from typing import get_args

from schemas.errors import InputError
from schemas.studies.damage import Contact
from services.settings.convert import suggestion
from twin.studies.damage.fitting import TIP_ERROR_CM
from twin.studies.damage.prior import Parameter
from twin.times import DAY_MS, to_ms

_NAMES_LISTED = 13


@dataclass(frozen=True)
class Request:
    files: list[Path] = field(default_factory=list)
    config: Path | None = None
    gate: str | None = None
    runs: Path | None = None
    inputs: list[str] = field(default_factory=list)
    until: str | None = None
    days: float = 14.0
    truth: list[str] = field(default_factory=list)
    unzeroed: bool = False
    contacts: list[str] = field(default_factory=list)
    priors: list[str] = field(default_factory=list)
    without: list[str] = field(default_factory=list)
    tip_error_cm: float = TIP_ERROR_CM
    lockages: int = 4
    particles: int = 600
    processes: int | None = None
    seed: int = 0

    def __post_init__(self) -> None:
        of_a_gate = self.config or self.gate or self.runs or self.inputs or self.until
        if not self.files and of_a_gate:
            raise InputError(
                "--config, --gate, --runs, --input and --until are for a gate's readings. "
                "Name its logger files, or leave these out for the simulated example."
            )
        if self.files and (self.config is None or self.gate is None):
            raise InputError("Logger files need the gate's settings. Add --config and --gate.")
        if self.files and (self.truth or self.unzeroed):
            raise InputError(
                "--truth and --unzeroed set up the simulated example. Leave them out: the "
                "settings say whether a gate's gauges are zeroed."
            )
        if (self.runs is None) != (not self.inputs):
            raise InputError(
                "--runs and --input go together: name each column of the table that is a further "
                "input. For runs of gap and loads alone, make the gate's surrogate with "
                "`gatetwin surrogate train`."
            )
        if not 0 <= self.days <= 3650:
            raise InputError(f"--days {self.days:g}: give a number from 0 to 3650.")
        if not 0 <= self.tip_error_cm <= 100:
            raise InputError(f"--tip-error-cm {self.tip_error_cm:g}: give a number from 0 to 100.")
        for contact in self.contacts:
            check_name("--contact", contact, get_args(Contact))

    @property
    def before_ms(self) -> float:
        if self.until is None:
            return math.inf
        try:
            return to_ms(date.fromisoformat(self.until.strip())) + DAY_MS
        except ValueError:
            raise InputError(f"--until {self.until} is no date. Write it as 2026-03-01.") from None

    def contacts_for(self, depth: Parameter | None) -> list[Contact]:
        """The one to go by comes first."""
        if depth is None and "depth" in self.contacts:
            raise InputError(
                "--contact depth: the model has no gap depth. Use discrepancy, or give --runs "
                "with an --input named depth_mm."
            )
        possible: list[Contact] = [one for one in get_args(Contact) if depth or one != "depth"]
        return [one for one in possible if one in self.contacts or not self.contacts]

    def narrowed(self, parameters: Sequence[Parameter]) -> tuple[Parameter, ...]:
        ranges = dict(_ranges("--prior", self.priors, parameters))
        return tuple(
            replace(one, low=ranges[one.name][0], high=ranges[one.name][-1])
            if one.name in ranges
            else one
            for one in parameters
        )

    def true_damage(
        self, parameters: Sequence[Parameter], usual: Sequence[float]
    ) -> dict[str, float]:
        damage = {one.name: value for one, value in zip(parameters, usual, strict=True)}
        for name, ends in _ranges("--truth", self.truth, parameters):
            if len(ends) > 1:
                raise InputError(f"--truth {name}: give one value, not a range.")
            damage[name] = ends[0]
        return damage


def check_name(option: str, name: str, names: Sequence[str]) -> None:
    if name not in names:
        listed = ", ".join(names[:_NAMES_LISTED]) + ", ..." * (len(names) > _NAMES_LISTED)
        raise InputError(
            f"{option} {name}: there is none of that name. "
            f"{suggestion(name, list(names))}Choose from: {listed}."
        )


def _ranges(
    option: str, texts: Sequence[str], parameters: Sequence[Parameter]
) -> Iterator[tuple[str, list[float]]]:
    by_name = {one.name: one for one in parameters}
    for text in texts:
        name, _, given = (part.strip() for part in text.rpartition("="))
        try:
            ends = [float(end) for end in given.split(":", 1)]
        except ValueError:
            ends = []
        if not name or not ends:
            forms = "gap_cm=250" + " or gap_cm=100:300" * (option == "--prior")
            raise InputError(f"{option} {text}: write it as {forms}.")
        check_name(option, name, list(by_name))
        one = by_name[name]
        if not one.low <= ends[0] <= ends[-1] <= one.high:
            raise InputError(
                f"{option} {text}: the model holds for {name} from {one.low:.10g} to "
                f"{one.high:.10g}. Stay within that" + ", low end first" * (len(ends) > 1) + "."
            )
        yield name, ends
