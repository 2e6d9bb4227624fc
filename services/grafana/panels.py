"""Panels that show InfluxQL queries."""

from collections.abc import Iterable
from typing import Literal

from grafana_foundation_sdk.builders import common, dashboard, table, timeseries
from grafana_foundation_sdk.cog import builder, variants
from grafana_foundation_sdk.models.common import DataSourceRef, StackingMode
from grafana_foundation_sdk.models.dashboard import (
    DynamicConfigValue,
    FieldColorModeId,
    MatcherConfig,
)

DATA_SOURCE = DataSourceRef(type_val="influxdb", uid="gatetwin-influxdb")
LINE_COLOUR = "#5b8db8"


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
    """A median between the edges of its 90% interval."""
    names = {f"{quantity}_p95": "95%", f"{quantity}_p50": "median", f"{quantity}_p05": "5%"}
    # The SDK's JSON Schema takes only objects in overrides: no `byName`, and no shaded band.
    edges = MatcherConfig("byNames", options={"mode": "include", "names": ["95%", "5%"]})
    dashed = [DynamicConfigValue("custom.lineStyle", {"fill": "dash", "dash": [6, 6]})]
    return (
        trend(title, names, unit)
        .description("The solid line is the median, and the dashed lines the 90% interval.")
        .color_scheme(dashboard.FieldColor().mode(FieldColorModeId.FIXED).fixed_color(LINE_COLOUR))
        .with_override(edges, dashed)
    )


def shares(title: str, prefix: str, names: Iterable[str]) -> timeseries.Panel:
    """Fields that add up to one, stacked."""
    return (
        trend(title, {f"{prefix}_{name}": name for name in names}, "percentunit")
        .stacking(common.StackingConfig().mode(StackingMode.NORMAL))
        .fill_opacity(60)
        .max(1)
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
