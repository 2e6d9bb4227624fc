"""Cuts a gate's history into legs that are long enough to measure growth by.

Successive estimates share nearly all their error, so their differences are mostly the filter's own
adjustments. A leg lasts until the gap has moved far more than that error, or for some years. The
methods learn once from each leg, however many lockages it held.
"""

from dataclasses import dataclass
from math import expm1, hypot

from msgspec.structs import replace

from schemas.state.outlook import Point, Track
from twin.distribution import GapDistribution
from twin.times import YEAR_MS

_LEGS_IN_A_LIFE = 25
_ERRORS_IN_A_LEG = 3.0
_LONGEST_LEG_YEARS = 3.0
_LEAST_ERROR_CM = 1.0
_NORMAL_90 = 3.29
# So that the scatter from one lockage to the next does not shake the forecast.
_AVERAGED_YEARS = 1 / 52

# A step this much beyond any wear is an impact, and says nothing of the rate. A second one within
# many years does.
_JUMP_CM = 20.0
_JUMP_IN_ERRORS = 3.0
_FASTEST_WEAR_CM_PER_YEAR = 100.0
_JUMPS_APART_MS = 15 * YEAR_MS
# A filter may take a few lockages to settle on the gap after an impact.
_SETTLING_MS = YEAR_MS // 52


@dataclass(frozen=True)
class Leg:
    start: Point
    end: Point

    @property
    def years(self) -> float:
        return (self.end.time_ms - self.start.time_ms) / YEAR_MS

    @property
    def growth_cm(self) -> float:
        return self.end.gap_cm - self.start.gap_cm

    @property
    def error_cm(self) -> float:
        return hypot(self.start.error_cm, self.end.error_cm)

    def progress(self, failure_gap_cm: float) -> float:
        """One or more once the leg is long enough to close."""
        enough_cm = max(failure_gap_cm / _LEGS_IN_A_LIFE, _ERRORS_IN_A_LEG * self.error_cm)
        return max(abs(self.growth_cm) / enough_cm, self.years / _LONGEST_LEG_YEARS)


def point_of(time_ms: int, gap: GapDistribution) -> Point:
    spread = gap.spread()
    return Point(time_ms, spread.p50, max((spread.p95 - spread.p05) / _NORMAL_90, _LEAST_ERROR_CM))


def begin_track(point: Point, age_years: float | None) -> Track:
    """New blocks have no gap, so a gate of known age has a first leg at its first observation."""
    start = point
    if age_years is not None:
        start = Point(point.time_ms - round(age_years * YEAR_MS), 0.0, _LEAST_ERROR_CM)
    return Track(first=start, knot=start, tip=point, last=point)


def extend_track(track: Track, point: Point) -> Track:
    step = Leg(track.last, point)
    wear_cm = _FASTEST_WEAR_CM_PER_YEAR * step.years if step.growth_cm > 0 else 0.0
    sudden = abs(step.growth_cm) > max(_JUMP_CM, _JUMP_IN_ERRORS * step.error_cm) + wear_cm
    since_ms = _JUMPS_APART_MS if track.jumped_ms is None else point.time_ms - track.jumped_ms
    settling = since_ms < _SETTLING_MS
    if settling or (sudden and (since_ms >= _JUMPS_APART_MS or not wear_cm)):
        first, knot, tip = (
            replace(start, gap_cm=start.gap_cm + step.growth_cm)
            for start in (track.first, track.knot, track.tip)
        )
        # Large steps are what the gamma process is made of, so its total keeps them.
        first = first if step.growth_cm < 0 and sudden else track.first
        jumped_ms = track.jumped_ms if settling else point.time_ms
        track = replace(track, first=first, knot=knot, tip=tip, jumped_ms=jumped_ms)

    share, tip = -expm1(-step.years / _AVERAGED_YEARS), track.tip
    tip = Point(
        tip.time_ms + round(share * (point.time_ms - tip.time_ms)),
        tip.gap_cm + share * (point.gap_cm - tip.gap_cm),
        tip.error_cm + share * (point.error_cm - tip.error_cm),
    )
    return replace(track, tip=tip, last=point)
