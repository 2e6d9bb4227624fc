"""Files through `ingest`, Kafka and a `worker` into InfluxDB."""

import html
import json
from datetime import datetime

import pytest

from services.events import interleave
from tests.services.fleet.rig import GAPS_CM, INSPECTION, REPAIR, command, flat, readings
from twin.times import to_ms

pytestmark = pytest.mark.stack


@pytest.mark.parametrize("gate", GAPS_CM)
def test_influxdb_and_the_topic_hold_exactly_what_replay_gives(filled, gate):
    replayed = command("replay", *filled.arguments[gate]).splitlines()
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
        alert["annotation"] = html.escape(alert["message"])
        assert alert | {"time": to_ms(datetime.fromisoformat(alert["time"]))} in stored


def test_ingest_creates_the_database_and_reports_what_was_acknowledged(filled):
    assert filled.name in filled.databases_before_worker
    receipt, sent = filled.receipts["worn"], readings("worn")
    assert (receipt["readings"], receipt["events"]) == (len(sent), 2)
    assert to_ms(datetime.fromisoformat(receipt["end"])) == sent.time_ms[-1]


def test_a_file_sent_twice_counts_once(filled):
    before = filled.estimates("worn"), len(filled.consume(filled.topics.estimates))
    command("ingest", *filled.arguments["worn"])
    filled.settle()
    assert (filled.estimates("worn"), len(filled.consume(filled.topics.estimates))) == before
    assert filled.consume(filled.topics.dead_letters) == []
