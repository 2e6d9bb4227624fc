"""Reads any model's estimates: one JSON object a line, as `gatetwin replay --json` prints them."""

import math
from collections import defaultdict
from pathlib import Path

import msgspec
from msgspec import Struct

from schemas.errors import InputError
from schemas.limits import FIRST_YEAR, LAST_YEAR
from schemas.messages import Instant
from services.json_lines import json_lines
from twin.evaluation.predictions import Predictions, Row
from twin.times import to_ms

_SHAPE = (
    'Write one estimate a line, such as {"gate": "g", "time": "2026-03-01T12:00:00Z", '
    '"rul_years": {"p05": 4, "p50": 7, "p95": 12}}.'
)


class _Quantiles(Struct):
    p05: float
    p50: float
    p95: float

    def __post_init__(self) -> None:
        if not self.p05 <= self.p50 <= self.p95:
            raise ValueError("p05, p50 and p95 are not in rising order")


class _Line(Struct):
    """The part of an estimate that is scored. A plain number is a forecast without an interval."""

    time: Instant
    gate: str | None = None
    gap_cm: _Quantiles | float | None = None
    rul_years: _Quantiles | float | None = None

    def __post_init__(self) -> None:
        if not FIRST_YEAR <= self.time.year <= LAST_YEAR:
            raise ValueError(f"its year is not between {FIRST_YEAR} and {LAST_YEAR}")
        if self.gap_cm is None and self.rul_years is None:
            raise ValueError("it has neither `gap_cm` nor `rul_years`")


def read_estimates(path: Path, unnamed: str | None) -> dict[str, Predictions]:
    """By gate. Lines that name none belong to `unnamed`. Of two at one time the later counts."""
    decoder = msgspec.json.Decoder(_Line)
    rows: dict[str, dict[int, Row]] = defaultdict(dict)
    for place, text in json_lines(path, _SHAPE):
        try:
            line = decoder.decode(text)
        except msgspec.DecodeError as error:
            raise InputError(f"{place}: {error}. {_SHAPE}") from None
        if (gate := line.gate or unnamed) is None:
            raise InputError(
                f"{place}: the estimate names no gate, and the truth has several. "
                'Add "gate" to each line, or choose one with --gate.'
            )
        time_ms = to_ms(line.time)
        rows[gate][time_ms] = (time_ms, *_three(line.gap_cm), *_three(line.rul_years))
    if not rows:
        raise InputError(f"{path} is empty. {_SHAPE}")
    return {gate: Predictions.of(own.values()) for gate, own in rows.items()}


def _three(value: _Quantiles | float | None) -> Row:
    """Neither a gap nor a remaining life can be less than zero."""
    if value is None:
        return [math.nan] * 3
    values = [value] * 3 if isinstance(value, float) else [value.p05, value.p50, value.p95]
    return [max(one, 0.0) for one in values]
