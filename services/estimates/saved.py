"""Estimates from files that `gatetwin replay --json` wrote."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import pairwise
from pathlib import Path

import msgspec
from msgspec.structs import astuple

from schemas.errors import InputError
from schemas.limits import FIRST_YEAR, LAST_YEAR
from schemas.messages import RATINGS, Estimate
from services.estimates.record import GateRecord, Point, point_of, thinned
from services.json_lines import json_lines

_REMEDY = "Give a file as `gatetwin replay --json` writes it, with one estimate a line."


def from_saved(paths: Sequence[Path]) -> dict[str, GateRecord]:
    """Of every gate that the files mention, in whatever order their lines are."""
    latest: dict[str, tuple[Estimate, Path]] = {}
    points: dict[str, list[Point]] = defaultdict(list)
    for path in paths:
        for estimate in _estimates(path):
            points[estimate.gate].append(point_of(estimate))
            if estimate.gate not in latest or estimate.time >= latest[estimate.gate][0].time:
                latest[estimate.gate] = estimate, path
    return {
        gate: GateRecord(estimate, f"the file {path}", thinned(points[gate]))
        for gate, (estimate, path) in latest.items()
    }


def _estimates(path: Path) -> Iterator[Estimate]:
    decoder = msgspec.json.Decoder(Estimate)
    for place, line in json_lines(path, _REMEDY):
        try:
            estimate = decoder.decode(line)
            _check(estimate)
        except (msgspec.DecodeError, ValueError) as error:
            raise InputError(f"{place}: not an estimate ({str(error)[:200]}). {_REMEDY}") from None
        yield estimate


def _check(estimate: Estimate) -> None:
    if not FIRST_YEAR <= estimate.time.year <= LAST_YEAR:
        raise ValueError(f"the year is not between {FIRST_YEAR} and {LAST_YEAR}")
    chances = list(estimate.rating.values())
    if estimate.rating.keys() != set(RATINGS):
        raise ValueError(f"`rating` needs {', '.join(RATINGS)}")
    if (forecast := estimate.forecast) is not None:
        rising = all(first < second for first, second in pairwise([0.0, *forecast.years]))
        if not rising or {len(column) for column in astuple(forecast)} != {len(forecast.years)}:
            raise ValueError("`forecast` needs rising `years`, and an entry for each in every list")
        chances += forecast.failure_probability
    if not all(0 <= chance <= 1 for chance in chances):
        raise ValueError("a probability is not between 0 and 1")
    sizes = (estimate.maintain_in_years, *astuple(estimate.rul_years), *astuple(estimate.gap_cm))
    if not all(0 <= size <= 1e6 for size in sizes):
        raise ValueError("a gap or a number of years is negative, or absurdly large")
