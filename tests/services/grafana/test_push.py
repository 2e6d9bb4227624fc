"""`gatetwin grafana push`, against a stand-in that has no route to the notification policy."""

import base64
import json
import socket

import pytest
import yaml

from schemas.errors import InputError
from services.cli.commands import grafana as command
from services.cli.main import build_app
from services.grafana.push import INFLUXDB_TOKEN_VARIABLE, TOKEN_VARIABLE
from tests.services.grafana.committed import BOARDS, DEPLOY, RULES, provisioned
from tests.services.grafana.stand_in import PREFIX, TOKEN, stand_in

CONFIG = DEPLOY / "fleet.toml"
INFLUX_TOKEN = "influx-secret"


@pytest.fixture
def grafana(monkeypatch):
    monkeypatch.setenv(TOKEN_VARIABLE, f"{TOKEN}\n")
    monkeypatch.setenv(INFLUXDB_TOKEN_VARIABLE, INFLUX_TOKEN)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with stand_in() as grafana:
        yield grafana


def assert_holds_what_the_files_provision(grafana):
    assert {uid: one.dashboard for uid, one in grafana.boards.items()} == {
        board["uid"]: board for board in BOARDS.values()
    }
    assert list(grafana.rules) == list(RULES)
    assert all(rule.items() <= grafana.rules[uid].items() for uid, rule in RULES.items())
    assert f"{grafana.interval_s}s" == provisioned("alerting/rules")["groups"][0]["interval"]
    secret = {"secureJsonData": {"httpHeaderValue1": f"Token {INFLUX_TOKEN}"}}
    for source in provisioned("datasources/influxdb")["datasources"]:
        assert (source | secret).items() <= grafana.sources[source["uid"]].items()
    (contact,) = provisioned("alerting/contact-point")["contactPoints"]
    assert [*grafana.receivers.values()] == [contact["receivers"][0] | {"name": contact["name"]}]


def test_a_push_installs_what_the_files_do_and_can_be_repeated(grafana, capsys):
    app, arguments = build_app(), ["grafana", "push", "-c", str(CONFIG), "--url", grafana.url + "/"]
    for actions in ({"created"}, {"updated", "kept"}):
        app([*arguments, "--json"], standalone_mode=False)
        said = capsys.readouterr()
        assert {one["action"] for one in json.loads(said.out)} == actions
        assert "reach nobody yet" in said.err
        assert_holds_what_the_files_provision(grafana)


def test_a_push_that_failed_half_way_is_completed_by_the_next(grafana):
    grafana.forced["POST", f"{PREFIX}/api/v1/provisioning/alert-rules"] = 500, {"message": "locked"}
    with pytest.raises(InputError, match=r"500 \(locked\) when asked to save the alert rule"):
        command.push(CONFIG, grafana.url)
    grafana.forced.clear()
    command.push(CONFIG, grafana.url)
    assert_holds_what_the_files_provision(grafana)


def test_what_an_administrator_chose_survives(grafana, monkeypatch, capsys):
    grafana.folders["theirs"] = {"uid": "theirs", "title": "gatetwin"}
    command.push(CONFIG, grafana.url, email=["a@example.org"])
    command.push(CONFIG, grafana.url, email=["b@example.org", "c@example.org"])
    source = grafana.sources["gatetwin-recent"]
    source["isDefault"] = source["jsonData"]["tlsSkipVerify"] = True
    grafana.rules["gatetwin-advisory"]["isPaused"] = True
    grafana.rules["own"] = grafana.rules["gatetwin-warning"] | {"uid": "own"}
    grafana.interval_s = 300
    monkeypatch.delenv(INFLUXDB_TOKEN_VARIABLE)
    command.push(CONFIG, grafana.url)
    source = grafana.sources["gatetwin-recent"]
    assert source["isDefault"] and source["jsonData"]["tlsSkipVerify"] and source["secureJsonData"]
    assert grafana.rules["gatetwin-advisory"]["isPaused"] and "own" in grafana.rules
    assert [one["settings"] for one in grafana.receivers.values()] == [
        {"addresses": "b@example.org;c@example.org"}
    ]
    assert {one.folder_uid for one in grafana.boards.values()} == {*grafana.folders} == {"theirs"}
    assert capsys.readouterr().err == ""


def test_passwords_and_a_sites_own_addresses(grafana, monkeypatch, tmp_path):
    config = tmp_path / "site.toml"
    config.write_text('[influxdb]\napi = "v1"\nbucket = "locks"\n')
    monkeypatch.setenv(TOKEN_VARIABLE, "admin:a:b")
    monkeypatch.setenv(INFLUXDB_TOKEN_VARIABLE, "reader:c")
    grafana.authorization = f"Basic {base64.b64encode(b'admin:a:b').decode()}"
    addresses = {"influxdb_url": "http://db.invalid:8086", "page_url": "https://room.invalid/"}
    command.push(config, grafana.url, **addresses)
    command.write(tmp_path, config, **addresses)
    text = (tmp_path / "provisioning/datasources/influxdb.yaml").read_text()
    assert "reader" not in text
    for sources in (grafana.sources.values(), yaml.safe_load(text)["datasources"]):
        assert [(one["url"], one["jsonData"]["dbName"]) for one in sources] == [
            ("http://db.invalid:8086", "locks"),
            ("http://db.invalid:8086", "locks_recent"),
        ]
    (header,) = grafana.sources["gatetwin-recent"]["secureJsonData"].values()
    assert header == f"Basic {base64.b64encode(b'reader:c').decode()}"
    pushed = str([grafana.boards, grafana.rules])
    assert "https://room.invalid/#/alerts" in pushed and "127.0.0.1" not in pushed


@pytest.mark.parametrize(
    ("route", "answer", "said"),
    [
        ("GET health", (200, {"version": "10.4.2"}), "version 10.4.2. The rules need 11"),
        ("GET health", (200, b"<html>Sign in</html>"), "does not answer as Grafana does"),
        ("GET health", (404, b"nothing here"), "404 when asked to read its version. Check --url"),
        ("POST folders", (302, None), "redirects"),
        ("POST folders", (403, {"message": "Access denied"}), "needs the role Admin"),
        ("POST datasources", (400, {"message": f"bad {INFLUX_TOKEN}"}), r"\(bad \*\*\*\)"),
        ("GET datasources/uid/gatetwin-influxdb", (200, {"readOnly": True}), "grafana write"),
    ],
)
def test_a_refusal_is_one_clear_error(grafana, route, answer, said):
    method, path = route.split()
    grafana.forced[method, f"{PREFIX}/api/{path}"] = answer
    with pytest.raises(InputError, match=said):
        command.push(CONFIG, grafana.url)
    assert not grafana.boards


@pytest.mark.parametrize(
    ("token", "said"),
    [("", "is not set"), ("glsa_wrong", "401.*Check the token"), ("glsa_\nwrong", "no token has")],
)
def test_a_bad_token_is_named_and_not_shown(grafana, monkeypatch, token, said):
    monkeypatch.setenv(TOKEN_VARIABLE, token)
    with pytest.raises(InputError, match=said) as refusal:
        command.push(CONFIG, grafana.url)
    assert TOKEN_VARIABLE in str(refusal.value) and "wrong" not in str(refusal.value)


def test_bad_options_change_nothing(grafana):
    for url in (grafana.url.replace("//", "//admin:secret@"), grafana.url.removeprefix("http://")):
        with pytest.raises(InputError, match="--url needs a plain address") as refusal:
            command.push(CONFIG, url)
        assert "admin:secret" not in str(refusal.value)
    with pytest.raises(InputError, match="not one address"):
        command.push(CONFIG, grafana.url, email=["a@example.org;b@example.org"])
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match=r"does not answer \(ConnectionError\)"):
            command.push(CONFIG, f"http://127.0.0.1:{unheard.getsockname()[1]}")
    assert not grafana.folders
