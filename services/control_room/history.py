"""The past, from InfluxDB. Every query is bounded by its gate, and by a span or a count."""

import logging
from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import date

import msgspec

from schemas.api import EstimatePage, Trend, TrendPoint
from schemas.messages import AlertChange, Event, Notice, Spread
from services.estimates.influx import Reader, Row, estimate_from
from twin.times import from_ms, to_ms

# Each comes with a row for every gauge.
MOST_ESTIMATES = 1_000
_GATES_PER_REQUEST = 50
# No reading is older, and InfluxDB holds nothing newer.
_FIRST_MS, _LAST_MS = to_ms(date(1899, 12, 30)), to_ms(date(2262, 1, 1))
_CHARTED = ("gap_cm", "rul_years", "b_ratio")
_COLUMNS = [f"{name}_{part}" for name in _CHARTED for part in Spread.__struct_fields__]
_GAP = "gap_cm_p50"

log = logging.getLogger(__name__)


class History:
    """Gates' names come from the settings, and have no character that would need quoting."""

    def __init__(self, reader: Reader) -> None:
        self._reader = reader

    def check(self) -> None:
        self._reader.rows("SHOW MEASUREMENTS LIMIT 1")

    def prepare(self) -> None:
        self._reader.prepare()

    def estimates(self, gate: str, after: int, limit: int) -> EstimatePage:
        """The cursor is the last estimate's time, counted so that 0 is before any."""
        its = _span(gate, _FIRST_MS + after + 1, _LAST_MS)
        rows = self._reader.rows(f"SELECT * FROM estimate {its} LIMIT {min(limit, MOST_ESTIMATES)}")
        if not rows:
            return EstimatePage(estimates=[], next=after)
        of_time: dict[int, list[Row]] = defaultdict(list)
        its = _span(gate, rows[0]["time"], rows[-1]["time"])
        for row in self._reader.rows(f"SELECT ue, strain_ue, gauge FROM residual {its}"):
            of_time[row["time"]].append(row)
        estimates = [estimate_from(row, of_time[row["time"]]) for row in rows]
        return EstimatePage(estimates=estimates, next=rows[-1]["time"] - _FIRST_MS)

    def trend(self, gate: str, since_ms: int, until_ms: int, points: int) -> Trend:
        its = _span(gate, since_ms, until_ms)
        select = f"SELECT {', '.join(_COLUMNS)} FROM estimate {its}"
        counted, first, last = self._reader.tables(
            [
                f"SELECT count({_GAP}) FROM estimate {its}",
                f"{select} LIMIT 1",
                f"{select} ORDER BY time DESC LIMIT 1",
            ]
        )
        total = counted[0]["count"] if counted else 0
        if total <= points:
            rows = self._reader.rows(f"{select} LIMIT {points}")
        else:
            between = self._extremes(gate, first[0]["time"], last[0]["time"], (points - 2) // 2)
            rows = [*first, *between, *last]
        of_time = {row["time"]: row for row in rows}
        return Trend(total=total, points=[_point(of_time[time]) for time in sorted(of_time)])

    def _extremes(self, gate: str, first_ms: int, last_ms: int, stretches: int) -> list[Row]:
        """The least and the greatest gap of each stretch of time: no jump is hidden."""
        stretch_ms = (last_ms - first_ms) // stretches + 1
        others = ", ".join(name for name in _COLUMNS if name != _GAP)
        # Unlike min and max, these keep a point's own time.
        statements = [
            f"SELECT {extreme}({_GAP}, 1) AS {_GAP}, {others} FROM estimate "
            f"{_span(gate, first_ms, last_ms)} "
            f"GROUP BY time({stretch_ms}ms, {first_ms % stretch_ms}ms) fill(none)"
            for extreme in ("bottom", "top")
        ]
        return [row for rows in self._reader.tables(statements) for row in rows]

    def events(self, gate: str, limit: int) -> list[Event]:
        rows = self._newest("json FROM event", gate, limit)
        return [msgspec.json.decode(row["json"], type=Event) for row in rows]

    def notices(self, gate: str, limit: int) -> list[Notice]:
        rows = self._newest("message FROM notice", gate, limit)
        return [
            Notice(gate=gate, time=from_ms(row["time"]), message=row["message"]) for row in rows
        ]

    def alert_changes(self, gates: Sequence[str]) -> Iterator[list[AlertChange]]:
        """All of them, oldest first, for some gates at a time."""
        for first in range(0, len(gates), _GATES_PER_REQUEST):
            tables = self._reader.tables(
                [
                    f"SELECT * FROM alert {_span(gate, _FIRST_MS, _LAST_MS)}"
                    for gate in gates[first : first + _GATES_PER_REQUEST]
                ]
            )
            yield [change for rows in tables for row in rows if (change := _change(row))]

    def _newest(self, what: str, gate: str, limit: int) -> list[Row]:
        its = _span(gate, _FIRST_MS, _LAST_MS)
        return self._reader.rows(f"SELECT {what} {its} ORDER BY time DESC LIMIT {limit}")


def _span(gate: str, since_ms: int, until_ms: int) -> str:
    since_ms, until_ms = (min(max(ms, _FIRST_MS), _LAST_MS) for ms in (since_ms, until_ms))
    return f"WHERE gate = '{gate}' AND time >= {since_ms}ms AND time <= {until_ms}ms"


def _point(row: Row) -> TrendPoint:
    spreads = {
        name: Spread(*(float(row[f"{name}_{part}"]) for part in Spread.__struct_fields__))
        for name in _CHARTED
    }
    return TrendPoint(time=from_ms(row["time"]), **spreads)


def _change(row: Row) -> AlertChange | None:
    try:
        return msgspec.convert(row | {"time": from_ms(row["time"])}, AlertChange)
    except msgspec.ValidationError as error:
        log.warning("A point of `alert` for gate %s is passed over: %s", row.get("gate"), error)
        return None
