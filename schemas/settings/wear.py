"""A gate's `ratings`, `growth`, `gamma` and `costs` tables: wear, and what it costs."""

from itertools import pairwise
from typing import Annotated

from msgspec import Meta, Struct

from schemas.messages import RATINGS

Length = Annotated[float, Meta(gt=0, le=900)]
Positive = Annotated[float, Meta(gt=0, le=1e15)]
Amount = Annotated[float, Meta(ge=0, le=1e15)]
Probability = Annotated[float, Meta(ge=0, le=1)]

_ROW_SUM_TOLERANCE = 0.005


def _check_rising(name: str, values: list[float]) -> None:
    if any(first >= second for first, second in pairwise(values)):
        raise ValueError(f"`{name}` must rise from each number to the next")


class RatingSettings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """What is left out is the Corps of Engineers'."""

    # The gap at which B, C, D, F and CF begin.
    limits_cm: list[Length] | None = None
    # One-year transitions as counted, in which B-to-B is subject to the B ratio.
    counts: list[list[Amount]] | None = None
    # A one-year matrix that is taken as it stands.
    transition: list[list[Probability]] | None = None

    def __post_init__(self) -> None:
        if self.limits_cm is not None:
            if len(self.limits_cm) != len(RATINGS) - 1:
                raise ValueError("`limits_cm` needs five gaps: where B, C, D, F and CF begin")
            _check_rising("limits_cm", self.limits_cm)
        if self.counts is not None and self.transition is not None:
            raise ValueError("give `counts` or `transition`, not both")
        for name, matrix in (("counts", self.counts), ("transition", self.transition)):
            if matrix is not None:
                _check_matrix(name, matrix)


def _check_matrix(name: str, matrix: list[list[float]]) -> None:
    if len(matrix) != len(RATINGS):
        raise ValueError(f"`{name}` has {len(matrix)} rows. Give one for each of A, B, C, D, F, CF")
    for index, (rating, row) in enumerate(zip(RATINGS, matrix, strict=True)):
        where = f"row {index + 1} ({rating}) of `{name}`"
        if len(row) != len(RATINGS):
            raise ValueError(f"{where} has {len(row)} numbers. Give six")
        if name == "transition" and abs(sum(row) - 1) > _ROW_SUM_TOLERANCE:
            raise ValueError(f"{where} sums to {sum(row):.4g}. Each row must sum to 1")
        if any(row[:index]):
            raise ValueError(f"{where} moves to a better rating. Leave repairs out of the matrix")
        if rating != RATINGS[-1] and not any(row[index + 1 :]):
            raise ValueError(f"{where} has no transitions, so a gate would stay {rating} for ever")
        if rating != RATINGS[-1] and not row[index]:
            raise ValueError(f"{where} never stays {rating} for a year. Give that a share above 0")


class GrowthSettings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """A multi-stage Yang-Manning model, as `gatetwin ratings calibrate` writes it.

    In each stage the gap grows by rate * (gap / 100 cm) ** exponent * exp(roughness * U) a year,
    where U is a standard normal process that forgets its past over `correlation_years`.
    """

    rates_cm_per_year: list[Positive]
    exponents: list[Annotated[float, Meta(ge=-5, le=5)]]
    roughness: list[Annotated[float, Meta(ge=0, le=5)]]
    correlation_years: Annotated[float, Meta(gt=0, le=1_000)] = 4.0
    # The gap at which each stage after the first begins, and its standard deviation.
    limits_cm: list[Length] = []
    limit_error_cm: Annotated[float, Meta(ge=0, le=500)] = 0.0

    def __post_init__(self) -> None:
        _check_rising("limits_cm", self.limits_cm)
        stages = len(self.limits_cm) + 1
        for name in ("rates_cm_per_year", "exponents", "roughness"):
            if (count := len(getattr(self, name))) != stages:
                raise ValueError(
                    f"`{name}` has {count} numbers, and `limits_cm` makes {stages} stages"
                )


class GammaSettings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """Experts' lifetimes and qualitative evidence. The defaults are those of Marsili et al."""

    # Two levels of damage, as shares of the failure gap.
    levels: list[Annotated[float, Meta(gt=0, le=1)]] = []
    # For each class of blocks, the expected age at each level.
    lifetimes_years: dict[str, list[Positive]] = {}
    # The quartiles of the scale of growth, as multiples of what the lifetimes give.
    quartiles: list[Positive] = []
    # For each thing seen on this gate, how likely it is in each class.
    evidence: dict[str, dict[str, Probability]] = {}

    def __post_init__(self) -> None:
        pairs = {"levels": self.levels, "quartiles": self.quartiles}
        pairs |= {f"lifetimes_years.{name}": ages for name, ages in self.lifetimes_years.items()}
        for name, pair in pairs.items():
            if len(pair) != 2 and (pair or "." in name):
                raise ValueError(f"`{name}` needs two numbers")
            _check_rising(name, pair)


class CostSettings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """In any one currency."""

    repair: Positive
    # What a day of closure costs the users of the waterway.
    daily_loss: Amount
    unplanned_closure_days: Amount
    planned_closure_days: Amount = 0.0

    def __post_init__(self) -> None:
        if self.unplanned <= self.planned:
            raise ValueError(
                "a failure must cost more than a planned repair. Give a `daily_loss` above 0, and "
                "more `unplanned_closure_days` than `planned_closure_days`"
            )

    @property
    def planned(self) -> float:
        return self.repair + self.planned_closure_days * self.daily_loss

    @property
    def unplanned(self) -> float:
        return self.repair + self.unplanned_closure_days * self.daily_loss
