from contextlib import closing

import pytest
from starlette.testclient import TestClient

from services.embedded.database import connect
from services.web.app import build_app
from tests.services.book.rig import change
from tests.services.web.staged import StagedFleet, status

BY = {"by": "day shift"}
TOMORROW = {**BY, "until": "2026-03-02T01:00:00+01:00"}


@pytest.fixture
def client(book):
    book.record([change("x"), change("y", gate="removed"), change("z"), change("z", "cleared")])
    app = build_app(StagedFleet(status("a"), status("b")), None, book=book)
    return TestClient(app, base_url="http://127.0.0.1")


def test_alerts_are_listed_and_handled(client):
    def listed(query):
        return [record["id"] for record in client.get(f"/api/alerts?{query}").json()]

    queries = ["", "state=cleared", "gate=b", "gate=removed", "limit=1"]
    assert list(map(listed, queries)) == [["x", "y"], ["z"], [], ["y"], ["x"]]
    shelved = client.post("/api/alerts/x/shelve", json=TOMORROW).json()
    assert shelved["shelved"]["until"] == "2026-03-02T00:00:00Z"
    assert client.get("/api/alerts/x").json() == shelved
    assert client.post("/api/alerts/x/acknowledge", json=BY).status_code == 409
    assert client.post("/api/alerts/x/unshelve", json=BY).json()["state"] == "active"
    assert client.post("/api/alerts/x/acknowledge", json=BY).json()["state"] == "acknowledged"
    assert [one["number"] for one in client.get("/api/alerts/x/audit").json()] == [1, 5, 6, 7]
    page = client.get("/api/audit?gate=a&after=1&limit=2").json()
    assert [one["number"] for one in page] == [3, 4]


def test_each_refusal_has_its_status_and_cause_and_changes_nothing(client, book):
    plain, elsewhere = {"content-type": "text/plain"}, {"origin": "http://other.example"}
    for route, body, headers, expected, words in [
        ("/q", None, {}, 404, "no alert 'q'"),
        ("/q/audit", None, {}, 404, "no alert 'q'"),
        ("?gate=aa", None, {}, 404, "no gate 'aa'"),
        ("?state=new", None, {}, 422, "state"),
        ("/q/acknowledge", BY, {}, 404, "no alert 'q'"),
        ("/x/acknowledge", None, {}, 405, "Method"),
        ("/x/acknowledge", BY, plain, 415, "application/json"),
        ("/x/acknowledge", BY, elsewhere, 403, "another site"),
        ("/x/acknowledge", {}, {}, 422, "`by`"),
        ("/x/acknowledge", {"by": " "}, {}, 422, "`by`"),
        ("/x/acknowledge", TOMORROW, {}, 422, "`until`"),
        ("/x/acknowledge", {**BY, "comment": "." * 2_001}, {}, 422, "comment"),
        ("/x/acknowledge", {**BY, "comment": "." * 40_000}, {}, 413, "Shorten"),
        ("/z/shelve", TOMORROW, {}, 409, "has cleared"),
        ("/x/shelve", {**BY, "until": "2026-03-02T00:00:00"}, {}, 422, "timezone"),
        ("/x/shelve", {**BY, "until": "0001-01-01T00:00:00+05:00"}, {}, 422, "future"),
        ("/x/shelve", {**BY, "until": "9999-12-31T23:59:59-05:00"}, {}, 422, "30 days"),
    ]:
        method = "GET" if body is None else "POST"
        response = client.request(method, f"/api/alerts{route}", json=body, headers=headers)
        assert (response.status_code, words in response.json()["error"]) == (expected, True), route
    for raw in (b"", b"{", b'{"by": "\xff"}'):
        headers = {"content-type": "application/json"}
        assert (
            client.post("/api/alerts/x/unshelve", content=raw, headers=headers).status_code == 422
        )
    assert book.last_number() == 4


def test_an_action_that_cannot_be_audited_is_not_taken(client, path):
    with closing(connect(path)) as connection:
        connection.execute("ALTER TABLE audit RENAME TO away")
    assert client.post("/api/alerts/x/acknowledge", json=BY).status_code == 503
    assert client.get("/api/alerts/x").json()["state"] == "active"
