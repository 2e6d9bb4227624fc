"""Writes to the real InfluxDB: directly for v1, and through the relay for v2."""

import json
import socket
import uuid
from dataclasses import replace

import numpy as np
import pytest

from schemas.errors import InputError
from schemas.messages import Notice
from schemas.settings.fleet import InfluxSettings
from services.influx import points
from services.influx.database import LINES_PER_WRITE, TOKEN_VARIABLE, Database, Unavailable
from tests.services.fleet.rig import INFLUX, START_MS, query, readings, require_servers
from tests.services.influx.relay import relay
from twin.times import from_ms

pytestmark = pytest.mark.stack


@pytest.fixture
def bucket(monkeypatch):
    require_servers()
    monkeypatch.delenv(TOKEN_VARIABLE, raising=False)
    name = f"test-{uuid.uuid4().hex[:12]}"
    yield name
    query("", f'DROP DATABASE "{name}"')


@pytest.fixture(params=["v1", "v2"])
def database(request, bucket):
    with relay() as second:
        url = INFLUX if request.param == "v1" else second.url
        yield Database(InfluxSettings(url=url, bucket=bucket, api=request.param))


def test_lines_beyond_one_request_are_stored_and_a_repeat_changes_nothing(database, bucket):
    count = LINES_PER_WRITE + 3
    lines = [f"m value={number}.5 {number * 1_000_000}" for number in range(count)]
    assert database.write(lines) == database.write(lines) == []
    expected = [{"time": number, "value": number + 0.5} for number in range(count)]
    assert query(bucket, "SELECT * FROM m") == expected


def test_a_refused_line_is_reported_and_its_neighbours_are_stored(database, bucket):
    database.write(["m value=1 1000000"])
    (refusal,) = database.write(['m value="text" 2000000', "m value=3 3000000"])
    assert "field type conflict" in refusal
    assert [row["value"] for row in query(bucket, "SELECT * FROM m")] == [1, 3]


def test_a_dropped_database_is_made_again(database, bucket):
    database.write(["m value=1 1000000"])
    query("", f'DROP DATABASE "{bucket}"')
    with pytest.raises(Unavailable, match="404"):
        database.write(["m value=2 2000000"])
    database.write(["m value=2 2000000"])
    assert query(bucket, "SELECT * FROM m") == [{"time": 2, "value": 2}]


def test_v1_keeps_history_for_ever_in_yearly_shards(bucket):
    Database(InfluxSettings(url=INFLUX, bucket=bucket, api="v1")).prepare()
    (policy,) = query(bucket, "SHOW RETENTION POLICIES")
    assert (policy["duration"], policy["shardGroupDuration"]) == ("0s", "8736h0m0s")


def test_v2_is_the_default_and_sends_the_token_and_asks_for_yearly_shards(bucket, monkeypatch):
    monkeypatch.setenv(TOKEN_VARIABLE, "secret\n")
    with relay() as second:
        Database(InfluxSettings(url=second.url, bucket=bucket, org="locks")).write(["m value=1 1"])
    *_, (_, _, _, creation), write = second.requests
    asked = {"org": "locks", "bucket": bucket, "precision": "ns"}
    assert write == ("/api/v2/write", asked, "Token secret", b"m value=1 1")
    (rule,) = json.loads(creation)["retentionRules"]
    assert (rule["everySeconds"], rule["shardGroupDurationSeconds"]) == (0, 8736 * 3600)


def test_v2_on_a_server_without_it_names_the_setting(bucket):
    with pytest.raises(InputError, match='api = "v1"'):
        Database(InfluxSettings(url=INFLUX, bucket=bucket)).write(["m value=1 1"])


def test_a_server_that_is_not_there_may_be_tried_again(bucket):
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        url = f"http://127.0.0.1:{unheard.getsockname()[1]}"
        with pytest.raises(Unavailable, match=f"{url} does not answer"):
            Database(InfluxSettings(url=url, bucket=bucket)).write(["m value=1 1"])


def test_notices_of_one_instant_all_come_back_as_they_were_worded(database, bucket):
    texts = ['Gauge "S 1", at 5 µε', "two\nlines", "C:\\logger\\", "a=b,c"]
    notices = [Notice(gate="g", time=from_ms(START_MS), message=text) for text in texts]
    assert database.write(points.notice_lines(notices)) == []
    stored = query(bucket, "SELECT * FROM notice")
    assert sorted((row["time"], row["message"]) for row in stored) == [
        (START_MS, text) for text in sorted(texts)
    ]


def test_loads_are_each_minutes_first_whatever_the_batches(database, bucket):
    record = replace(readings("sound")[:60], time_ms=START_MS + 7_000 * np.arange(60))
    before_ms = None
    for first in range(0, 60, 4):
        batch = record[first : first + 4]
        database.write(points.load_lines("g", batch, before_ms, int(batch.time_ms[-1])))
        before_ms = int(batch.time_ms[-1])
    stored = query(bucket, "SELECT upstream_m FROM load")
    assert [(row["time"], row["upstream_m"]) for row in stored] == [
        (START_MS + 7_000 * row, record.loads[row, 0]) for row in (0, 9, 18, 26, 35, 43, 52)
    ]
