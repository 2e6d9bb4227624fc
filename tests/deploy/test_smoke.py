"""`docker compose up`, with a project, ports and secrets of its own. It needs a Docker engine."""

import os
import socket
import subprocess
import time
import uuid
from contextlib import ExitStack, suppress

import httpx
import pytest

from deploy.passwords import CHECKOUT, write_env
from deploy.viewer import panels_of
from services.grafana.queries import STOPPED
from services.settings import load_settings
from tests.services.grafana.committed import BOARDS, RULES

GATES = set(load_settings(CHECKOUT / "deploy/fleet.toml").gates)
PATIENCE_S = 600


def docker_runs():
    with suppress(OSError, subprocess.SubprocessError):
        for question in (["compose", "version"], ["info"]):
            subprocess.run(["docker", *question], capture_output=True, check=True, timeout=30)
        return True
    return False


def free_ports(*names):
    with ExitStack() as stack:
        sockets = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in names]
        return {name: one.getsockname()[1] for name, one in zip(names, sockets, strict=True)}


@pytest.fixture(scope="module")
def stack(tmp_path_factory):
    """Clients of Grafana and of the control room."""
    if not docker_runs():
        pytest.skip("no Docker engine with compose")
    env_file = tmp_path_factory.mktemp("compose") / "env"
    write_env(env_file)
    secrets = dict(line.split("=") for line in env_file.read_text().splitlines() if "=" in line)
    ports = free_ports("GRAFANA", "PAGE", "KAFKA", "INFLUXDB")
    # The shell's variables would outrank the file's, and may hold a real site's secrets.
    environment = {key: value for key, value in os.environ.items() if "GATETWIN_" not in key}
    environment |= {f"GATETWIN_{name}_PORT": str(port) for name, port in ports.items()}
    project = ["--project-name", f"gatetwin-smoke-{uuid.uuid4().hex[:8]}", "--env-file", env_file]

    def compose(*words):
        command = ["docker", "compose", *project, "--file", "docker-compose.yml", *words]
        return subprocess.run(command, cwd=CHECKOUT, env=environment, timeout=3 * PATIENCE_S)

    def client(name, **more):
        url = f"http://127.0.0.1:{ports[name]}"
        return httpx.Client(base_url=url, trust_env=False, timeout=30, **more)

    try:
        # It waits until every service passes its health check.
        compose("up", "--build", "--wait", "--scale", "worker=2").check_returncode()
        admin = "admin", secrets["GATETWIN_GRAFANA_PASSWORD"]
        screen = "screen", secrets["GATETWIN_SCREEN_TOKEN"]
        with client("GRAFANA", auth=admin) as grafana, client("PAGE", auth=screen) as room:
            yield grafana, room
    finally:
        compose("logs", "--tail", "40")
        compose("down", "--volumes", "--rmi", "local")


def got(client, path):
    return client.get(path).raise_for_status().json()


def eventually(check):
    deadline = time.monotonic() + PATIENCE_S
    while time.monotonic() < deadline:
        with suppress(AssertionError, httpx.HTTPError):
            return check()
        time.sleep(5)
    return check()


def test_grafana_has_the_dashboards_the_rules_and_the_contact_point(stack):
    grafana, _ = stack
    for board in BOARDS.values():
        loaded = got(grafana, f"/api/dashboards/uid/{board['uid']}")["dashboard"]
        assert list(panels_of(loaded)) == list(panels_of(board))
    assert {one["uid"] for one in got(grafana, "/api/v1/provisioning/alert-rules")} == set(RULES)
    assert "gatetwin" in [
        one["name"] for one in got(grafana, "/api/v1/provisioning/contact-points")
    ]


def test_the_wall_gets_every_gate_through_grafana_and_the_rules_run(stack):
    grafana, _ = stack

    def check():
        targets = panels_of(BOARDS["fleet"])["Gates in figures"]["targets"]
        asked = {"from": "now-1h", "to": "now", "queries": targets}
        answer = grafana.post("/api/ds/query", json=asked).raise_for_status().json()
        frames = answer["results"]["A"].get("frames")
        assert frames
        names = [one["name"] for one in frames[0]["schema"]["fields"]]
        table = dict(zip(names, frames[0]["data"]["values"], strict=True))
        assert set(table.get("gate", [])) == GATES
        assert max(table["State"]) < STOPPED and None not in table["Gap (cm)"]
        (group,) = got(grafana, "/api/prometheus/grafana/api/v1/rules")["data"]["groups"]
        running = {rule["name"]: rule for rule in group["rules"]}
        assert all(rule["health"] == "ok" for rule in running.values())
        assert running["Workers have stopped"]["state"] == "inactive"
        assert running["Gate alert: warning"]["state"] == "firing"

    eventually(check)


def test_the_control_room_shows_every_gate(stack):
    _, room = stack

    def check():
        assert {one["gate"] for one in got(room, "/api/gates") if one["estimate"]} == GATES

    eventually(check)
