import hashlib
from concurrent.futures import Future

import pytest
from prometheus_client.parser import text_string_to_metric_families
from starlette.testclient import TestClient

from schemas.api import Receipt
from services.decoding import MAX_MESSAGE_BYTES
from services.web.app import build_app
from tests.services.web.staged import StagedFleet, alert, status

JSON = {"content-type": "application/json; charset=utf-8"}


class Inbox(list):
    def submit(self, message):
        self.append(message)
        future = Future()
        future.set_result(Receipt(readings=0, events=0, estimates=0, alerts=[], notices=[]))
        return future


@pytest.fixture
def inbox():
    return Inbox()


@pytest.fixture
def client(inbox):
    fleet = StagedFleet(status("a", 240, alerts=[alert("a", "rating", "warning")]), status("b"))
    app = build_app(fleet, inbox, allowed_hosts=["Twin.example:8443"])
    return TestClient(app, base_url="http://127.0.0.1:8080")


@pytest.mark.parametrize(
    ("headers", "expected"),
    [
        (JSON, 200),
        (JSON | {"origin": "http://127.0.0.1:8080"}, 200),
        (JSON | {"host": "localhost:8080"}, 200),
        (JSON | {"host": "[::1]:8080"}, 200),
        (JSON | {"host": "twin.example", "origin": "https://twin.example"}, 200),
        ({}, 415),
        ({"content-type": "text/plain"}, 415),
        (JSON | {"origin": "http://other.example"}, 403),
        (JSON | {"origin": "http://127.0.0.1:9999"}, 403),
        (JSON | {"origin": "null"}, 403),
        (JSON | {"host": "other.example", "origin": "http://other.example"}, 403),
        (JSON | {"host": "127.0.0.1.other.example"}, 403),
    ],
)
def test_only_json_from_this_site_or_from_no_site_is_taken(client, inbox, headers, expected):
    response = client.post("/api/readings", content=b"[]", headers=headers)
    assert response.status_code == expected
    assert inbox == ([b"[]"] if expected == 200 else [])


def test_a_foreign_name_cannot_read_either(client):
    response = client.get("/api/gates", headers={"host": "other.example"})
    assert response.status_code == 403
    assert "allowed_hosts" in response.json()["error"]


def test_an_oversized_body_is_refused(client, inbox):
    response = client.post("/api/readings", content=b" " * (MAX_MESSAGE_BYTES + 1), headers=JSON)
    assert (response.status_code, inbox) == (413, [])


@pytest.mark.parametrize(
    ("path", "expected", "word"),
    [
        ("/api/gates/c/trend", 404, "no gate 'c'"),
        ("/api/gates/a/trend?since=yesterday", 422, "since"),
        ("/api/gates/a/trend?points=1", 422, "points"),
        ("/api/gates/a/estimates?limt=5", 422, "limit"),
        ("/api/readings", 405, "Not Allowed"),
    ],
)
def test_a_bad_request_gets_its_reason_as_json(client, path, expected, word):
    response = client.get(path)
    assert response.status_code == expected
    assert word in response.json()["error"]


def test_metrics_give_no_gap_for_a_gate_without_an_estimate(client):
    client.post("/api/readings", content=b"[]")
    samples = {
        (sample.name, *sample.labels.values()): sample.value
        for family in text_string_to_metric_families(client.get("/metrics").text)
        for sample in family.samples
    }
    assert samples["gatetwin_gap_cm", "a"] == 240
    assert ("gatetwin_gap_cm", "b") not in samples
    assert samples["gatetwin_readings_total", "a", "late"] == 3
    assert samples["gatetwin_active_alerts", "a", "warning"] == 1
    assert samples["gatetwin_posts_total", "415"] == 1


def test_the_chart_library_is_the_published_uplot_1_6_31(client):
    digest = hashlib.sha256(client.get("/vendor/uplot.js").content).hexdigest()
    assert digest == "2d27e8ad3d228164525ce213f9dc716f39b4e3aee0cc773fb3491c96cf4921a2"
