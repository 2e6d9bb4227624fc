"""What `gatetwin study bridge` reports. Every figure comes from simulation."""

from typing import Literal

from msgspec import Struct

from schemas.messages import Spread
from schemas.studies.value import Amount

# Which modes come from simulated accelerations. `errors`: the example's, and the other lives take
# its errors.
Identify = Literal["none", "example", "errors", "all"]


class State(Struct):
    """The model with this damage at every place."""

    damage: float
    capacity: float
    frequencies_hz: list[float]


class Update(Struct):
    """The growth law at one place, from the data up to one year."""

    year: int
    method: str
    place: int
    rate: Spread
    exponent: Spread
    final_damage: Spread


class Identification(Struct):
    records: int
    # For each mode: in how many records it was found, and the RMS of its relative error there.
    found: list[int]
    frequency_error: list[float | None]


class Example(Struct):
    """The paper's illustrative life. Its truth is given for each place."""

    rate: list[float]
    exponent: list[float]
    final_damage: list[float]
    # None if its modes were not identified from accelerations.
    identification: Identification | None
    updates: list[Update]
    hazard: list[float]


class Layout(Struct):
    sensors: int
    positions_m: list[float]
    # Of the damage foreseen a year ahead, over all monitored lives and years: the RMS error of its
    # logarithm, and how often its 90% interval holds the truth.
    log_damage_rmse: float
    coverage: float
    example: Example


class Monitored(Struct):
    sensors: int
    # A hazard a year. None: it is best never to repair.
    threshold: float | None
    cost: Amount
    voi: Amount
    # What it saves over the row with the fewest sensors, life by life. None for that row.
    gain: Amount | None


class Decision(Struct):
    cost_ratio: float
    # These three are without monitoring.
    threshold: float | None
    repair_year: int | None
    cost: Amount
    vppi: Amount
    monitored: list[Monitored]


class BridgeStudy(Struct):
    damage: Literal["scour", "corrosion"]
    # The file of R(D), or None for the model's own.
    capacity_file: str | None
    failure_cost: float
    discount_rate: float
    prediction_error: float
    lives: int
    update: str
    identify: Identify
    seed: int
    states: list[State]
    # For each place, that the damage exceeds 9 at year 50.
    severe_probability: float
    # Of each year from the first to the 50th, without monitoring.
    hazard: list[float]
    no_repair_cost: Amount
    decisions: list[Decision]
    layouts: list[Layout]
