"""Estimates from InfluxDB, where the fleet's workers write them. Every version speaks InfluxQL."""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from typing import Any

import msgspec

from schemas.messages import AlertChange, Estimate
from schemas.settings.fleet import InfluxSettings
from services.estimates.record import Findings, GateRecord, point_of, stretch_ms, thinned
from services.influx.database import Database, Unavailable
from services.influx.names import given_name, parted
from twin.arrays import Floats
from twin.times import from_ms, to_ms

Row = dict[str, Any]

_GAP = ("gap_cm_p05", "gap_cm_p50", "gap_cm_p95")


def from_influx(settings: InfluxSettings, gates: Sequence[str], *, detailed: bool) -> Findings:
    place = f"InfluxDB at {settings.url}, bucket {settings.bucket}"
    with closing(Reader(settings)) as reader:
        try:
            return {gate: _record(reader, place, gate, detailed) for gate in gates}
        except Unavailable as error:
            return dict.fromkeys(gates, str(error).replace("allowed to write", "allowed to read"))


class Reader(Database):
    def rows(self, statement: str) -> list[Row]:
        """Times are in ms, and a field that a point lacks is left out."""
        return self.tables([statement])[0]

    def tables(self, statements: Sequence[str]) -> list[list[Row]]:
        """The rows of each statement, in one request."""
        place = f"InfluxDB at {self._settings.url}"
        with self._calling():
            body = self._client.api_client.call_api(
                "/query",
                "POST",
                query_params=[("db", self._settings.bucket), ("epoch", "ms")],
                header_params={"Content-Type": "application/x-www-form-urlencoded"},
                post_params=[("q", ";".join(statements))],
                _return_http_data_only=True,
                _preload_content=False,
            ).data
        try:
            results = msgspec.json.decode(body, type=_Answer).results
        except msgspec.DecodeError:
            results = []
        for result in results:
            if "error" in result:
                raise Unavailable(f"{place} answered: {result['error']}.")
            if any(one.get("partial") for one in result.get("series", [])):
                raise Unavailable(f"{place} cut its answer short. Raise its `max-row-limit`.")
        if len(results) != len(statements):
            raise Unavailable(f"{place} does not answer as InfluxDB does. Check `url`.")
        return [_rows(result) for result in results]


class _Answer(msgspec.Struct):
    results: list[dict[str, Any]]


def _rows(result: dict[str, Any]) -> list[Row]:
    return [
        {name: cell for name, cell in zip(one["columns"], row, strict=True) if cell is not None}
        for one in result.get("series", [])
        for row in one.get("values", [])
    ]


def _record(reader: Reader, place: str, gate: str, detailed: bool) -> GateRecord | str:
    # A gate's name has no character that would need quoting.
    its = f"WHERE gate = '{gate}'"
    newest = reader.rows(f"SELECT * FROM estimate {its} ORDER BY time DESC LIMIT 1")
    if not newest:
        return f"{place} has no estimate of it."
    gauges = reader.rows(
        f"SELECT ue, strain_ue, gauge FROM residual {its} AND time = {newest[0]['time']}ms"
    )
    try:
        estimate = estimate_from(newest[0], gauges)
    except msgspec.DecodeError as error:
        return f"Its latest estimate in {place} is incomplete: {error}."
    record = GateRecord(estimate, place)
    if not detailed:
        return record
    alerts = _active(reader.rows(f"SELECT * FROM alert {its}"))
    return replace(record, history=_history(reader, its, estimate), alerts=alerts)


def estimate_from(row: Row, gauges: Sequence[Row]) -> Estimate:
    """The reverse of `points.estimate_lines`, but that the caveats stay joined."""

    def group(prefix: str) -> Row:
        return {name[len(prefix) :]: row[name] for name in row if name.startswith(prefix)}

    def of_gauges(field: str) -> Row:
        return {given_name(one["gauge"]): one[field] for one in gauges if field in one}

    fields = row | {
        name: group(f"{name}_") for name in ("gap_cm", "b_ratio", "rul_years", "rating")
    }
    fields |= {
        "time": from_ms(row["time"]),
        "failure_probability": group("failure_probability_") or None,
        "prognosis_weights": group("weight_"),
        "forecast": msgspec.json.decode(row.get("forecast", "null")),
        "b_ratio_evidence": msgspec.json.decode(row.get("b_ratio_evidence", "[]")),
        "caveats": [row["caveats"]] if row.get("caveats") else [],
        "loads": group("load_"),
        "residuals_ue": of_gauges("ue"),
        "strains_ue": of_gauges("strain_ue"),
    }
    for name in ("excluded_gauges", "alerts"):
        fields[name] = parted(row.get(name) or "")
    return msgspec.convert(fields, Estimate)


def _history(reader: Reader, its: str, latest: Estimate) -> Floats:
    (first,) = reader.rows(f"SELECT {', '.join(_GAP)} FROM estimate {its} LIMIT 1")
    first_ms, last_ms = first["time"], to_ms(latest.time)
    step_ms = stretch_ms(first_ms, last_ms)
    # With one selector, each row keeps the other fields of the point that it selects.
    rows = reader.rows(
        f"SELECT last({_GAP[1]}) AS {_GAP[1]}, {_GAP[0]}, {_GAP[2]} FROM estimate {its} "
        f"AND time >= {first_ms}ms AND time < {last_ms}ms "
        f"GROUP BY time({step_ms}ms, {first_ms % step_ms}ms) fill(none)"
    )
    # A row is stamped with the start of its stretch, which on a chart is less than a dot away.
    points = [(row["time"], row[_GAP[0]], row[_GAP[1]], row[_GAP[2]]) for row in (first, *rows)]
    return thinned([*points, point_of(latest)])


def _active(rows: list[Row]) -> list[AlertChange]:
    cleared = {row["id"] for row in rows if row["state"] == "cleared"}
    return [
        msgspec.convert(row | {"time": from_ms(row["time"])}, AlertChange)
        for row in rows
        if row["id"] not in cleared
    ]
