"""Who may do what over HTTP."""

import asyncio
import json
import re
import time
import tomllib
from contextlib import closing

import pytest
from starlette.testclient import TestClient
from typer.testing import CliRunner

from schemas.errors import InputError
from schemas.settings.embedded import ServerSettings, UserSettings
from services.book.book import Book
from services.book.client import BookClient
from services.book.file import open_book_file
from services.cli.main import build_app as build_command
from services.fleet import health
from services.fleet.health import listen_for_health
from services.settings import load_settings
from services.web import server as listening
from services.web.app import build_app
from services.web.users import Users, demo_server, digest_of
from tests.services.access.rig import CANARY
from tests.services.web.staged import StagedFleet, alert, serving, status
from tests.services.web.test_app import Inbox

RIGHTS = {"screen": ["view"], "operator": ["acknowledge"], "logger": ["send"]}
TOKENS = {name: f"{CANARY}-of-the-{name}" for name in RIGHTS}
SERVER = ServerSettings(
    users={
        name: UserSettings(may=may, token_sha256=digest_of(TOKENS[name]))
        for name, may in RIGHTS.items()
    }
)
RAISED = alert("a", "rating", "warning")
OPEN = {"/", "/healthz", "/readyz", "/livez", "/api/openapi.json", "/static"}


def bearer(name):
    return {"authorization": f"Bearer {TOKENS[name]}"}


@pytest.fixture
def fleet():
    return StagedFleet(status("a", 240, alerts=[RAISED]))


@pytest.fixture
def client(tmp_path, fleet):
    path = tmp_path / "book.sqlite"
    with open_book_file(path), closing(Book(path)) as book:
        book.record([RAISED])
        app = build_app(fleet, Inbox(), book=book, leaf=lambda gate: {}, server=SERVER)
        yield TestClient(app, base_url="http://127.0.0.1")


def test_every_route_admits_only_those_with_its_right(client):
    for route in client.app.app.routes:
        posted = "POST" in getattr(route, "methods", ())
        if route.path in OPEN or route.path.startswith("/vendor/"):
            expected = {*RIGHTS, "nobody", "a guess"}
        elif posted:
            expected = {"logger"} if route.path == "/api/readings" else {"operator"}
        else:
            expected = set(RIGHTS) if route.path == "/api/me" else {"screen", "operator"}
        path = route.path.format(gate="a", id=RAISED.id).replace("/static", "/static/main.js")
        callers = {name: bearer(name) for name in RIGHTS}
        callers |= {"nobody": {}, "a guess": {"authorization": f"Bearer {TOKENS['operator']}x"}}
        for name, headers in callers.items():
            answer = client.request("POST" if posted else "GET", path, headers=headers, json={})
            refusal = 403 if name in RIGHTS else 401
            assert answer.status_code in ((200, 422) if name in expected else (refusal,)), path
            assert CANARY not in answer.text


@pytest.mark.parametrize("path", ["/api/gates/", "//api/gates", "/static/%2e%2e/app.py", "/other"])
def test_no_other_spelling_of_a_path_is_open(client, path):
    assert client.get(f"http://127.0.0.1{path}", follow_redirects=False).status_code == 401


def test_only_the_token_itself_proves_a_user(client):
    assert client.get("/api/me", auth=("logger", TOKENS["logger"])).json()["may"] == ["send"]
    assert client.get("/api/me", auth=("operator", TOKENS["logger"])).status_code == 401
    for header in (f"Bearer {digest_of(TOKENS['screen'])}", "Bearer", "Basic é=", "Basic /w=="):
        headers = {b"authorization": header.encode()}
        assert client.get("/api/me", headers=headers).status_code == 401
    metrics = client.get("/metrics", headers=bearer("screen")).text
    assert 'gatetwin_refused_requests_total{reason="token"} 5.0' in metrics


def test_the_audit_trail_names_the_user_whatever_the_body_says(client):
    path, headers = f"/api/alerts/{RAISED.id}", bearer("operator")
    client.post(f"{path}/acknowledge", json={"by": "screen", "comment": "seen"}, headers=headers)
    last = client.get(f"{path}/audit", headers=headers).json()[-1]
    assert (last["action"], last["by"], last["comment"]) == ("acknowledged", "operator", "seen")


def test_anyone_learns_of_trouble_and_only_a_viewer_its_cause(client, fleet):
    fleet.problems = ["Route duty cannot deliver."]
    assert client.get("/healthz").json() == {"status": "ok"}
    assert client.get("/healthz", headers=bearer("screen")).json()["problems"] == fleet.problems
    fleet.trouble = f"The store at https://twin:{CANARY}@127.0.0.1/ is away."
    for path in ("/healthz", "/readyz"):
        blind, told = client.get(path), client.get(path, headers=bearer("screen"))
        assert blind.status_code == told.status_code == 503 and "store" not in blind.text
        assert told.json()["error"] == "The store at https://***@127.0.0.1/ is away."
    assert client.get("/livez").status_code == 200


def test_a_worker_is_dead_once_its_event_loop_stands_still(monkeypatch):
    async def start():
        return health.Pulse()

    pulse, later_s = asyncio.run(start()), time.monotonic() + health.HUNG_S + 1
    assert pulse.stopped() is None
    monkeypatch.setattr(time, "monotonic", lambda: later_s)
    assert "Restart it" in pulse.stopped()


@pytest.mark.parametrize(
    ("headers", "expected"),
    [
        ({"host": "other.example"}, 403),
        ({"host": "other.example@127.0.0.1"}, 403),
        ({"host": "127.0.0.1/other"}, 403),
        ({"origin": "http://other.example"}, 403),
        ({"sec-fetch-site": "cross-site", "sec-fetch-mode": "no-cors"}, 403),
        ({"sec-fetch-site": "cross-site", "sec-fetch-mode": "navigate"}, 200),
        ({"sec-fetch-site": "same-origin", "sec-fetch-mode": "cors"}, 200),
    ],
)
def test_a_token_does_not_excuse_another_name_or_site(client, headers, expected):
    assert client.get("/api/gates", headers=headers | bearer("screen")).status_code == expected


def test_a_body_that_is_announced_as_too_long_is_not_waited_for(client):
    headers = bearer("logger") | {"content-length": "9" * 30, "expect": "100-continue"}
    assert client.post("/api/readings", json=[], headers=headers).status_code == 413


@pytest.mark.parametrize("host", ["0.0.0.0", "0"])
def test_without_users_no_port_is_opened_beyond_loopback(monkeypatch, host):
    opened = []
    monkeypatch.setattr(listening, "listen", lambda *address: opened.append(address))
    monkeypatch.delenv("GATETWIN_TOKEN", raising=False)
    with pytest.raises(InputError, match="without authentication"):
        listening.listen_as(ServerSettings(host=host))
    with pytest.raises(InputError, match="without authentication"):
        listen_for_health(ServerSettings(), host, 0)
    with pytest.raises(InputError, match="GATETWIN_TOKEN"):
        demo_server(host)
    assert opened == []
    monkeypatch.setenv("GATETWIN_TOKEN", TOKENS["screen"])
    listening.listen_as(demo_server(host), 0)
    listen_for_health(SERVER, host, 0)
    assert opened == [(host, 0)] * 2


@pytest.mark.parametrize(
    ("value", "words"), [("", "not set"), (CANARY, "fewer than 16"), (TOKENS["screen"], "apart")]
)
def test_a_token_that_is_missing_short_or_shared_is_refused(monkeypatch, value, words):
    monkeypatch.setenv("OWN", value)
    with pytest.raises(InputError, match=words) as refusal:
        Users(SERVER.users | {"other": UserSettings(may=["view"], token_env="OWN")})
    assert CANARY not in str(refusal.value)


def test_the_token_command_prints_settings_that_admit_its_token(tmp_path):
    arguments = ["token", "night shift", "--may", "send,view"]
    done = CliRunner().invoke(build_command(), arguments, catch_exceptions=False)
    (config := tmp_path / "gatetwin.toml").write_text(done.stdout)
    token = re.search(r"now: (\S+)", done.stderr)[1]
    identity = Users(load_settings(config).server.users).identify(f"Bearer {token}")
    assert (identity.name, identity.may) == ("night shift", ["view", "send"])
    assert token not in json.dumps(tomllib.loads(done.stdout))


def test_the_alerts_command_sends_the_token_of_its_environment(client, monkeypatch):
    monkeypatch.delenv("GATETWIN_TOKEN", raising=False)
    with serving(client.app) as url:
        with pytest.raises(InputError, match="takes the token from GATETWIN_TOKEN"):
            BookClient(url).alerts("open", None)
        monkeypatch.setenv("GATETWIN_TOKEN", TOKENS["screen"] + "\n")
        assert [one.id for one in BookClient(url).alerts("open", None)] == [RAISED.id]
