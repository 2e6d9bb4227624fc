"""`gap_jump`: the gap has grown at once by more than wear explains."""

from itertools import pairwise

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


def watch_gap(
    limits: AlertSettings,
    alerts: AlertState,
    before: list[Point],
    time_ms: int,
    gap: GapDistribution,
) -> tuple[list[Point], Condition]:
    """`before` are the latest lockages' gaps, oldest first, and come back with this one."""
    now = point_of(time_ms, gap)
    # From the median, since one lockage that went wrong must not look like a step when it is over.
    earlier = before[: max(len(before) - 2, _SETTLED_AFTER)]
    origin = sorted(earlier, key=lambda point: point.gap_cm)[len(earlier) // 2] if before else now
    pause_ms = max((b.time_ms - a.time_ms for a, b in pairwise([*before, now])), default=0)
    least_cm = limits.jump_cm + _QUICK_WEAR_CM_PER_YEAR * pause_ms / YEAR_MS
    chance = 1 - float(gap.below(origin.gap_cm + origin.error_cm * _SCORES + least_cm).mean())
    holds = len(before) >= _SETTLED_AFTER and chance >= limits.jump_probability

    raised_ms = max((to_ms(one.time) for one in alerts.active if one.kind == "gap_jump"), default=0)
    condition = Condition(
        kind="gap_jump",
        subject="",
        severity="critical",
        holds=holds,
        ended=not holds and time_ms - raised_ms >= limits.jump_hold_days * DAY_MS,
        message=f"The gap grew from {origin.gap_cm:.0f} cm to {now.gap_cm:.0f} cm within "
        f"{duration(time_ms - origin.time_ms)}, which is more than wear explains with probability "
        f"{percent(chance)}. Ask whether a vessel struck the gate, and have the quoin inspected.",
        raise_after=2,
        ended_message=f"The gap has not jumped again. It stands at {now.gap_cm:.0f} cm.",
    )
    return [*before, now][-_COMPARED:], condition
