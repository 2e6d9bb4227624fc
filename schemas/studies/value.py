"""What `gatetwin study value` reports. Every figure comes from simulation."""

from typing import Literal

from msgspec import Struct


class Amount(Struct):
    """A Monte Carlo mean and its standard error."""

    mean: float
    error: float


class Assumptions(Struct):
    """Costs are in the user's currency if `money`, else in planned repairs."""

    gate: str | None
    surrogate: str | None
    money: bool
    repair_cost: float
    failure_cost: float
    discount_rate: float
    age_years: int
    # None: the lives are those of the rating chain, at `b_ratio` or at any.
    life_years: tuple[float, float] | None
    b_ratio: float | None
    failure_gap_cm: float
    inspection_years: int | None
    noise_ue: float
    zeroed: bool
    gain_error: float
    model_error: float
    lives: int
    seed: int


class Curve(Struct):
    """Mean costs on the very lives that the best threshold is chosen on."""

    thresholds: list[float]
    costs: list[float]


class Alternative(Struct):
    # Discounted to today, for the present blocks and all that follow them.
    cost: Amount
    # The yearly hazard at which to repair. None: never, or the rule has no threshold.
    threshold: float | None = None
    # The share of new blocks that fail before their repair.
    failed: Amount | None = None
    curve: Curve | None = None


class Price(Struct):
    """Of the monitoring system."""

    installation: float
    lasts_years: int
    yearly: float
    discounted: float


class Example(Struct):
    """One simulated life, by years from the start of its monitoring."""

    hazard: list[float]
    repair_year: int | None
    failure_year: int | None


class ValueStudy(Struct):
    assumptions: Assumptions
    gauges: list[str]
    # Without monitoring: of the present blocks, for each year from today.
    hazard: list[float]
    repair_in_years: int | None
    new_blocks_repair_age_years: int | None
    run_to_failure: Alternative
    by_age: Alternative
    inspected: Alternative | None
    monitored: Alternative
    perfect: Alternative
    # Both are measured from `inspected` if there are inspections, else from `by_age`.
    voi: Amount
    vppi: Amount
    # The payment at the start of every year that is worth as much as `voi`.
    voi_per_year: Amount
    price: Price | None
    net_value: Amount | None
    # "open": the net value is within two standard errors of zero. None: no price was given.
    verdict: Literal["yes", "no", "open"] | None
    example: Example
