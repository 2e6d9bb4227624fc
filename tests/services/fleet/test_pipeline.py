"""Files through `ingest`, Kafka and a `worker` into InfluxDB, and from there to the dashboard."""

import json
from datetime import datetime
from pathlib import Path

import pytest

from services.events import interleave
from tests.services.fleet.rig import GAPS_CM, INSPECTION, REPAIR, START_MS, flat, readings
from twin.times import DAY_MS, to_ms

pytestmark = pytest.mark.stack

DASHBOARD = json.loads(
    (Path(__file__).parents[3] / "deploy/grafana/dashboards/fleet.json").read_text()
)
PANELS = {panel["title"]: panel for panel in DASHBOARD["panels"] if panel["type"] != "row"}


@pytest.mark.parametrize("gate", GAPS_CM)
def test_influxdb_and_the_topic_hold_exactly_what_replay_gives(filled, gatetwin, gate):
    replayed = gatetwin("replay", *filled.arguments[gate]).stdout.splitlines()
    replayed = [json.loads(line) for line in replayed]
    assert len(replayed) == (14 if gate == "worn" else 12)
    assert filled.estimates(gate) == [flat(estimate) for estimate in replayed]
    on_topic = filled.consume(filled.topics.estimates)
    assert [estimate for key, estimate in on_topic if key == gate.encode()] == replayed
    residuals = filled.query(f"SELECT last(ue) FROM residual WHERE gate = '{gate}' GROUP BY gauge")
    assert (
        replayed[-1]["residuals_ue"].items() <= {r["gauge"]: r["last"] for r in residuals}.items()
    )


def test_alerts_reach_their_topic_and_influxdb(filled):
    _, alerts = filled.undisturbed("worn", interleave([readings("worn")], [INSPECTION, REPAIR]))
    assert {("rating", "raised"), ("rating", "cleared")} <= {
        (a["kind"], a["state"]) for a in alerts
    }
    assert [
        alert for key, alert in filled.consume(filled.topics.alerts) if key == b"worn"
    ] == alerts
    stored = filled.query("SELECT * FROM alert WHERE gate = 'worn'")
    assert len(stored) == len(alerts)
    for alert in alerts:
        del alert["version"]
        assert alert | {"time": to_ms(datetime.fromisoformat(alert["time"]))} in stored


def test_ingest_creates_the_database_and_reports_what_was_acknowledged(filled):
    assert filled.name in filled.databases_before_worker
    receipt, sent = filled.receipts["worn"], readings("worn")
    assert (receipt["readings"], receipt["events"]) == (len(sent), 2)
    assert to_ms(datetime.fromisoformat(receipt["end"])) == sent.time_ms[-1]


def test_a_file_sent_twice_counts_once(filled, gatetwin):
    before = filled.estimates("worn"), len(filled.consume(filled.topics.estimates))
    gatetwin("ingest", *filled.arguments["worn"])
    filled.settle()
    assert (filled.estimates("worn"), len(filled.consume(filled.topics.estimates))) == before
    assert filled.consume(filled.topics.dead_letters) == []


def shown(site, title):
    """The rows of a panel, with Grafana's macros filled in."""
    (target,) = PANELS[title]["targets"]
    span = f"time >= {START_MS}ms and time <= {START_MS + DAY_MS}ms"
    text = target["query"].replace("$timeFilter", span).replace("$__interval", "1s")
    return site.query(text.replace("$gate", "worn"))


@pytest.mark.parametrize("title", PANELS)
def test_every_panel_gets_a_value_in_every_column(filled, title):
    rows = shown(filled, title)
    assert rows
    assert all(value is not None for row in rows for value in row.values())


def test_the_dashboard_shows_the_latest_estimates_and_only_active_alerts(filled):
    (variable,) = DASHBOARD["templating"]["list"]
    assert {row["value"] for row in filled.query(variable["query"])} == set(GAPS_CM)
    latest = {gate: filled.estimates(gate)[-1] for gate in GAPS_CM}
    assert {row["gate"]: row["Gap (cm)"] for row in shown(filled, "Latest estimates")} == {
        gate: row["gap_cm_p50"] for gate, row in latest.items()
    }
    changes = {alert["id"]: alert for _, alert in filled.consume(filled.topics.alerts)}
    active = [(a["gate"], a["message"]) for a in changes.values() if a["state"] == "raised"]
    assert 0 < len(active) < len(changes)
    assert sorted((r["gate"], r["message"]) for r in shown(filled, "Active alerts")) == sorted(
        active
    )
    medians = [row["median"] for row in shown(filled, "Quoin gap")]
    assert medians == [row["gap_cm_p50"] for row in filled.estimates("worn")]
