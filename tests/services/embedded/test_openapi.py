import json
import re
from datetime import UTC, datetime, timedelta
from fnmatch import fnmatch
from pathlib import Path

import pytest
from jsonschema import Draft202012Validator
from openapi_spec_validator import OpenAPIV31SpecValidator
from starlette.routing import Mount

from schemas.openapi import openapi
from services.cli.commands.schema import schema
from services.web.app import build_app
from tests.services.embedded.rig import as_json, in_process, messages, twin_of
from tests.services.web.staged import StagedFleet

DESCRIPTION = openapi()
DESCRIBED = {(path, method) for path, item in DESCRIPTION["paths"].items() for method in item}


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    path = tmp_path_factory.mktemp("openapi") / "twin.sqlite"
    with in_process(path, {"worn": twin_of("worn")}) as service:
        yield service.client


def fits(value, described):
    whole = {**described["schema"], "components": DESCRIPTION["components"]}
    return Draft202012Validator(whole).is_valid(value)


def test_the_description_is_valid_and_the_same_everywhere(client, capsys):
    schema("openapi")
    served = client.get("/api/openapi.json").json()
    OpenAPIV31SpecValidator(served).validate()
    assert served == json.loads(capsys.readouterr().out)


def test_it_has_every_route_and_no_other(client):
    routes = {
        (f"{route.path}/{{file}}", "get")
        if isinstance(route, Mount)
        else (route.path, min(route.methods).lower())
        for route in client.app.app.routes
    }
    assert routes == DESCRIBED


def test_a_service_describes_only_what_it_offers(client):
    other = type(client)(build_app(StagedFleet(), None), base_url="http://127.0.0.1")
    paths = other.get("/api/openapi.json").json()["paths"]
    assert ("/api/gates" in paths, "/api/readings" in paths) == (True, False)


def test_real_requests_and_answers_fit_it(client):
    names, tried = {"gate": "worn", "file": "main.js"}, set()

    def ask(path, body=None, status=200, **query):
        method = "get" if body is None else "post"
        operation = DESCRIPTION["paths"][path][method]
        response = client.request(method, path.format(**names), json=body, params=query)
        assert response.status_code == status, path
        ((media, content),) = operation["responses"][str(status)]["content"].items()
        assert fnmatch(response.headers["content-type"], f"{media}*"), path
        if body is not None:
            sound = fits(body, operation["requestBody"]["content"]["application/json"])
            assert sound == (status != 422), path
        tried.add((path, method))
        if content:
            assert response.json() and fits(response.json(), content), path
            assert not fits("text", content)
            return response.json()
        return None

    sent = as_json(messages("worn"))
    event = next(one for one in sent if "event" in one)
    ask("/api/readings", {**event, "event": "party"}, 422)
    client.post("/api/readings", json=sent)
    ask("/api/readings", [event, {**sent[-1], "time": "2090-01-01T00:00:00Z"}])
    ask("/api/readings", {**sent[-1], "time": "2020-06-02T00:01:00Z"})
    names["id"] = ask("/api/alerts", state="all")[0]["id"]
    by = {"by": "day shift"}
    ask("/api/alerts/{id}/acknowledge", by)
    ask("/api/alerts/{id}/unshelve", by)
    until = (datetime.now(UTC) + timedelta(hours=1)).isoformat()
    ask("/api/alerts/{id}/shelve", {**by, "until": until}, 409)
    ask("/api/alerts/{id}/shelve", by, 422)
    ask("/api/audit", status=422, limit=0)
    ask("/api/audit", status=404, gate="other")
    for path, method in sorted(DESCRIBED - {("/api/alerts", "get")}):
        if method == "get":
            ask(path)
    assert tried == DESCRIBED

    ((whole,), (brief,)) = ask("/api/gates"), ask("/api/gates", brief="true")
    assert whole["estimate"]["forecast"] and not brief["estimate"]["forecast"]
    assert brief["estimate"]["gap_cm"] == whole["estimate"]["gap_cm"]


def test_the_manual_names_every_route_of_the_api():
    manual = (Path(__file__).parents[3] / "docs" / "api.md").read_text(encoding="utf-8")
    paths = [re.sub(r"{(\w+)}", lambda name: name[1].upper(), path) for path, _ in DESCRIBED]
    assert [path for path in paths if path.startswith("/api") and f"{path}`" not in manual] == []
