"""`gap_jump`: the gap has grown at once by more than wear explains."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from schemas.settings.alerts import AlertSettings
from schemas.state.alerts import AlertState
from schemas.state.outlook import Point
from twin.alerts.engine import Condition
from twin.alerts.words import duration, percent
from twin.distribution import GapDistribution
from twin.prognosis.track import point_of
from twin.times import DAY_MS, YEAR_MS, to_ms

# A filter may take a few lockages to follow a step, and as many to find a gap that is new to it.
_COMPARED = 6
_SETTLED_AFTER = 3
_QUICK_WEAR_CM_PER_YEAR = 60.0
_SCORES = np.array([-1.28, -0.52, 0.0, 0.52, 1.28])
# A closure allows for this much more wear than the other pauses.
_CLOSURE_CM = 5.0


class _Jump(NamedTuple):
    chance: float
    origin: Point
    # Whether the lockage before showed it too.
    confirmed: bool


def watch_gap(
    limits: AlertSettings,
    alerts: AlertState,
    before: list[Point],
    time_ms: int,
    gap: GapDistribution,
) -> tuple[list[Point], Condition]:
    """`before` are the latest lockages' gaps, oldest first, and come back with this one."""
    now = point_of(time_ms, gap)
    jumps = [_Jump(0.0, now, confirmed=False)]
    if len(before) >= _SETTLED_AFTER:
        jumps += [_jump(limits, one, now, gap) for one in _stretches(before)]
    jump = max(jumps, key=lambda one: one.chance)
    origin, holds = jump.origin, jump.chance >= limits.jump_probability

    raised_ms = max((to_ms(one.time) for one in alerts.active if one.kind == "gap_jump"), default=0)
    condition = Condition(
        kind="gap_jump",
        subject="",
        severity="critical",
        holds=holds,
        ended=not holds and time_ms - raised_ms >= limits.jump_hold_days * DAY_MS,
        message=f"The gap grew from {origin.gap_cm:.0f} cm to {now.gap_cm:.0f} cm within "
        f"{duration(time_ms - origin.time_ms)}, which is more than wear explains with probability "
        f"{percent(jump.chance)}. Ask whether a vessel struck the gate, and have the quoin "
        "inspected.",
        raise_after=2,
        ended_message=f"The gap has not jumped again. It stands at {now.gap_cm:.0f} cm.",
        anew=jump.confirmed and origin.time_ms >= raised_ms,
    )
    return [*before, now][-_COMPARED:], condition


def _stretches(before: list[Point]) -> list[list[Point]]:
    """All of them and, once two have measured the gap since a closure, those alone."""
    pauses_ms = [b.time_ms - a.time_ms for a, b in pairwise(before)]
    since = before[pauses_ms.index(max(pauses_ms)) + 1 :]
    closed = _wear_cm(before) > _wear_cm(since) + _CLOSURE_CM
    return [before, since] if closed and len(since) > 1 else [before]


def _wear_cm(points: list[Point]) -> float:
    pause_ms = max((b.time_ms - a.time_ms for a, b in pairwise(points)), default=0)
    return _QUICK_WEAR_CM_PER_YEAR * pause_ms / YEAR_MS


def _jump(limits: AlertSettings, before: list[Point], now: Point, gap: GapDistribution) -> _Jump:
    # From the median, since one lockage that went wrong must not look like a step when it is over.
    earlier = before[: max(len(before) - 2, _SETTLED_AFTER)]
    origin = sorted(earlier, key=lambda point: point.gap_cm)[len(earlier) // 2]
    least_cm = origin.gap_cm + limits.jump_cm + _wear_cm([*before, now])
    chance = 1 - float(gap.below(least_cm + origin.error_cm * _SCORES).mean())
    return _Jump(chance, origin, confirmed=before[-1].gap_cm > least_cm)
