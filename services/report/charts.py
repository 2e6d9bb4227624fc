"""The report's charts, as SVG."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from schemas.messages import Estimate
from services.report.markup import Markup, tag
from twin.arrays import Floats
from twin.ratings import RatingScale
from twin.times import YEAR_MS, to_ms

_WIDTH, _LEFT, _RIGHT = 700, 38, 672
_GAP_HEIGHT, _RESIDUAL_HEIGHT = 272, 96


@dataclass(frozen=True)
class _Axis:
    low: float
    high: float
    start: float
    end: float

    def __call__(self, value: float) -> float:
        return self.start + (value - self.low) / (self.high - self.low) * (self.end - self.start)

    def ticks(self, most: int) -> range:
        steps = (factor * 10**power for power in range(20) for factor in (1, 2, 5))
        step = next(step for step in steps if (self.high - self.low) / step <= most)
        return range(math.ceil(self.low / step) * step, math.floor(self.high) + 1, step)


def gap_chart(
    estimate: Estimate, history: Floats, scale: RatingScale, now_ms: int, due_ms: int
) -> Markup:
    """Rows of the past and of the future are the year, then the 5%, 50% and 95% points."""
    past = np.column_stack([[_year(ms) for ms in history[:, 0]], history[:, 1:]])
    latest, gap = _year(to_ms(estimate.time)), estimate.gap_cm
    future = np.array([[latest, gap.p05, gap.p50, gap.p95]])
    if (band := estimate.forecast) is not None:
        ahead = [[latest + years for years in band.years], band.p05_cm, band.p50_cm, band.p95_cm]
        future = np.vstack([future, np.transpose(ahead)])
    # A little past the likely failure, as far as the forecast reaches.
    end = min(latest + max(1.5 * estimate.rul_years.p50, 5), max(future[-1, 0], latest + 1))
    last = [end, *(np.interp(end, future[:, 0], column) for column in future.T[1:])]
    future = np.vstack([future[future[:, 0] < end], last]) if band else future

    first = min(past[0, 0], latest - 0.05 * (end - latest))
    x = _Axis(first, end, _LEFT, _RIGHT)
    y = _Axis(0, max(1.12 * scale.failure_gap_cm, 1.03 * past[:, 3].max()), _GAP_HEIGHT - 22, 20)
    future[:, 1:] = np.minimum(future[:, 1:], 1.2 * y.high)
    marks = [("Report", _year(now_ms), "end"), ("Repair due", _year(due_ms), "start")]
    if due_ms <= now_ms:
        marks = [("Report: repair is due", _year(now_ms), "middle")]
    plot = tag(
        "svg",
        *_band(past, x, y, "past"),
        *_band(future, x, y, "future"),
        # An inner picture cuts off what rises above the axes.
        x=0, y=y.end, width=_WIDTH, height=y.start - y.end,
        viewBox=f"0 {y.end} {_WIDTH} {y.start - y.end}",
    )  # fmt: skip
    return tag(
        "svg",
        *_ratings(scale, y),
        *(_text(_LEFT - 6, y(tick) + 4, str(tick), "end") for tick in y.ticks(6)),
        _text(_LEFT - 6, 12, "cm", "end"),
        *(part for tick in x.ticks(10) for part in _year_tick(x(tick), y.start, tick)),
        _line("axis", _LEFT, y.start, _RIGHT, y.start),
        plot,
        *(part for mark in marks if first <= mark[1] <= end for part in _mark(*mark, x, y)),
        tag("circle.latest", cx=x(latest), cy=y(gap.p50), r=3.5),
        viewBox=f"0 0 {_WIDTH} {_GAP_HEIGHT}",
        role="img",
        aria_label=f"The gap's history and forecast. It is {gap.p50:.0f} cm now.",
    )


def residual_chart(residuals_ue: Mapping[str, float | None], left_out: set[str]) -> Markup:
    """A bar for each gauge in use, and a cross for each that is not."""
    in_use = [abs(ue or 0) for name, ue in residuals_ue.items() if name not in left_out]
    reach = 10 * max(math.ceil(max(in_use, default=0) / 10), 2)
    y = _Axis(-reach, reach, _RESIDUAL_HEIGHT - 8, 8)
    pitch = (_RIGHT - _LEFT) / len(residuals_ue)
    width, parts = min(0.7 * pitch, 16), []
    for index, (name, ue) in enumerate(residuals_ue.items()):
        middle, title = _LEFT + (index + 0.5) * pitch, tag("title", name)
        if name in left_out:
            cross = f"M{middle - 4:.1f} {y(0) - 4}l8 8m0 -8l-8 8"
            parts.append(tag("path.cross", title, d=cross))
        elif ue is not None:
            top, height = y(max(ue, 0)), abs(y(ue) - y(0))
            parts.append(
                tag("rect.bar", title, x=middle - width / 2, y=top, width=width, height=height)
            )
    levels = {reach: f"+{reach}", 0: "0", -reach: f"−{reach}"}
    return tag(
        "svg",
        *(_line("grid" if ue else "axis", _LEFT, y(ue), _RIGHT, y(ue)) for ue in levels),
        *(_text(_LEFT - 6, y(ue) + 4, label, "end") for ue, label in levels.items()),
        _text(_RIGHT + 6, y(0) + 4, "µε", "start"),
        *parts,
        viewBox=f"0 0 {_WIDTH} {_RESIDUAL_HEIGHT}",
        role="img",
        aria_label="Measured less modelled strain of each gauge",
    )


def _year(time_ms: float) -> float:
    return 1970 + time_ms / YEAR_MS


def _band(rows: Floats, x: _Axis, y: _Axis, kind: str) -> list[Markup]:
    low, middle, high = ([f"{x(row[0]):.1f},{y(row[at]):.1f}" for row in rows] for at in (1, 2, 3))
    return [
        tag(f"polygon.band.{kind}", points=" ".join(low + high[::-1])),
        tag(f"polyline.median.{kind}", points=" ".join(middle)),
    ]


def _ratings(scale: RatingScale, y: _Axis) -> list[Markup]:
    edges = [y(gap_cm) for gap_cm in (0, *scale.limits_cm, y.high)]
    parts = [_line("grid", _LEFT, edge, _RIGHT, edge) for edge in edges[1:-2]]
    for rating, low, high in zip(scale.ratings, edges, edges[1:], strict=False):
        parts.append(_text(_RIGHT + 8, (low + high) / 2 + 4, rating, "start"))
    return [*parts, _line("failure", _LEFT, edges[-2], _RIGHT, edges[-2])]


def _year_tick(at: float, bottom: float, year: int) -> list[Markup]:
    return [_line("axis", at, bottom, at, bottom + 4), _text(at, bottom + 17, str(year), "middle")]


def _mark(label: str, year: float, anchor: str, x: _Axis, y: _Axis) -> list[Markup]:
    """The label of the earlier mark ends at its line and that of the later begins there."""
    at = x(year)
    room = {"end": (_LEFT + 38, _RIGHT - 44), "start": (_LEFT + 44, _RIGHT - 38)}
    low, high = room.get(anchor, (_LEFT + 60, _RIGHT - 40))
    shift = {"end": -2, "start": 2}.get(anchor, 0)
    text = _text(min(max(at + shift, low), high), y.end - 7, label, anchor)
    return [_line("mark", at, y.start, at, y.end - 3), text]


def _line(kind: str, x1: float, y1: float, x2: float, y2: float) -> Markup:
    return tag(f"line.{kind}", x1=x1, y1=y1, x2=x2, y2=y2)


def _text(x: float, y: float, text: str, anchor: str) -> Markup:
    return tag("text", text, x=x, y=y, text_anchor=anchor)
