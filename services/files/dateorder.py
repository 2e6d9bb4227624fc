"""Tells from all the dates of a file which of their numbers is the day."""

from collections.abc import Iterable

from services.files.stamps import ORDERS, day_meanings
from twin.times import YEAR_MS

_LEAPS_THAT_RULE_OUT = 2


def possible_orders(days: Iterable[str]) -> tuple[str, ...]:
    """Those in which every date can be read. Stops as soon as one is left."""
    orders: tuple[str, ...] = ORDERS
    before: dict[str, int] = {}
    leaps = 0
    for day in days:
        if not (meanings := day_meanings(day)):
            continue
        orders = tuple(order for order in orders if order in meanings) or orders
        # 30/01/24, 31/01/24, 01/02/24 could have the year first only if years flew by as days.
        steps_ms = {
            o: abs(meanings[o] - before[o]) for o in orders if o in meanings and o in before
        }
        if steps_ms.get("ymd", 0) > 0.9 * YEAR_MS > min(steps_ms.values(), default=YEAR_MS):
            leaps += 1
            if leaps == _LEAPS_THAT_RULE_OUT:
                orders = tuple(order for order in orders if order != "ymd")
        if len(orders) == 1:
            break
        before = meanings
    return orders
