"""The OpenAPI description of the HTTP service, generated from the structs that it uses."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

import msgspec
from msgspec import Struct

from schemas import api
from schemas.leaf import LeafDrawing
from schemas.lifecycle import AlertRecord, AuditEntry, Remark, ShelveRequest
from schemas.messages import AlertChange, Event, Notice, Reading
from schemas.settings.embedded import Right

Json = dict[str, Any]

_JSON = "application/json"
_COMPONENT = "#/components/schemas/{name}"
_ALWAYS = {
    403: "The user lacks the right, the host name is not allowed, or the request comes from "
    "another site's page.",
    500: "A fault in gatetwin.",
    503: "A store cannot be reached or written at present. Nothing changed; try again.",
}
_WITH_BODY = {
    400: "The body broke off.",
    413: "The body is too long.",
    415: "The content type is not application/json.",
    422: "The body is invalid. Nothing changed.",
}
_SCHEMES = {
    "token": {"type": "http", "scheme": "bearer", "description": "A user's token."},
    "name_and_token": {"type": "http", "scheme": "basic", "description": "Its name and token."},
}
_BY = "Needed where the service has no users. Elsewhere the user's name takes its place."
_NO_GATE = {404: "There is no such gate."}
_IN_PATH = {"gate": "A gate's name.", "id": "An alert's whole id.", "file": "A file's name."}


@dataclass(frozen=True)
class OneOrMany:
    """Structs without a tag, told apart by their fields. msgspec has no such union."""

    kinds: tuple[type, ...]


@dataclass(frozen=True)
class Operation:
    name: str
    path: str
    summary: str
    # A type, which is sent as JSON, or the media type of anything else.
    answer: Any
    query: type[Struct] | None = None
    # Those with a body are posted.
    body: Any = None
    refusals: Mapping[int, str] = field(default_factory=dict)
    # What the caller needs where the service has users. "user": any right. None: no token.
    right: Right | Literal["user"] | None = "view"


def _of_gate(name: str, summary: str, answer: Any, query: type[Struct] | None) -> Operation:
    refusals = {501: "The fleet's control room does not keep them."} if name == "readings" else {}
    path = f"/api/gates/{{gate}}/{name}"
    return Operation(f"gate_{name}", path, summary, answer, query, refusals=refusals)


def _action(name: str, summary: str, body: type, conflict: str = "") -> Operation:
    refusals = {409: conflict} if conflict else {}
    path = f"/api/alerts/{{id}}/{name}"
    return Operation(name, path, summary, AlertRecord, None, body, refusals, "acknowledge")


def _open(name: str, path: str, summary: str, answer: Any) -> Operation:
    return Operation(name, path, summary, answer, right=None)


OPERATIONS = (
    Operation("about", "/api/about", "What holds for the whole service", api.About),
    Operation("fleet", "/api/fleet", "What the gates' estimates say together", api.FleetSummary),
    Operation("gates", "/api/gates", "Every gate's status", list[api.GateStatus], api.FleetQuery),
    Operation("gate", "/api/gates/{gate}", "One gate's status", api.GateStatus),
    _of_gate("estimates", "Estimates, oldest first", api.EstimatePage, api.PageQuery),
    _of_gate("readings", "Readings and events as they arrived", api.MessagePage, api.PageQuery),
    _of_gate("trend", "A span's estimates, thinned for a chart", api.Trend, api.SpanQuery),
    _of_gate("alerts", "Raisings and clearings, newest first", list[AlertChange], api.ListQuery),
    _of_gate("events", "Events, newest first", list[Event], api.ListQuery),
    _of_gate("notices", "Notices, newest first", list[Notice], api.ListQuery),
    _of_gate("leaf", "The leaf and its gauges, for drawing", LeafDrawing, None),
    Operation(
        "post_readings",
        "/api/readings",
        "Send readings and events; embedded mode only",
        api.Receipt,
        body=OneOrMany((Reading, Event)),
        right="send",
    ),
    Operation(
        "alerts",
        "/api/alerts",
        "Alerts, worst first",
        list[AlertRecord],
        api.AlertQuery,
        refusals=_NO_GATE,
    ),
    Operation("alert", "/api/alerts/{id}", "One alert", AlertRecord),
    Operation("alert_audit", "/api/alerts/{id}/audit", "One alert's life", list[AuditEntry]),
    _action("acknowledge", "Acknowledge an alert", Remark, "The alert is shelved."),
    _action("shelve", "Shelve an alert until a time", ShelveRequest, "The alert has cleared."),
    _action("unshelve", "End an alert's shelving", Remark),
    Operation(
        "audit",
        "/api/audit",
        "The audit trail, oldest first",
        list[AuditEntry],
        api.AuditQuery,
        refusals=_NO_GATE,
    ),
    Operation("me", "/api/me", "The caller's name and rights", api.Identity, right="user"),
    _open("openapi", "/api/openapi.json", "This description", dict[str, Any]),
    _open("health", "/healthz", "Whether the service can do its work", api.Health),
    _open("readiness", "/readyz", "Whether it has started and reaches its stores", api.Health),
    _open("liveness", "/livez", "Whether it can go on without a restart", api.Health),
    Operation("metrics", "/metrics", "Prometheus metrics", "text/plain"),
    _open("page", "/", "The live page", "text/html"),
    _open("page_file", "/static/{file}", "The page's scripts and styles", "*/*"),
    _open("chart_script", "/vendor/uplot.js", "The chart library", "text/javascript"),
    _open("chart_style", "/vendor/uplot.css", "The chart library's styles", "text/css"),
)


def openapi(served: Collection[str] | None = None) -> Json:
    """Of every route, or of the paths that one service has."""
    schemas = _Schemas()
    paths = {
        one.path: {"get" if one.body is None else "post": _describe(one, schemas)}
        for one in OPERATIONS
        if served is None or one.path in served
    }
    for body in {Remark.__name__, ShelveRequest.__name__} & set(schemas.components):
        schemas.components[body]["required"].remove("by")
        schemas.components[body]["properties"]["by"]["description"] = _BY
    return {
        "openapi": "3.1.0",
        "info": {
            "title": "gatetwin",
            "summary": "The HTTP API of `gatetwin serve` and `gatetwin control-room`.",
            "version": "1",
        },
        "paths": paths,
        "components": {
            "schemas": dict(sorted(schemas.components.items())),
            "securitySchemes": _SCHEMES,
        },
    }


class _Schemas:
    """Gives the schema of a type, and collects the components that it refers to."""

    def __init__(self) -> None:
        self.components: Json = {}

    def of(self, kind: Any) -> Json:
        if isinstance(kind, OneOrMany):
            one = self._either(kind.kinds)
            return {"anyOf": [one, {"type": "array", "items": one}]}
        if kind is api.MessagePage:
            return self._message_page()
        (schema,), components = msgspec.json.schema_components([kind], ref_template=_COMPONENT)
        self.components |= components
        return schema

    def _either(self, kinds: tuple[type, ...]) -> Json:
        return {"oneOf": [self.of(kind) for kind in kinds]}

    def _message_page(self) -> Json:
        """Its list holds such a union, so that one field is filled in afterwards."""
        fields = [
            (one.name, list if one.name == "messages" else one.type, one.default)
            for one in msgspec.structs.fields(api.MessagePage)
        ]
        schema = self.of(msgspec.defstruct("MessagePage", fields, kw_only=True))
        page = self.components["MessagePage"]
        page["properties"]["messages"]["items"] = self._either((Reading, Event))
        return schema


def _describe(operation: Operation, schemas: _Schemas) -> Json:
    def content(kind: Any) -> Json:
        return {kind: {}} if isinstance(kind, str) else {_JSON: {"schema": schemas.of(kind)}}

    described: Json = {"operationId": operation.name, "summary": operation.summary}
    refusals = dict(_ALWAYS)
    if operation.right is not None:
        rights = [] if operation.right == "user" else [operation.right]
        # The empty one is a service on loopback that has no users.
        described["security"] = [*({scheme: rights} for scheme in _SCHEMES), {}]
        refusals[401] = "The service has users, and the token is missing or wrong."
    parameters: list[Json] = []
    for name in re.findall(r"{(\w+)}", operation.path):
        about = {"description": _IN_PATH[name], "schema": {"type": "string"}}
        parameters.append({"name": name, "in": "path", "required": True, **about})
        refusals[404] = f"There is no such {'alert' if name == 'id' else name}."
    if operation.query is not None:
        parameters += _query_parameters(operation.query)
        refusals[422] = "The query is invalid."
    if parameters:
        described["parameters"] = parameters
    if operation.body is not None:
        described["requestBody"] = {"required": True, "content": content(operation.body)}
        refusals |= _WITH_BODY
    responses = {"200": {"description": "Done.", "content": content(operation.answer)}}
    for status, meaning in sorted({**refusals, **operation.refusals}.items()):
        responses[str(status)] = {"description": meaning, "content": content(api.Refusal)}
    return {**described, "responses": responses}


def _query_parameters(query: type[Struct]) -> list[Json]:
    _, components = msgspec.json.schema_components([query])
    # A query cannot say null: an optional parameter is left out instead.
    return [
        {"name": name, "in": "query", "schema": schema.get("anyOf", [schema])[0]}
        for name, schema in components[query.__name__]["properties"].items()
    ]
