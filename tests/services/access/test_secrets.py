"""No secret is shown, and no text forges a line of the log."""

import base64
import io
import json
import logging
import re
import ssl
import subprocess
import sys

import httpx
import pytest

from schemas.errors import InputError
from schemas.settings.fleet import InfluxSettings
from services import secrecy
from services.book.client import BookClient
from services.cli import journal
from services.cli.console import warn
from services.grafana.provisioning import Site, data_sources
from services.grafana.push import lacking
from services.settings import load_settings
from services.simulation.posting import readings_url
from services.tls import trusting
from tests.services.access.rig import CANARY
from tests.services.fleet.rig import INSTALLED, Process, command
from tests.services.grafana.stand_in import TOKEN, stand_in

SECRET = f"{CANARY}/of a+test"
FORGED = "S01\n2026-01-01T00:00:00Z ERROR forged\r\x1b[2J\u2028"


@pytest.fixture(autouse=True)
def known(monkeypatch):
    monkeypatch.setattr(secrecy, "_kept", frozenset())


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (f'[kafka]\npassword = "{CANARY}"', "GATETWIN_KAFKA_PASSWORD"),
        (f'[kafka]\npassword = "{CANARY}', "line 2"),
        (f'[kafka]\nservers = "twin:{CANARY}@127.0.0.1:9092"', "no user or password"),
        (f'[influxdb]\nurl = "http://twin:{CANARY}/x@127.0.0.1"', "no password"),
        (f'[influxdb]\nurl = "http://127.0.0.1?p={CANARY}"', "no password"),
        (f'[notifications.routes.a]\nurl = "https://example.org/{CANARY}', "line 2"),
        (f'[server.users.a]\nmay = "view"\ntoken = "{CANARY}"', "gatetwin token"),
        (f'[server.users.a]\nmay = "view"\ntoken_env = "{CANARY}"', "name of an environment"),
        (f'[server.users.a]\nmay = "view"\ntoken_sha256 = "{CANARY}"', "not the token"),
        ('[server.users.a]\nmay = "view"', "exactly one"),
        ('[kafka]\nuser = "twin"', "both `user` and `sasl`"),
        ('[kafka]\ntls = false\nca_file = "ca.pem"', "no certificate would be used"),
        (
            '[kafka]\nservers = "a.example:1"\ntls = false\nuser = "a"\nsasl = "plain"',
            "unencrypted",
        ),
        ('[influxdb]\nca_file = "ca.pem"', "Write https"),
    ],
)
def test_unsafe_settings_are_refused_without_repeating_a_secret(tmp_path, text, words):
    (config := tmp_path / "gatetwin.toml").write_text(text)
    with pytest.raises(InputError, match=words) as refusal:
        load_settings(config)
    assert CANARY not in str(refusal.value)


@pytest.mark.parametrize("take", [BookClient, readings_url])
@pytest.mark.parametrize("url", [f"http://a:{CANARY}@127.0.0.1", f"http://127.0.0.1?t={CANARY}"])
def test_an_address_with_a_secret_is_refused_and_not_repeated(take, url):
    with pytest.raises(InputError, match="GATETWIN_TOKEN") as refusal:
        take(url)
    assert CANARY not in str(refusal.value)


@pytest.mark.parametrize("kind", [journal.TextFormat, journal.JsonFormat])
def test_a_record_hides_secrets_and_cannot_be_forged(kind):
    secrecy.keep(f"twin:{SECRET}")
    basic = base64.b64encode(f"twin:{SECRET}".encode()).decode()
    try:
        raise ValueError(f"{SECRET} {FORGED}")
    except ValueError:
        fields = {"msg": "%s %s %s", "args": (FORGED, SECRET, basic), "exc_info": sys.exc_info()}
    text = kind().format(logging.makeLogRecord(fields))
    assert CANARY not in text and basic not in text and "\x1b" not in text and "ValueError" in text
    assert len([line for line in text.splitlines() if not line.startswith(" ")]) == 1
    if kind is journal.JsonFormat:
        assert json.loads(text)["message"] == f"{FORGED} *** ***"


def test_a_warning_is_one_line(capsys):
    warn(FORGED)
    assert len(capsys.readouterr().err.splitlines()) == 1


def test_what_is_printed_past_the_log_becomes_a_record(monkeypatch):
    monkeypatch.setattr(journal, "_as_json", True)
    secrecy.keep(SECRET)
    print("a", SECRET, "\nb", file=journal.Screened(stream := io.StringIO()))
    messages = [json.loads(line)["message"] for line in stream.getvalue().splitlines()]
    assert messages == ["a *** ", "b"]


def test_a_traceback_hides_the_secrets_of_the_environment(monkeypatch):
    monkeypatch.setenv("GATETWIN_WEBHOOK_URL", f"https://example.org/{CANARY}")
    script = (
        "import os; from services.cli import main\n"
        "main.build_app = lambda: {}[os.environ['GATETWIN_WEBHOOK_URL']]\nmain.main()"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stderr.endswith("KeyError: '***'\n")


def test_serve_over_https_takes_a_loggers_event_and_stops_on_sigterm(pems, tmp_path, monkeypatch):
    monkeypatch.setenv("GATETWIN_TOKEN", f"{CANARY}-of-the-logger")
    (config := tmp_path / "gatetwin.toml").write_text(
        f'[server]\nport = 0\ncert_file = "{pems}/keystore.pem"\n[server.users.logger]\n'
        f'may = ["send"]\ntoken_env = "GATETWIN_TOKEN"\n[gates.a]\ninstalled = {INSTALLED}\n'
    )
    service = Process(["--log-format", "json", "serve", "-c", config], tmp_path / "log")
    try:
        service.wait_for("gatetwin shows")
        url = re.search(r"https://\S+", service.log)[0]
        event = "event", "repair", "-c", config, "-g", "a", "--to", url
        with pytest.raises(InputError, match=r"not trusted .* GATETWIN_CA_FILE"):
            command(*event)
        monkeypatch.setenv("GATETWIN_CA_FILE", str(pems / "ca.pem"))
        assert "Recorded" in command(*event)
        monkeypatch.setenv("GATETWIN_TOKEN", f"another-{CANARY}-of-the-logger")
        with pytest.raises(InputError, match=r"401.*GATETWIN_TOKEN"):
            command(*event)
        with httpx.Client(verify=trusting(str(pems / "ca.pem"), ""), trust_env=False) as client:
            assert {client.get(url + path).status_code for path in ("livez", "readyz")} == {200}
            # With this connection still open, which is no reason for an error.
            service.stop()
    finally:
        service.kill()
    records = [json.loads(line) for line in service.log.splitlines()]
    assert [one["level"] for one in records] == ["info", "warning"] and CANARY not in service.log
    assert not list(tmp_path.glob("*-wal"))


def test_grafana_gets_influxdbs_authority_and_never_a_key(pems):
    influxdb = InfluxSettings(url="https://127.0.0.1", ca_file=str(pems / "keystore.pem"))
    for source in data_sources(Site(influxdb, ""), None):
        assert source["jsonData"]["tlsAuthWithCACert"]
        assert source["secureJsonData"] == {"tlsCACert": (pems / "server.pem").read_text()}


def test_a_grafana_with_a_private_certificate_is_trusted_only_when_told(pems, monkeypatch):
    monkeypatch.setenv("GATETWIN_GRAFANA_TOKEN", TOKEN)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(pems / "keystore.pem")
    with stand_in(context) as grafana:
        with pytest.raises(InputError, match=r"not trusted .* GATETWIN_CA_FILE"):
            lacking(grafana.url, 60)
        monkeypatch.setenv("GATETWIN_CA_FILE", str(pems / "ca.pem"))
        assert "the data source gatetwin-recent" in lacking(grafana.url, 60)
