"""Runs the dashboards' and rules' queries on InfluxDB 1, with the macros filled in as Grafana does.

It serves the tests and the benchmark, which have no Grafana.
"""

import re
from dataclasses import dataclass, field
from typing import Any

import httpx

from schemas.settings.fleet import InfluxSettings
from services.grafana.provisioning import Site, data_sources
from services.grafana.style import Json
from twin.times import DAY_MS, HOUR_MS, MINUTE_MS, SECOND_MS

Row = dict[str, Any]

# About as many as a panel is wide.
POINTS = 1_000
# Grafana rounds an interval of six weeks or more to a year, and names it in its largest unit.
_YEARLY_FROM_MS = 42 * DAY_MS
_UNITS_MS = {"y": 365 * DAY_MS, "d": DAY_MS, "h": HOUR_MS, "m": MINUTE_MS, "s": SECOND_MS, "ms": 1}


@dataclass
class Viewer:
    influxdb: InfluxSettings
    from_ms: int
    to_ms: int
    interval_ms: int | None = None
    points: int = POINTS
    variables: dict[str, str] = field(default_factory=dict)
    client: httpx.Client = field(default_factory=lambda: httpx.Client(trust_env=False, timeout=300))

    def choose(self, board: Json, gate: str) -> None:
        """Sets the dashboard's variables, each to the first value of its query but for the gate."""
        for variable in board["templating"].get("list", []):
            values = [str(list(row.values())[1]) for row in self.rows(variable)]
            if variable["name"] == "gate" and gate not in values:
                raise LookupError(f"{gate} is not among {values}")
            self.variables[variable["name"]] = gate if variable["name"] == "gate" else values[0]

    def rows(self, target: Json, last: str | None = None) -> list[Row]:
        """`last` is a panel's own span, as in 24h."""
        from_ms = self.from_ms
        if last is not None:
            from_ms = self.to_ms - int(last[:-1]) * {"h": HOUR_MS, "d": DAY_MS}[last[-1]]
        of_server = {
            "timeFilter": f"time >= {from_ms}ms and time <= {self.to_ms}ms",
            **_intervals(self.interval_ms or max(1, (self.to_ms - from_ms) // self.points)),
        }
        # The browser fills in whole names, and leaves the server's to its plain replacing.
        macros = self.variables | {"__to": str(self.to_ms)} | {n: f"${n}" for n in of_server}
        text = re.sub(
            r"\$\{(\w+)(?::raw)?\}|\$(\w+)", lambda m: macros[m[1] or m[2]], target["query"]
        )
        for name, value in of_server.items():
            text = text.replace(f"${name}", value)
        sources = data_sources(Site(self.influxdb, ""), None)
        buckets = {one["uid"]: one["jsonData"]["dbName"] for one in sources}
        return self.ask(buckets[target["datasource"]["uid"]], text)

    def ask(self, bucket: str, text: str) -> list[Row]:
        asked = {"db": bucket, "q": text, "epoch": "ms"}
        answer = self.client.post(f"{self.influxdb.url}/query", data=asked).json()
        (result,) = answer.get("results", [answer])
        if "error" in result:
            raise ValueError(f"{result['error']}: {text}")
        return [
            series.get("tags", {}) | dict(zip(series["columns"], row, strict=True))
            for series in result.get("series", [])
            for row in series.get("values", [])
        ]


def _intervals(interval_ms: int) -> dict[str, str]:
    if interval_ms >= _YEARLY_FROM_MS:
        interval_ms = _UNITS_MS["y"]
    unit = next(unit for unit, unit_ms in _UNITS_MS.items() if interval_ms >= unit_ms)
    return {
        "__interval_ms": str(interval_ms),
        "__interval": f"{interval_ms // _UNITS_MS[unit]}{unit}",
    }


def panels_of(board: Json) -> dict[str, Json]:
    return {panel["title"]: panel for panel in board["panels"] if panel["type"] != "row"}
