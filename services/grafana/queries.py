"""InfluxQL that panels and rules share, and the two data sources that it goes to."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from grafana_foundation_sdk.cog import builder, variants
from grafana_foundation_sdk.models.common import DataSourceRef

HISTORY = "gatetwin-influxdb"
RECENT = "gatetwin-recent"
OF_GATE = '"gate" =~ /^$gate$/'
# Workers write every 30 s, and take over each other's gates in 20.
STOPPED_AFTER_MINUTES = 2
# Added to a value whose worker has stopped.
STOPPED = 100
# A sample from a clock far ahead would stay the newest for ever.
UNTIL_NOW = f"time <= now() + {STOPPED_AFTER_MINUTES}m"


def source(uid: str) -> DataSourceRef:
    return DataSourceRef(type_val="influxdb", uid=uid)


@dataclass(frozen=True)
class Query(variants.Dataquery, builder.Builder[variants.Dataquery]):
    """The SDK has no builder for InfluxDB."""

    source_uid: str
    text: str
    shape: Literal["time_series", "table"] = "table"
    alias: str = "$col"
    ref_id: str = "A"

    def build(self) -> "Query":
        return self

    def to_json(self) -> dict[str, object]:
        return {
            "refId": self.ref_id,
            "datasource": source(self.source_uid).to_json(),
            # Without this Grafana ignores the text.
            "rawQuery": True,
            "query": self.text,
            "resultFormat": self.shape,
        } | ({"alias": self.alias} if self.shape == "time_series" else {})


def columns(names: Mapping[str, str], form: str = '"{}"') -> str:
    """`names` gives each field's name on the screen."""
    return ", ".join(f'{form.format(field)} AS "{name}"' for field, name in names.items())


def watched(
    measurement: str, tag: str, value: str, names: Mapping[str, str], where: str = UNTIL_NOW
) -> str:
    """Each series' newest sample, with `value` as "State", plus STOPPED if that sample is old.

    InfluxQL cannot compare a point's time with the present. So each series offers its newest
    sample as stopped, and again as it is if it is fresh, and the lesser offer wins. The clock is
    InfluxDB's, and neither a worker nor a browser has to run for a gate to turn.
    """
    rest = "".join(f', "{field}"' for field in names)
    sample = f'AS "state"{rest} FROM "{measurement}" WHERE {where}'
    fresh = f"time > now() - {STOPPED_AFTER_MINUTES}m"
    shown = ", ".join(filter(None, ['min("state") AS "State"', columns(names)]))
    return (
        f'SELECT {shown} FROM (SELECT {value} + {STOPPED} {sample} GROUP BY "{tag}"), '
        f'(SELECT {value} {sample} AND {fresh} GROUP BY "{tag}") GROUP BY "{tag}"'
    )


def partition_states(names: Mapping[str, str]) -> str:
    return watched("pipeline", "partition", 'last("lag") * 0', names)


def gate_states(names: Mapping[str, str], where: str = UNTIL_NOW) -> str:
    return watched("status", "gate", 'last("rank")', names, where)


def active_alerts(where: str = UNTIL_NOW) -> str:
    names = {"rank": "State", "message": "Message", "handled": "Handled", "raised_ms": "Raised"}
    return (
        f'SELECT {columns(names)} FROM (SELECT last("rank") AS "rank", "message", "handled", '
        f'"raised_ms" FROM "standing" WHERE {where} GROUP BY "gate", "kind") '
        'WHERE "rank" > 0 GROUP BY "gate", "kind"'
    )


def over_time(selection: str, measurement: str, where: str = OF_GATE, by: str = "") -> str:
    conditions = " AND ".join(filter(None, [where, "$timeFilter"]))
    # $__interval would be 1y for decades on a narrow panel, and InfluxQL has no years.
    groups = "time(${__interval_ms}ms)" + (f', "{by}"' if by else "")
    return (
        f'SELECT {selection} FROM "{measurement}" WHERE {conditions} GROUP BY {groups} fill(none)'
    )


def newest_first(selection: str, measurement: str, where: str = OF_GATE) -> str:
    return (
        f'SELECT {selection} FROM "{measurement}" WHERE {where} AND $timeFilter '
        "ORDER BY time DESC LIMIT 200"
    )
