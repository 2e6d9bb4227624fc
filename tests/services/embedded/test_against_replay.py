"""However readings and events reach `serve`, its estimates are those of `replay`."""

import csv
import json
import socket
from datetime import datetime

import pytest

from schemas.messages import LOAD_NAMES
from tests.services.embedded.rig import all_readings, launched, post, record, results, wait_until

GATE = "worn"
GATE_TABLE = f"[gates.{GATE}]\ninstalled = 2000-01-01\n"
GAUGE = "quoin_post_bay5"
# Each is dated between two readings, and the first two in the middle of a lockage.
EVENTS = {
    "2020-06-01T05:00:00.5Z": ["inspection", "--gap-cm", 325, "--note", "by a diver, 5 °C"],
    "2020-06-01T11:00:00.5Z": ["gauge-replaced", "--gauge", GAUGE],
    "2020-06-01T20:00:00.5Z": ["repair"],
}


@pytest.fixture(scope="module")
def readings():
    return all_readings(record(GATE)).to_messages(GATE)


@pytest.fixture(scope="module")
def logger_file(readings, tmp_path_factory):
    path = tmp_path_factory.mktemp("logger") / "whole.csv"
    with path.open("w", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(["time", *LOAD_NAMES, *readings[0].strain])
        for one in readings:
            loads = [getattr(one, name) for name in LOAD_NAMES]
            writer.writerow([one.time.isoformat(), *loads, *one.strain.values()])
    return path


@pytest.fixture
def config(tmp_path):
    path = tmp_path / "gatetwin.toml"
    path.write_text(GATE_TABLE)
    return path


@pytest.fixture
def on_gate(gatetwin, config):
    return lambda *words, **options: gatetwin(*words, "--config", config, "--gate", GATE, **options)


def point_at(config, port):
    config.write_text(f"[server]\nport = {port}\n{GATE_TABLE}")


def estimates_of(replay):
    return [json.loads(line) for line in replay.stdout.splitlines()]


def status(client):
    return client.get(f"/api/gates/{GATE}").json()


def test_posted_readings_and_events_across_a_kill(config, on_gate, readings, logger_file):
    waiting = list(readings)

    def send_through(client, time):
        due = [one for one in waiting if one.time < datetime.fromisoformat(time)]
        post(client, due).raise_for_status()
        del waiting[: len(due)]
        point_at(config, client.base_url.port)
        on_gate("event", *EVENTS[time], "--time", time, "--to", "server")

    inspected, replaced, repaired = EVENTS
    with launched("serve", "--config", config) as (_, client):
        send_through(client, inspected)
        send_through(client, replaced)

    with launched("serve", "--config", config) as (_, client):
        send_through(client, repaired)
        assert status(client)["estimate"]["gap_cm"]["p50"] < 15
        post(client, waiting).raise_for_status()
        served, _ = results(client, GATE)
        events = client.get(f"/api/gates/{GATE}/events").json()[::-1]

    assert [(one["event"], one["gap_cm"], one["gauge"], one["note"]) for one in events] == [
        ("inspection", 325, None, "by a diver, 5 °C"),
        ("gauge_replaced", None, GAUGE, ""),
        ("repair", None, None, ""),
    ]
    events_file = config.with_name("events.jsonl")
    events_file.write_text("".join(f"{json.dumps(one)}\n" for one in events))
    assert served == estimates_of(on_gate("replay", logger_file, "--events", events_file, "--json"))
    assert served[0]["gap_cm"]["p50"] == pytest.approx(330, abs=15)


def test_a_watched_file_that_grows_and_rotates_across_a_kill(config, on_gate, logger_file):
    config.write_text(f'{GATE_TABLE}files = ["live.csv"]\n')
    live = config.with_name("live.csv")
    header, *rows = logger_file.read_bytes().splitlines(keepends=True)

    with launched("serve", "--config", config) as (_, client):
        assert "live.csv" in wait_until(lambda: status(client)["feed"]["errors"])[0]
        live.write_bytes(b"".join([header, *rows[:100], rows[100][:60]]))
        wait_until(lambda: status(client)["counts"]["used"] >= 100)

    with live.open("ab") as file:
        file.write(b"".join([rows[100][60:], *rows[101:200]]))
    live.rename(live.with_suffix(".old"))
    live.write_bytes(b"".join([header, *rows[200:]]))

    with launched("serve", "--config", config) as (_, client):
        wait_until(lambda: sum(status(client)["counts"].values()) >= len(rows))
        assert status(client)["counts"]["used"] == len(rows)
        assert status(client)["feed"]["errors"] == []
        served, _ = results(client, GATE)

    assert len(served) >= 10
    assert served == estimates_of(on_gate("replay", logger_file, "--json"))


def test_an_event_that_is_not_stored_is_not_called_recorded(config, on_gate, tmp_path):
    other = tmp_path / "other.toml"
    other.write_text("[gates.another]\n")
    with launched("serve", "--config", other) as (_, client):
        refused = on_gate("event", "repair", "--to", client.base_url, status=2)
    # Bound, so that no other program can answer there, but not listening.
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        point_at(config, silent.getsockname()[1])
        unheard = on_gate("event", "repair", "--to", "server", status=2)

    assert f"no gate '{GATE}'" in refused.stderr
    assert "gatetwin serve" in unheard.stderr
    assert refused.stdout == unheard.stdout == ""
