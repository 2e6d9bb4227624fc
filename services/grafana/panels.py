"""Panels that show InfluxQL queries."""

from typing import Literal

from grafana_foundation_sdk.builders import table, timeseries
from grafana_foundation_sdk.cog import builder, variants
from grafana_foundation_sdk.models.common import DataSourceRef
from grafana_foundation_sdk.models.dashboard import DynamicConfigValue

DATA_SOURCE = DataSourceRef(type_val="influxdb", uid="gatetwin-influxdb")
LINE_COLOUR = {"mode": "fixed", "fixedColor": "#5b8db8"}


class InfluxQuery(variants.Dataquery, builder.Builder[variants.Dataquery]):
    """The SDK has no builder for InfluxDB."""

    def __init__(self, text: str, shape: Literal["time_series", "table"]) -> None:
        self._text = text
        self._shape = shape

    def build(self) -> "InfluxQuery":
        return self

    def to_json(self) -> dict[str, object]:
        return {
            "refId": "A",
            "datasource": DATA_SOURCE,
            # Without this Grafana ignores the text.
            "rawQuery": True,
            "query": self._text,
            "resultFormat": self._shape,
            "alias": "$col",
        }


def trend(title: str, fields: dict[str, str], unit: str) -> timeseries.Panel:
    """The chosen gate's estimates over time. `fields` gives each field's name in the legend."""
    means = ", ".join(f'mean("{field}") AS "{name}"' for field, name in fields.items())
    query = (
        f'SELECT {means} FROM "estimate" WHERE "gate" =~ /^$gate$/ AND $timeFilter '
        "GROUP BY time($__interval) fill(none)"
    )
    return (
        timeseries.Panel()
        .title(title)
        .datasource(DATA_SOURCE)
        .with_target(InfluxQuery(query, "time_series"))
        .unit(unit)
        .min(0)
        .span(12)
        .height(9)
    )


def band(title: str, quantity: str, unit: str) -> timeseries.Panel:
    """A median inside its shaded 90% interval."""
    names = {f"{quantity}_p95": "95%", f"{quantity}_p50": "median", f"{quantity}_p05": "5%"}
    edge = {"color": LINE_COLOUR, "custom.lineWidth": 0, "custom.showPoints": "never"}
    return (
        trend(title, names, unit)
        .description("The line is the median, and the band the 90% interval.")
        .override_by_name(
            "95%", _properties(edge | {"custom.fillBelowTo": "5%", "custom.fillOpacity": 25})
        )
        .override_by_name("5%", _properties(edge))
        .override_by_name("median", _properties({"color": LINE_COLOUR, "custom.lineWidth": 2}))
    )


def listing(title: str, query: str, when_empty: str) -> table.Panel:
    return (
        table.Panel()
        .title(title)
        .datasource(DATA_SOURCE)
        .with_target(InfluxQuery(query, "table"))
        .no_value(when_empty)
        .decimals(1)
        .span(24)
        .height(8)
    )


def _properties(values: dict[str, object]) -> list[DynamicConfigValue]:
    return [DynamicConfigValue(id_val=name, value=value) for name, value in values.items()]
