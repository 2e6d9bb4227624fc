"""Which refusals are tried again, and deleting, in front of the real InfluxDB."""

import json
import threading
import time
import uuid

import pytest

from deploy.chaos.proxy import Answer, Proxy
from deploy.stack.servers import Influx
from schemas.settings.fleet import InfluxSettings
from services.influx.database import Database, Unavailable
from tests.services.fleet.rig import query, require_servers, until
from tests.services.influx.relay import relay

pytestmark = pytest.mark.stack

LINES = [f"estimate,gate=g value={n}.5 {n}000000" for n in range(1, 8)]


@pytest.fixture(scope="module")
def proxy():
    require_servers()
    with Proxy(Influx().ports[0]) as proxy:
        threading.Thread(target=proxy.serve_forever, args=(0.01,), daemon=True).start()
        proxy.bucket = f"test-{uuid.uuid4().hex[:12]}"
        proxy.database = Database(InfluxSettings(url=proxy.url, bucket=proxy.bucket, api="v1"))
        yield proxy
        proxy.shutdown()
        query("", f'DROP DATABASE "{proxy.bucket}"')


@pytest.mark.parametrize(
    "answer",
    [
        None,
        Answer(200, b"\n<!DOCTYPE html><title>Log in</title>"),
        Answer(400, b"Client sent an HTTP request to an HTTPS server.\n"),
        Answer.refusing(400, "unexpected EOF"),
        Answer.refusing(400, "partial write: engine: cache-max-memory-size exceeded"),
        *(Answer.refusing(status, "no") for status in (401, 403, 404, 408, 429, 500, 502, 503)),
    ],
)
def test_a_refusal_that_may_pass_is_to_be_tried_again(proxy, answer):
    proxy.meddling = lambda write: answer
    with pytest.raises(Unavailable):
        proxy.database.write(LINES)


@pytest.mark.parametrize(
    "answer",
    [
        Answer.refusing(
            400, "partial write: max-series-per-database limit exceeded: (9) dropped=1"
        ),
        Answer.refusing(400, "unable to parse 'event annotation=\"timeout\" x': bad timestamp"),
        Answer.refusing(422, "partial write: points beyond retention policy dropped=1"),
    ],
)
def test_a_lasting_refusal_is_returned_and_holds_nothing_up(proxy, answer):
    proxy.meddling = lambda write: answer
    (refusal,) = proxy.database.write(LINES)
    assert json.loads(answer.body)["error"] in refusal


def test_an_influxdb_that_is_always_too_slow_is_given_longer(proxy, monkeypatch):
    database = Database(InfluxSettings(url=proxy.url, bucket=proxy.bucket, api="v1"))
    monkeypatch.setattr("services.influx.database.TIMEOUT_MS", 200)
    proxy.meddling = lambda write: Answer(204)
    database.write(LINES)
    proxy.meddling = lambda write: time.sleep(0.3) or Answer(204)

    def written():
        try:
            return database.write(LINES) == []
        except Unavailable:
            return False

    until(written, "a write that is given long enough")


def test_a_request_that_is_too_large_goes_in_parts(proxy):
    def limited(write):
        too_large = len(write.lines) > 2 or LINES[4].encode() in write.lines
        return Answer.refusing(413, "too large") if too_large else write.store(write.lines)

    proxy.meddling = limited
    (refusal,) = proxy.database.write(LINES)
    assert "413" in refusal
    stored = query(proxy.bucket, "SELECT * FROM estimate")
    assert [row["time"] for row in stored] == [1, 2, 3, 4, 6, 7]


def test_removal_takes_whole_milliseconds_of_one_gate(proxy):
    times_ns = (-5, 1_999_999, 2_000_000, 3_999_999, 4_000_000)
    lines = [f"m,gate={gate} ns={ns} {ns}" for gate in "ab" for ns in times_ns]
    assert proxy.database.write(lines) == []

    def left(gate):
        return [row["ns"] for row in query(proxy.bucket, f"SELECT ns FROM m WHERE gate = '{gate}'")]

    assert proxy.database.remove("a", ["m", "absent"], 1, 3) == []
    assert (left("a"), left("b")) == ([-5, 1_999_999, 4_000_000], list(times_ns))
    assert proxy.database.remove("b", ["m"], None, None) == []
    assert (len(left("a")), left("b")) == (3, [])


def test_removal_under_v2_names_the_span_and_a_refusal_is_returned(proxy):
    with relay() as second:
        database = Database(InfluxSettings(url=second.url, bucket=proxy.bucket))
        (refusal,) = database.remove("a", ["m"], -2, 1_000)
        assert "404" in refusal
        path, _, _, body = second.requests[-1]
        second.away = True
        with pytest.raises(Unavailable):
            database.remove("a", ["m"], None, None)
    assert (path, json.loads(body)) == (
        "/api/v2/delete",
        {
            "start": "1969-12-31T23:59:59.999000000Z",
            "stop": "1970-01-01T00:00:01.000999999Z",
            "predicate": '_measurement="m" AND gate="a"',
        },
    )
