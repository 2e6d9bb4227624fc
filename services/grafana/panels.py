"""The kinds of panel that the dashboards are made of.

Grafana's dashboard schema takes only objects as an override's value. So a unit, a mapping or a
band is set for the whole panel, and an override without a value takes it off the other fields.
"""

import re
from collections.abc import Iterable, Sequence
from typing import Any

from grafana_foundation_sdk.builders import common, dashboard, stat, table, timeseries, trend
from grafana_foundation_sdk.models.common import (
    BigValueColorMode,
    BigValueGraphMode,
    BigValueTextMode,
    LegendDisplayMode,
    SortOrder,
    StackingMode,
    TooltipDisplayMode,
)
from grafana_foundation_sdk.models.dashboard import (
    DashboardLinkType,
    DataTransformerConfig,
    DynamicConfigValue,
    FieldColorModeId,
    MatcherConfig,
)

from services.grafana.queries import Query, source
from services.grafana.style import GREY, LINE, MUTED, VIOLET, Json

# The SDK's panel builders have no class in common.
Panel = Any

HIGH, MEDIAN, LOW = "95%", "median", "5%"
# A panel of the present must never be blank and calm.
NO_DATA = "NO DATA: check the workers and InfluxDB"


def link(title: str, url: str) -> dashboard.DashboardLink:
    return dashboard.DashboardLink(title).type(DashboardLinkType.LINK).url(url)


def chart(title: str, unit: str, *queries: Query) -> Panel:
    return _lines(timeseries.Panel(), title, unit, queries)


def forecast_chart(
    title: str, unit: str, query: Query, across: str, hidden: Sequence[str]
) -> Panel:
    """A chart over the column `across` instead of time."""
    panel = _lines(trend.Panel(), title, unit, [query])
    return panel.x_field(across).with_transformation(_arranged(hidden))


def banded(panel: Panel, limits: Sequence[str] = ()) -> Panel:
    """Shades the space between HIGH and LOW, and dashes the limits."""
    dotted = DynamicConfigValue("custom.lineStyle", {"fill": "dot", "dash": [0, 4]})
    dashed = DynamicConfigValue("custom.lineStyle", {"fill": "dash", "dash": [10, 10]})
    panel.min(0).fill_below_to(LOW).color_scheme(_colour(LINE))
    panel.with_override(_named([HIGH], "exclude"), [DynamicConfigValue("custom.fillBelowTo")])
    panel.with_override(_named([HIGH, LOW]), [dotted])
    for name, colour in zip(limits, MUTED, strict=False):
        panel.with_override(_named([name]), [dashed, _coloured(colour)])
    return panel


def told_apart(panel: Panel, names: Iterable[str]) -> Panel:
    for name, colour in zip(names, MUTED, strict=False):
        panel.with_override(_named([name]), [_coloured(colour)])
    return panel


def stacked(panel: Panel) -> Panel:
    return panel.min(0).fill_opacity(60).stacking(common.StackingConfig().mode(StackingMode.NORMAL))


def figure(title: str, query: Query, column: str, unit: str = "none") -> Panel:
    """One value, large."""
    return (
        _panel(stat.Panel(), title, [query])
        .reduce_options(_values_of(column))
        .color_scheme(_colour("text"))
        .color_mode(BigValueColorMode.NONE)
        .graph_mode(BigValueGraphMode.NONE)
        .text_mode(BigValueTextMode.VALUE)
        .unit(unit)
        .no_value("unknown")
        .span(3)
        .height(4)
    )


def tiles(title: str, query: Query, states: list[Json]) -> Panel:
    """A tile for each row, worst first, to be read from across a room."""
    return (
        figure(title, query, "State")
        # Shows when there is no row, or a state without a word.
        .color_scheme(_colour(VIOLET))
        .color_mode(BigValueColorMode.BACKGROUND_SOLID)
        .text_mode(BigValueTextMode.VALUE_AND_NAME)
        .mappings(states)
        # A tile's title is mapped too, and a gate or partition may have a number for a name.
        .with_override(_named(["State"], "exclude"), [DynamicConfigValue("mappings")])
        .no_value(NO_DATA)
        .with_transformation(_arranged(["Time"]))
        .with_transformation(_worst_first())
        .span(24)
    )


def listing(title: str, query: Query, when_empty: str) -> Panel:
    return _panel(table.Panel(), title, [query]).no_value(when_empty).decimals(1).span(24).height(8)


def state_listing(
    title: str, query: Query, states: list[Json], when_empty: str, first: str, ages: Sequence[str]
) -> Panel:
    """Rows worst first, led by "State" and `first`. `ages` are times, as in "3 minutes ago"."""
    filled = DynamicConfigValue("custom.cellOptions", {"type": "color-background", "mode": "basic"})
    wrapped = DynamicConfigValue("custom.cellOptions", {"type": "auto", "wrapText": True})
    return (
        listing(title, query, when_empty)
        .color_scheme(_colour(GREY))
        .mappings(states)
        .unit("dateTimeFromNow")
        .with_override(_named(["State"]), [filled])
        .with_override(_named(["State"], "exclude"), [DynamicConfigValue("mappings"), wrapped])
        # Links are blue, which would tint the whole table.
        .with_override(_named([first], "exclude"), [DynamicConfigValue("links")])
        .with_override(_named(ages, "exclude"), [DynamicConfigValue("unit")])
        .with_transformation(_arranged(["Time"], ["State", first]))
        .with_transformation(_worst_first())
    )


def renamed(panel: Panel, prefix: str) -> Panel:
    """Takes off what InfluxDB puts before each field's name in a wildcard."""
    options = {"regex": f"^{prefix}(.*)$", "renamePattern": "$1"}
    return panel.with_transformation(DataTransformerConfig("renameByRegex", options=options))


def _panel(panel: Panel, title: str, queries: Sequence[Query]) -> Panel:
    for query in queries:
        panel.with_target(query)
    return panel.title(title).datasource(source(queries[0].source_uid))


def _lines(panel: Panel, title: str, unit: str, queries: Sequence[Query]) -> Panel:
    legend = common.VizLegendOptions().show_legend(True).display_mode(LegendDisplayMode.LIST)
    return (
        _panel(panel, title, queries)
        .color_scheme(dashboard.FieldColor().mode(FieldColorModeId.SHADES).fixed_color(LINE))
        .legend(legend)
        .tooltip(common.VizTooltipOptions().mode(TooltipDisplayMode.MULTI).sort(SortOrder.NONE))
        .unit(unit)
        .span(12)
        .height(9)
    )


def _values_of(column: str) -> common.ReduceDataOptions:
    # Without a limit Grafana stops at 25.
    return common.ReduceDataOptions().values(True).limit(5_000).fields(f"/^{re.escape(column)}$/")


def _colour(colour: str) -> dashboard.FieldColor:
    return dashboard.FieldColor().mode(FieldColorModeId.FIXED).fixed_color(colour)


def _coloured(colour: str) -> DynamicConfigValue:
    return DynamicConfigValue("color", _colour(colour).build())


def _named(names: Sequence[str], mode: str = "include") -> MatcherConfig:
    return MatcherConfig("byNames", options={"mode": mode, "names": list(names)})


def _arranged(hidden: Sequence[str], first: Sequence[str] = ()) -> DataTransformerConfig:
    options = {
        "excludeByName": dict.fromkeys(hidden, True),
        "indexByName": {name: place for place, name in enumerate(first)},
        "renameByName": {},
    }
    return DataTransformerConfig("organize", options=options)


def _worst_first() -> DataTransformerConfig:
    return DataTransformerConfig("sortBy", options={"sort": [{"field": "State", "desc": True}]})
