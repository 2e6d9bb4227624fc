"""The dashboards. They show what the twin decided, and have no threshold of their own."""

import json

from grafana_foundation_sdk.builders import dashboard
from grafana_foundation_sdk.cog.encoder import JSONEncoder
from grafana_foundation_sdk.models.common import GraphDrawStyle
from grafana_foundation_sdk.models.dashboard import DashboardCursorSync, DashboardLinkType

from services.grafana import panels
from services.grafana.gate import fill_gate
from services.grafana.queries import (
    RECENT,
    Query,
    active_alerts,
    gate_states,
    over_time,
    partition_states,
)
from services.grafana.style import GATE_STATES, PARTITION_STATES, Json

TAG = "gatetwin"
FLEET, GATE, PIPELINE = "gatetwin-fleet", "gatetwin-gate", "gatetwin-pipeline"
_ROWS_GATE = "${__data.fields.gate}"


def dashboards(page_url: str) -> dict[str, Json]:
    """Each dashboard by its file's stem. `page_url` is the control room's, as a browser sees it."""
    alerts_url = f"{page_url}/#/alerts"
    boards = {
        "fleet": _fill_fleet(_board("Miter gates", FLEET, alerts_url), alerts_url),
        "gate": fill_gate(_board("Miter gate", GATE, f"{page_url}/#/gates/$gate")),
        "pipeline": _fill_pipeline(_board("Pipeline", PIPELINE, alerts_url)),
    }
    built = {
        name: json.loads(JSONEncoder().encode(board.build()), object_hook=_in_plain_sight)
        for name, board in boards.items()
    }
    for board in built.values():
        for number, panel in enumerate(board["panels"], start=1):
            panel["id"] = number
    return built


def _in_plain_sight(part: Json) -> Json:
    """The SDK folds every link and annotation away into a menu."""
    return {key: value for key, value in part.items() if value != "inControlsMenu"}


def _board(title: str, uid: str, acknowledge_url: str) -> dashboard.Dashboard:
    others = dashboard.DashboardLink("Dashboards").type(DashboardLinkType.DASHBOARDS).tags([TAG])
    return (
        dashboard.Dashboard(title)
        .uid(uid)
        .tags([TAG])
        .timezone("utc")
        .tooltip(DashboardCursorSync.CROSSHAIR)
        .link(others)
        .link(panels.link("Acknowledge in the control room", acknowledge_url).target_blank(True))
    )


def _fill_fleet(board: dashboard.Dashboard, alerts_url: str) -> dashboard.Dashboard:
    """It ignores the time picker: a gate must not drop out of view because it fell silent."""
    details = {
        "alerts": "Alerts",
        "latest_reading_ms": "Latest reading",
        "estimated_ms": "Latest estimate",
        "rating": "Rating",
        "gap_cm_p50": "Gap (cm)",
        "rul_years_p50": "Life (years)",
        "rul_years_p05": "Life, 5% (years)",
        "maintain_ms": "Maintain",
        "excluded_gauges": "Excluded gauges",
        "notice": "Notice",
    }
    ages = [name for field, name in details.items() if field.endswith("_ms")]
    to_gate = panels.link("Open this gate", f"/d/{GATE}?var-gate={_ROWS_GATE}")
    to_page = panels.link("Acknowledge or shelve", alerts_url).target_blank(True)
    wall = panels.tiles("Gates, worst first", Query(RECENT, gate_states({})), GATE_STATES)
    alerts = panels.state_listing(
        "Active alerts",
        Query(RECENT, active_alerts()),
        GATE_STATES,
        "None is known",
        "gate",
        ["Raised"],
    )
    gates = panels.state_listing(
        "Gates in figures", Query(RECENT, gate_states(details)), GATE_STATES, "-", "gate", ages
    )
    return (
        board.time("now-1h", "now")
        .timepicker(dashboard.TimePicker().hidden(True))
        .refresh("10s")
        .with_panel(wall.data_links([to_gate]).height(8))
        .with_panel(alerts.data_links([to_page, to_gate]))
        .with_panel(gates.data_links([to_gate]).height(12))
    )


def _fill_pipeline(board: dashboard.Dashboard) -> dashboard.Dashboard:
    def by_partition(title: str, selection: str) -> panels.Panel:
        text = over_time(selection, "pipeline", where="", by="partition")
        query = Query(RECENT, text, "time_series", "partition $tag_partition")
        return panels.chart(title, "short", query).min(0).interval("1m")

    details = {"worker": "Worker", "written_ms": "Latest sample", "lag": "Lag (messages)"}
    states = Query(RECENT, partition_states({}))
    partitions = Query(RECENT, partition_states(details))
    total = Query(RECENT, 'SELECT sum("dead_letters") AS "Value" FROM "pipeline" WHERE $timeFilter')
    dead_letters = by_partition("Dead letters", 'sum("dead_letters")')
    for panel in (
        panels.tiles("Partitions", states, PARTITION_STATES).span(18),
        panels.figure("Dead letters in this time", total, "Value").span(6),
        by_partition("Lag: messages that wait", 'max("lag")'),
        panels.stacked(dead_letters).draw_style(GraphDrawStyle.BARS),
        panels.stacked(by_partition("Readings a second", 'sum("readings") / sum("seconds")')),
        panels.stacked(
            by_partition("Estimates a minute", '60 * sum("estimates") / sum("seconds")')
        ),
        panels.state_listing(
            "Workers", partitions, PARTITION_STATES, panels.NO_DATA, "partition", ["Latest sample"]
        ).decimals(0),
    ):
        board.with_panel(panel)
    return board.time("now-6h", "now").refresh("30s")
