import threading
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta
from itertools import pairwise

import pytest
from msgspec.structs import replace

from schemas.messages import Event
from services.embedded import runtime
from tests.services.embedded.rig import (
    GATES,
    as_json,
    in_process,
    kept,
    messages,
    post,
    results,
    undisturbed,
)
from twin.step import advance

OUTCOMES = ("used", "duplicate", "late", "misdated", "unusable", "held")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "twin #1.sqlite"


@pytest.fixture
def service(path):
    with in_process(path) as service:
        yield service


def snapshot(service):
    return list(service.connection.iterdump()), service.client.get("/api/gates").json()


def test_gates_are_listed_before_their_first_reading(service):
    gates = service.client.get("/api/gates").json()
    assert [(one["gate"], one["estimate"]) for one in gates] == [("worn", None), ("sound", None)]


def test_batches_and_restarts_do_not_change_the_results(path):
    mixed = sorted(messages("worn") + messages("sound"), key=lambda message: message.time)
    cuts = [0, 1, 2, 45, 46, 333, 600, len(mixed)]
    gates = None
    for first, end in pairwise(cuts):
        with in_process(path) as service:
            assert gates in (None, service.client.get("/api/gates").json())
            assert post(service.client, mixed[first:end]).status_code == 200
            gates = service.client.get("/api/gates").json()
            found = {gate: results(service.client, gate) for gate in GATES}
            events = service.client.get("/api/gates/worn/events").json()

    assert found == {gate: undisturbed(gate) for gate in GATES}
    estimates, alerts = found["worn"]
    assert gates[0]["estimate"] == estimates[-1]
    assert {alert["state"] for alert in alerts} == {"raised", "cleared"}
    assert [event["event"] for event in events] == ["repair"]


def test_the_receipt_accounts_for_every_reading(service):
    readings = messages("sound")[:20]
    odd = [
        readings[3],
        replace(readings[5], time=readings[5].time + timedelta(seconds=1)),
        replace(readings[6], time=readings[6].time.replace(year=2090)),
    ]

    first = post(service.client, readings[:10] + odd).json()
    second = post(service.client, replace(readings[10], upstream_m=None)).json()

    assert [first[name] for name in ("readings", *OUTCOMES)] == [13, 10, 1, 1, 0, 0, 1]
    assert [second[name] for name in ("readings", *OUTCOMES)] == [1, 0, 0, 0, 1, 1, -1]
    assert "2090" in second["notices"][0]["message"]
    assert service.client.get("/api/gates/sound/notices").json() == second["notices"]
    assert len(service.client.get("/api/gates/sound/readings").json()["messages"]) == 14


def test_a_late_reading_is_kept_and_counted_and_changes_no_estimate(path):
    readings = messages("sound")
    late = replace(readings[15], time=readings[15].time + timedelta(seconds=1), upstream_m=9.0)
    with in_process(path) as service:
        post(service.client, readings[:100])
        assert post(service.client, late).json()["late"] == 1
    with in_process(path) as service:
        post(service.client, readings[100:])
        assert service.client.get("/api/gates/sound").json()["counts"]["late"] == 1
        assert kept(service.client, "sound")[100] == as_json(late)
        assert results(service.client, "sound") == undisturbed("sound")


def test_the_kept_messages_are_exact_and_give_the_same_results_again(service, tmp_path):
    sent = messages("worn")
    for first in range(0, len(sent), 70):
        post(service.client, sent[first : first + 70])
        post(service.client, messages("sound")[first])

    found = kept(service.client, "worn", limit=100)

    assert any(None in one["strain"].values() for one in found if "strain" in one)
    assert found == as_json(sent)
    with in_process(tmp_path / "again.sqlite") as again:
        post(again.client, found)
        assert results(again.client, "worn") == results(service.client, "worn")


@pytest.mark.parametrize(
    ("last", "words"),
    [
        ({"gate": "sund", "strain": {}}, "Did you mean 'sound'"),
        ({"gate": "sound", "strain": 3}, "Item 101 of 101, field `strain`"),
        ({"gate": "sound", "event": "gauge_replaced", "gauge": "S99"}, "no gauge 'S99'"),
    ],
)
def test_one_bad_item_changes_nothing(service, last, words):
    before = snapshot(service)

    response = post(
        service.client, [*messages("worn")[:100], last | {"time": "2020-06-02T00:00:00Z"}]
    )

    assert response.status_code == 422
    assert words in response.json()["error"]
    assert snapshot(service) == before


def test_a_full_disk_loses_nothing_that_was_acknowledged(service):
    client, readings = service.client, messages("worn")
    post(client, readings[:50])
    before = snapshot(service)
    service.connection.execute("PRAGMA max_page_count = 1")  # no more than it has

    response = post(client, readings[50:])

    assert (response.status_code, client.get("/healthz").status_code) == (503, 503)
    assert "full" in response.json()["error"]
    assert snapshot(service) == before
    service.connection.execute("PRAGMA max_page_count = 1000000")
    assert post(client, readings[50:]).json()["duplicate"] == 0
    assert results(client, "worn") == undisturbed("worn")
    assert client.get("/healthz").json() == {"status": "ok"}


def test_the_page_is_served_while_the_twin_is_busy(service, monkeypatch):
    busy, finish = threading.Event(), threading.Event()

    def slow_advance(*arguments):
        busy.set()
        assert finish.wait(60)
        return advance(*arguments)

    monkeypatch.setattr(runtime, "advance", slow_advance)
    # Inside the block the client's requests share one event loop, as a server's do.
    with service.client as client, ThreadPoolExecutor() as pool:
        posted = pool.submit(post, client, messages("sound")[:5])
        assert busy.wait(60)
        assert client.get("/api/gates/sound").json()["counts"]["used"] == 0
        assert client.get("/api/gates/sound/trend").json()["total"] == 0
        finish.set()
        assert posted.result().json()["used"] == 5


def test_an_event_sent_twice_is_listed_once(service):
    repair = next(message for message in messages("worn") if isinstance(message, Event))
    assert post(service.client, [repair, repair]).json()["events"] == 2
    assert len(service.client.get("/api/gates/worn/events").json()) == 1
