"""docker-compose.yml, as far as it can be checked without Docker."""

import csv
import re
import stat
import subprocess
import sys
from pathlib import Path, PurePosixPath
from urllib.parse import urlsplit

import pytest
import yaml
from msgspec.structs import replace

from deploy.passwords import write_env
from services.control_room.database import file_of
from services.influx.database import TOKEN_VARIABLE
from services.settings import load_settings
from services.web.server import check_access
from tests.services.fleet.rig import KAFKA, new_site, until
from tests.services.influx.relay import relay

CHECKOUT = Path(__file__).parents[2]
TEXT = (CHECKOUT / "docker-compose.yml").read_text()
# With the defaults of the variables that have one.
COMPOSE = yaml.safe_load(re.sub(r"\$\{\w+:-([^}]*)\}", r"\1", TEXT))
SERVICES = COMPOSE["services"]
FLEET_TOML = CHECKOUT / "deploy/fleet.toml"
SETTINGS = load_settings(FLEET_TOML)


def mounted(service, inside):
    """The file of the checkout that a service sees at this path."""
    (found,) = [
        CHECKOUT / source / PurePosixPath(inside).relative_to(target)
        for source, target, *_ in (mount.split(":") for mount in SERVICES[service]["volumes"])
        if source.startswith("./") and PurePosixPath(inside).is_relative_to(target)
    ]
    return found


def provisioned(name):
    return yaml.safe_load(mounted("grafana", f"/etc/grafana/provisioning/{name}").read_text())


@pytest.mark.parametrize("name", SERVICES)
def test_a_service_is_pinned_on_loopback_and_refers_to_what_exists(name):
    service = SERVICES[name]
    if "build" in service:
        assert (CHECKOUT / service["build"]["dockerfile"]).is_file()
    else:
        assert re.fullmatch(r"[\w/]+:\d+\.\d+\.\d+", service["image"])
    assert all(port.startswith("127.0.0.1:") for port in service.get("ports", []))
    for source, *_ in (mount.split(":") for mount in service["volumes"]):
        assert (CHECKOUT / source).exists() if "/" in source else source in COMPOSE["volumes"]
    assert service["restart"] == "unless-stopped" and service["healthcheck"]["test"][0] == "CMD"
    assert set(service.get("depends_on", {})) <= set(SERVICES)
    # As written: a variable, without a default.
    for key, value in yaml.safe_load(TEXT)["services"][name].get("environment", {}).items():
        if re.search("PASSWORD|TOKEN|KEY", key):
            assert re.fullmatch(r"\$\{\w+:(-|\?[^}]+)\}", value)


def test_workers_can_be_scaled_and_the_control_room_keeps_its_file():
    worker, room = SERVICES["worker"], SERVICES["control-room"]
    assert not {"ports", "container_name"} & set(worker)
    assert all(mount.endswith(":ro") for mount in worker["volumes"])
    folder = file_of(SETTINGS.server).parent
    assert f"control-room:{folder}" in room["volumes"]
    last_stage = (CHECKOUT / "deploy/Dockerfile").read_text().rpartition("FROM ")[2]
    (user,) = re.findall(r"(?m)^USER ([1-9]\d*)$", last_stage)
    assert f"--owner {user} {folder}" in last_stage
    assert room["ports"] == [f"127.0.0.1:{SETTINGS.server.port}:{room['command'][-1]}"]


def test_the_image_is_built_from_files_that_reach_the_builder():
    copies = re.findall(
        r"(?m)^COPY (?!--from)(.+) \S+$", (CHECKOUT / "deploy/Dockerfile").read_text()
    )
    sources = set(" ".join(copies).split())
    assert sources == set(re.findall(r"(?m)^!(.+)$", (CHECKOUT / ".dockerignore").read_text()))
    assert all((CHECKOUT / source).exists() for source in sources)


def test_the_services_agree_on_addresses_names_and_the_token():
    kafka, influx, grafana, worker = (
        SERVICES[name]["environment"] for name in ("kafka", "influxdb", "grafana", "worker")
    )
    assert f"INSIDE://{SETTINGS.kafka.servers}" in kafka["KAFKA_ADVERTISED_LISTENERS"].split(",")
    url = urlsplit(SETTINGS.influxdb.url)
    assert SERVICES[url.hostname]["ports"][0].endswith(f":{url.port}")
    assert influx["DOCKER_INFLUXDB_INIT_ORG"] == SETTINGS.influxdb.org
    token = influx["DOCKER_INFLUXDB_INIT_ADMIN_TOKEN"]
    assert worker[TOKEN_VARIABLE] == grafana[TOKEN_VARIABLE] == token
    assert SERVICES["control-room"]["environment"][TOKEN_VARIABLE] == token

    sources = provisioned("datasources/influxdb.yaml")["datasources"]
    buckets = SETTINGS.influxdb.bucket, SETTINGS.influxdb.recent_bucket
    for source, bucket in zip(sources, buckets, strict=True):
        assert (source["url"], source["jsonData"]["dbName"]) == (SETTINGS.influxdb.url, bucket)
        assert source["secureJsonData"]["httpHeaderValue1"] == f"Token ${TOKEN_VARIABLE}"
    (provider,) = provisioned("dashboards/gatetwin.yaml")["providers"]
    home = mounted("grafana", grafana["GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH"])
    assert home in mounted("grafana", provider["options"]["path"]).iterdir()


def test_grafana_may_be_given_a_mail_server_and_the_docs_apply_changes():
    given = yaml.safe_load(TEXT)["services"]["grafana"]["environment"]
    named = set(re.findall(r"GF_SMTP_\w+", (CHECKOUT / ".env.example").read_text()))
    assert {"GF_SMTP_ENABLED", "GF_SMTP_HOST", "GF_SMTP_FROM_ADDRESS"} <= named
    assert all(given[name].startswith(f"${{{name}:-") for name in named)
    assert SERVICES["grafana"]["environment"]["GF_SMTP_ENABLED"] is False
    # A restart applies neither new mounts nor .env.
    assert not any("compose restart" in page.read_text() for page in CHECKOUT.glob("docs/*.md"))


def test_every_secret_gets_a_private_random_value_once(tmp_path):
    env = tmp_path / ".env"
    assert write_env(env)
    values = dict(re.findall(r"(?m)^(\w+)=(\w{48})$", env.read_text()))
    assert set(values) == set(re.findall(r"\$\{(\w+):\?", TEXT))
    assert len(set(values.values())) == len(values) == TEXT.count(":?")
    assert stat.S_IMODE(env.stat().st_mode) == 0o600
    assert not write_env(env)
    assert all(value in env.read_text() for value in values.values())


def test_an_older_env_file_gains_only_the_secrets_that_it_lacks(tmp_path):
    env = tmp_path / ".env"
    env.write_text("GATETWIN_INFLUXDB_TOKEN=old")
    assert write_env(env)
    lines = [line.split("=") for line in env.read_text().split()]
    assert lines[0] == ["GATETWIN_INFLUXDB_TOKEN", "old"]
    assert sorted(name for name, _ in lines) == sorted(re.findall(r"\$\{(\w+):\?", TEXT))


def test_the_control_room_may_listen_on_every_address_with_what_compose_gives_it(monkeypatch):
    room = SERVICES["control-room"]
    for number, (name, value) in enumerate(room["environment"].items()):
        if ":?" in (value or ""):
            monkeypatch.setenv(name, f"{number:048}")
    host = room["command"][room["command"].index("--host") + 1]
    assert "without TLS" in check_access(replace(SETTINGS.server, host=host))
    assert "--host" not in SERVICES["worker"]["command"]


@pytest.mark.stack
def test_the_services_commands_fill_influxdb_and_pass_their_health_checks(tmp_path, monkeypatch):
    for name, user in SETTINGS.server.users.items():
        monkeypatch.setenv(user.token_env, f"the-token-of-the-{name}")
    truth = tmp_path / "truth.csv"
    with new_site(tmp_path) as site, relay() as influx:
        site.config.write_text(
            FLEET_TOML.read_text()
            .replace(f'"{SETTINGS.kafka.servers}"', f'"{KAFKA}"\nprefix = "{site.name}"')
            .replace(SETTINGS.influxdb.url, influx.url)
            .replace('bucket = "gatetwin"', f'bucket = "{site.name}"')
            .replace("/data/", "")
        )
        here = {"/tmp/truth.csv": str(truth), "8080": "0", "8081": "0", "0.0.0.0": "127.0.0.1"}

        def launch(service):
            name, option, config, *rest = SERVICES[service]["command"]
            assert (option, mounted(service, config)) == ("--config", FLEET_TOML)
            return site.launch(name, *[here.get(word, word) for word in rest])

        def healthy(service, process):
            _, *words = SERVICES[service]["healthcheck"]["test"]
            if words[0] == "python":
                (port,) = set(re.findall(r" at http://127.0.0.1:(\d+)/(?:healthz| )", process.log))
                asked = words[-1].replace(f":{SERVICES[service]['command'][-1]}/", f":{port}/")
                assert asked != words[-1]
                words = [sys.executable, *words[1:-1], asked]
            words = [here.get(word, word) for word in words]
            return subprocess.run(words, capture_output=True).returncode == 0

        assert not healthy("simulator", None)
        worker, simulator, room = map(launch, ("worker", "simulator", "control-room"))
        simulator.wait_for("Readings follow")
        assert healthy("simulator", simulator)
        simulator.kill()
        worker.wait_for("Ready")
        site.settle()
        room.wait_for("gatetwin shows")
        until(lambda: healthy("worker", worker) and healthy("control-room", room), "health")
        room.kill()
        worker.stop()
        assert not healthy("worker", worker)
        true_cm = {row["gate"]: float(row["gap_cm"]) for row in csv.DictReader(truth.open())}
        found = site.query("SELECT last(gap_cm_p50) FROM estimate GROUP BY gate")
        assert set(true_cm) == set(SETTINGS.gates)
        assert {row["gate"]: row["last"] for row in found} == pytest.approx(true_cm, abs=25)
        assert site.consume(site.topics.dead_letters) == []
