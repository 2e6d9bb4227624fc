import signal
import socket
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import httpx
import pytest

from tests.services.embedded.rig import (
    GATES,
    as_json,
    kept,
    launched,
    messages,
    post,
    results,
    undisturbed,
    wait_until,
)


@pytest.fixture
def config(tmp_path):
    path = tmp_path / "gatetwin.toml"
    path.write_text("".join(f"[gates.{gate}]\ninstalled = 2000-01-01\n" for gate in GATES))
    return path


def killed_while_posting(config, items, after):
    """How many items were acknowledged before the process died, at least `after`."""
    acknowledged = []

    def send(client):
        with suppress(httpx.TransportError):
            for first in range(0, len(items), 3):
                post(client, items[first : first + 3]).raise_for_status()
                acknowledged.extend(items[first : first + 3])

    with launched("serve", "--config", config) as (process, client), ThreadPoolExecutor() as pool:
        sending = pool.submit(send, client)
        wait_until(lambda: len(acknowledged) >= after or sending.done())
        process.kill()
        sending.result()
    return len(acknowledged)


def test_killing_the_service_loses_nothing_that_it_acknowledged(config):
    sent = messages("worn")
    first = killed_while_posting(config, sent, after=40)
    second = first + killed_while_posting(config, sent[first:], after=40)
    assert 80 <= second < len(sent)

    with launched("serve", "--config", config) as (_, client):
        # What was stored but not yet acknowledged has been sent twice.
        by_time = {one["time"]: one for one in kept(client, "worn")}
        assert list(by_time.values())[:second] == as_json(sent[:second])
        post(client, sent[second:]).raise_for_status()
        assert results(client, "worn") == undisturbed("worn")


def test_ctrl_c_stops_it_quietly_and_leaves_one_whole_database(config):
    with launched("serve", "--config", config) as (process, client):
        assert post(client, messages("sound")).json()["estimates"] > 0
        gates = client.get("/api/gates").json()
        assert 'gatetwin_gap_cm{gate="sound"}' in client.get("/metrics").text
        process.send_signal(signal.SIGINT)
        assert (process.wait(), process.stderr.read()) == (0, "")
    assert not list(config.parent.glob("*-wal"))

    with launched("serve", "--config", config) as (_, client):
        assert client.get("/api/gates").json() == gates


def test_a_second_service_on_the_same_database_is_refused(config, gatetwin):
    with launched("serve", "--config", config) as (_, client):
        refusal = gatetwin("serve", "--config", config, "--port", 0, status=2)
        assert "another gatetwin process" in refusal.stderr
        assert client.get("/healthz").status_code == 200


@pytest.mark.parametrize("command", ["serve", "demo"])
def test_a_busy_port_is_named(config, gatetwin, command):
    settings = ["--config", config] if command == "serve" else []
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        refusal = gatetwin(command, *settings, "--port", port, status=2)
    assert f"Port {port} on 127.0.0.1 is in use" in refusal.stderr
    assert list(config.parent.iterdir()) == [config]


def test_settings_without_gates_are_refused(config, gatetwin):
    config.write_text("[server]\nport = 0\n")
    assert "no gates" in gatetwin("serve", "--config", config, status=2).stderr
