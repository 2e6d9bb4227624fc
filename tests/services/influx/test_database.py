"""Writes to the real InfluxDB: directly for v1, and through the relay for v2."""

import json
import socket
import time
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
from twin.readings import Readings
from twin.times import DAY_MS, from_ms

pytestmark = pytest.mark.stack


@pytest.fixture
def bucket(monkeypatch):
    require_servers()
    monkeypatch.delenv(TOKEN_VARIABLE, raising=False)
    name = f"test-{uuid.uuid4().hex[:12]}"
    yield name
    for one in (name, f"{name}_recent"):
        query("", f'DROP DATABASE "{one}"')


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


def test_raw_readings_are_thinned_alike_whatever_the_batches(database, bucket):
    first_ms = (int(time.time()) - 3_600) // 15 * 15_000
    record = replace(readings("sound")[:20], time_ms=first_ms + 7_000 * np.arange(20))
    before_ms = None
    for first in range(0, 20, 4):
        batch, after_ms = record[first : first + 4], int(record.time_ms[first + 3])
        lines = points.reading_lines("g", batch, before_ms, after_ms, first_ms + 1)
        assert database.write(lines, recent=True) == []
        before_ms = after_ms
    stored = query(f"{bucket}_recent", "SELECT upstream_m FROM load")
    assert [(row["time"], row["upstream_m"]) for row in stored] == [
        (first_ms + 7_000 * row, record.loads[row, 0]) for row in (1, 3, 5, 7, 9, 11, 13, 15, 18)
    ]


def test_raw_strains_keep_their_names_values_and_gaps(database, bucket):
    names = ("a b,c=d", '5% "µε"', "Strain(1)", "back\\slash", "last\\", "two\nlines")
    strain_ue = np.array([[1e-7, -2, 3e20, 4, 5, 6], [np.nan] * 6, [0.1, np.inf, 0, 4, 5, np.nan]])
    times_ms = (int(time.time()) - 3_600) * 1_000 + 60_000 * np.arange(3)
    record = Readings(times_ms, np.full((3, 4), np.nan), strain_ue, names)
    lines = points.reading_lines("g", record, None, int(times_ms[-1]), 0)
    assert database.write(lines, recent=True) == []
    # The protocol cannot write the last two as they are.
    columns = (*names[:4], "last%5C", "two%0Alines")
    stored = query(f"{bucket}_recent", "SELECT * FROM strain")
    assert [[row[name] for name in columns] for row in stored] == [
        [1e-7, -2, 3e20, 4, 5, 6],
        [0.1, None, 0, 4, 5, None],
    ]


def test_points_older_than_the_retention_are_not_sent(database, bucket):
    now_ms = int(time.time()) * 1_000
    lines = [f"m days={days} {(now_ms - days * DAY_MS) * 1_000_000}" for days in (31, 30, 29)]
    assert database.write(lines, recent=True) == []
    assert [row["days"] for row in query(f"{bucket}_recent", "SELECT * FROM m")] == [29]


@pytest.mark.parametrize("api", ["v1", "v2"])
def test_a_changed_retention_takes_effect_by_a_recent_write_alone(bucket, api):
    with relay() as second:

        def hours(name):
            if api == "v2":
                return second.buckets[name]["retentionRules"][0]["everySeconds"] // 3_600
            (policy,) = query(name, "SHOW RETENTION POLICIES")
            return int(policy["duration"].removesuffix("s").partition("h")[0])

        def opened(days):
            url = INFLUX if api == "v1" else second.url
            return Database(
                InfluxSettings(url=url, bucket=bucket, api=api, raw_retention_days=days)
            )

        for days in (30, 1, 36_500):
            opened(days).write([], recent=True)
            # As `ingest` does, perhaps with settings of its own.
            opened(5).prepare()
            assert (hours(f"{bucket}_recent"), hours(bucket)) == (24 * days, 0)
