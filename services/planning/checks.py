"""The options of `plan` and `report`, checked."""

import math
from collections.abc import Mapping
from datetime import UTC, date, datetime
from pathlib import Path

from schemas.errors import InputError
from schemas.settings import Settings
from schemas.settings.wear import CostSettings

LARGEST_AMOUNT = 1e15


def within(option: str, value: float | None, low: float, high: float, meaning: str) -> None:
    # Written so that NaN fails too.
    if value is not None and not low <= value <= high:
        raise InputError(f"{option} {value:g}: give {meaning}.")


def refuse_given(options: Mapping[str, object], cause: str) -> None:
    """An option that would have no effect is an error, lest the result be taken to heed it."""
    for option, value in options.items():
        if value is not None and value is not False:
            raise InputError(f"{option}: {cause}")


def check_cost_ratio(cost_ratio: float | None) -> None:
    meaning = "the cost of an unplanned repair over that of a planned one: above 1, up to a million"
    within("--cost-ratio", cost_ratio, math.nextafter(1, 2), 1e6, meaning)


def costs_from(
    repair: float | None, daily_loss: float | None, days: float | None, planned_days: float | None
) -> CostSettings | None:
    needed = {"--repair-cost": repair, "--daily-loss": daily_loss, "--closure-days": days}
    given = {**needed, "--planned-closure-days": planned_days}
    if all(value is None for value in given.values()):
        return None
    if repair is None or daily_loss is None or days is None:
        lacking = " and ".join(option for option, value in needed.items() if value is None)
        raise InputError(f"Costs in money need {', '.join(needed)}. Add {lacking}.")
    for option, value in needed.items():
        within(option, value, 1e-9, LARGEST_AMOUNT, "a number above 0")
    fewer = "0 or more, and fewer than --closure-days: a failure must cost more than a plan"
    within("--planned-closure-days", planned_days, 0, math.nextafter(days, 0), fewer)
    try:
        return CostSettings(
            repair=repair,
            daily_loss=daily_loss,
            unplanned_closure_days=days,
            planned_closure_days=planned_days or 0.0,
        )
    except ValueError:
        cause = "a closure costs nothing beside the repair. Give both in the same unit."
        raise InputError(f"--daily-loss {daily_loss:g}: {cause}") from None


def moment_of(typed: str | None) -> datetime:
    """Now, or the start of the given day in UTC."""
    if typed is None:
        return datetime.now(UTC)
    try:
        day = date.fromisoformat(typed)
    except ValueError:
        day = date.min
    if not 1900 <= day.year <= 2500:
        raise InputError(f"--date {typed}: give a day between 1900 and 2500, as in 2027-10-01.")
    return datetime(day.year, day.month, day.day, tzinfo=UTC)


def check_stale_days(days: float | None) -> None:
    within("--stale-days", days, 0, 1e6, "a number of days, 0 or more")


def fleet_settings(config: Path) -> Settings:
    from services.settings import load_settings

    settings = load_settings(config)
    if not settings.gates:
        raise InputError(f"{config}: there are no gates. Add a table such as [gates.lower-left].")
    return settings
