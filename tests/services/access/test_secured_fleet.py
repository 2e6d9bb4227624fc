"""The fleet on a real Kafka with TLS and SASL, and a real InfluxDB with https and a password."""

import asyncio
import json
import os
import re

import httpx
import pytest

from schemas.errors import InputError
from services.doctor.examination import examine
from services.fleet.producer import close_producer, open_producer
from services.settings import load_settings
from services.tls import trusting
from tests.services.access.rig import (
    CANARY,
    INFLUX_PASSWORD,
    KAFKA_PASSWORD,
    KEY_PASSWORD,
    MECHANISMS,
    secured,
)
from tests.services.fleet.rig import INSTALLED, Process, command, csv_lines, require_servers, until

pytestmark = pytest.mark.stack

TRUST = 'ca_file = "ca.pem"\n'
LOGIN = 'user = "twin"\nsasl = "SCRAM-SHA-512"\n'
CLIENT = 'cert_file = "client.pem"\nkey_file = "client.key"\n'
TOKEN = f"{CANARY}-of-the-operator"


@pytest.fixture(scope="module")
def servers(tmp_path_factory, pems):
    require_servers()
    with secured(tmp_path_factory.mktemp("secured"), pems) as running:
        yield running


@pytest.fixture(autouse=True)
def secrets(monkeypatch):
    monkeypatch.setenv("GATETWIN_KAFKA_PASSWORD", KAFKA_PASSWORD)
    monkeypatch.setenv("GATETWIN_KAFKA_KEY_PASSWORD", KEY_PASSWORD)
    monkeypatch.setenv("GATETWIN_INFLUXDB_TOKEN", f"admin:{INFLUX_PASSWORD}")


def configured(servers, listener, kafka, host="127.0.0.1", influx=TRUST + 'api = "v1"\n', more=""):
    config = servers.pems / f"fleet-{os.urandom(4).hex()}.toml"
    config.write_text(
        f'[kafka]\nservers = "{host}:{servers.ports[listener]}"\npartitions = 1\n{kafka}'
        f'[influxdb]\nurl = "{servers.influx_url}"\n{influx}'
        f"[gates.worn]\ninstalled = {INSTALLED}\n[server]\nport = 0\n{more}"
    )
    return config


def connect(config):
    async def start():
        await close_producer(await open_producer(load_settings(config).kafka))

    asyncio.run(start())


def said(report, check, status):
    found = [one for one in report.findings if (one.check, one.status) == (check, status)]
    return " ".join(one.message for one in found)


@pytest.mark.parametrize(
    ("listener", "kafka"),
    [
        ("SSL", TRUST + CLIENT),
        *(("SASL_SSL", f'{TRUST}user = "twin"\nsasl = "{name}"\n') for name in MECHANISMS),
    ],
)
def test_each_way_in_works_with_its_secret_and_with_no_other(servers, monkeypatch, listener, kafka):
    config = configured(servers, listener, kafka)
    if listener == "SSL":
        variable, words = "GATETWIN_KAFKA_KEY_PASSWORD", "the key's password"
    else:
        variable, words = "GATETWIN_KAFKA_PASSWORD", "refused the login of twin"
    with monkeypatch.context() as wrong, pytest.raises(InputError, match=words) as refusal:
        wrong.setenv(variable, f"another-{CANARY}")
        connect(config)
    assert variable in str(refusal.value) and CANARY not in str(refusal.value)
    connect(config)


@pytest.mark.parametrize(
    ("listener", "host", "kafka", "words"),
    [
        ("SASL_SSL", "127.0.0.1", LOGIN, "not trusted .* `ca_file` under"),
        ("SASL_SSL", "127.0.0.1", LOGIN + 'ca_file = "stranger.pem"\n', "not trusted"),
        ("SASL_SSL", "localhost", LOGIN + TRUST, "for another name"),
        ("SASL_SSL", "127.0.0.1", "", "speaks TLS, and the settings do not"),
        ("SASL_SSL", "127.0.0.1", TRUST, "wants a login"),
        ("SSL", "127.0.0.1", TRUST, "wants a client's certificate"),
        (
            "SSL",
            "127.0.0.1",
            TRUST + CLIENT.replace("client", "stranger"),
            "does not accept .*stranger.pem",
        ),
        ("SSL", "127.0.0.1", TRUST + CLIENT + LOGIN, "takes no login"),
        # Where falling back to no encryption would have worked.
        ("PLAINTEXT", "127.0.0.1", "tls = true\n", "does not speak TLS"),
        ("PLAINTEXT", "127.0.0.1", LOGIN, "does not speak TLS"),
    ],
)
def test_a_broker_that_cannot_be_used_is_explained(servers, listener, host, kafka, words):
    with pytest.raises(InputError, match=words):
        connect(configured(servers, listener, kafka, host))


@pytest.mark.parametrize(
    ("influx", "token", "words"),
    [
        ('api = "v1"\n', f"admin:{INFLUX_PASSWORD}", "not trusted .* `ca_file` under .influxdb"),
        (TRUST + 'api = "v1"\n', f"admin:another-{CANARY}", "401.*GATETWIN_INFLUXDB_TOKEN"),
        (TRUST + 'api = "v1"\n', "", "401.*GATETWIN_INFLUXDB_TOKEN"),
        (TRUST, f"admin:{INFLUX_PASSWORD}", 'Set api = "v1"'),
    ],
)
def test_doctor_says_why_influxdb_cannot_be_used(servers, monkeypatch, influx, token, words):
    monkeypatch.setenv("GATETWIN_INFLUXDB_TOKEN", token)
    report = examine(configured(servers, "SASL_SSL", TRUST + LOGIN, influx=influx))
    assert re.search(words, said(report, "influxdb", "fault"))
    assert not report.ok and not said(report, "kafka", "fault") and CANARY not in repr(report)


def test_doctor_finds_topics_that_could_not_be_created(servers):
    report = examine(configured(servers, "SSL", f'{TRUST}{CLIENT}prefix = "other"\nreplicas = 2\n'))
    assert "InvalidReplicationFactor" in said(report, "kafka", "fault")


def test_readings_reach_the_page_and_no_secret_is_shown(servers, monkeypatch, tmp_path):
    monkeypatch.setenv("OPERATOR", TOKEN)
    access = (
        'cert_file = "server.pem"\nkey_file = "server.key"\n'
        '[server.users.operator]\nmay = "acknowledge"\ntoken_env = "OPERATOR"\n'
    )
    config = configured(servers, "SASL_SSL", TRUST + LOGIN, more=access)
    for _ in range(2):
        # The first look has created nothing for the second to find.
        before = examine(config)
        assert "gatetwin-readings" in said(before, "kafka", "warning") and before.ok
        assert "gatetwin_recent is not there" in said(before, "influxdb", "warning")
    (file := tmp_path / "worn.csv").write_text("".join(csv_lines("worn")[:121]))
    assert "Sent 120 reading(s)" in command("ingest", file, "--gate", "worn", "-c", config)
    monkeypatch.setenv("GATETWIN_LOG_FORMAT", "json")
    commands = {"worker": ["--port", 0, "--verbose"], "control-room": []}
    processes = worker, room = [
        Process([name, *options, "--config", config], tmp_path / f"{name}.log")
        for name, options in commands.items()
    ]
    try:
        room.wait_for("gatetwin shows")
        worker.wait_for("Ready")
        page_url = re.search(r"at (https://\S+/) ", room.log)[1]
        worker_url = re.search(r"Health at (\S+)healthz", worker.log)[1]
        trust = trusting(str(servers.pems / "ca.pem"), "")
        with httpx.Client(verify=trust, trust_env=False, auth=("operator", TOKEN)) as client:
            (gate,) = until(
                lambda: [
                    one for one in client.get(f"{page_url}api/gates").json() if one["estimate"]
                ],
                "an estimate on the page",
            )
            assert gate["estimate"]["gap_cm"]["p50"] == pytest.approx(330, abs=25)
            assert client.get(f"{page_url}api/gates", auth=None).status_code == 401
            until(lambda: client.get(f"{page_url}api/gates/worn/trend").json().get("total"), "it")
            for url in (page_url, worker_url):
                for path in ("livez", "readyz", "healthz", "metrics"):
                    until(lambda url=url + path: client.get(url).status_code == 200, path)
                    assert CANARY not in client.get(url + path).text
        after = examine(config)
        assert "1 worker(s)" in said(after, "kafka", "ok") and after.ok
        assert "not there" not in repr(after)
        for process in processes:
            process.popen.terminate()
        assert [process.popen.wait(120) for process in processes] == [0, 0]
    finally:
        for process in processes:
            process.kill()
    for process in processes:
        assert CANARY not in process.log
        records = [json.loads(line) for line in process.log.splitlines()]
        assert records and all({"time", "level", "message"} <= set(one) for one in records)
