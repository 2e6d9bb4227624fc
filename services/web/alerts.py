"""The routes of the alerts' life cycle."""

from collections.abc import Callable
from typing import TypeVar

import msgspec
from starlette.concurrency import run_in_threadpool
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from schemas.api import AlertQuery, AuditQuery, Identity
from schemas.errors import InputError
from schemas.lifecycle import AlertRecord, Remark, ShelveRequest
from schemas.limits import MAX_ACTION_BYTES
from services.book.book import Book, UnknownAlert
from services.web.answers import answer
from services.web.guard import caller
from services.web.reading import read_body, read_query
from twin.alerts.lifecycle import Conflict

_Body = TypeVar("_Body", bound=Remark)


def alert_routes(book: Book, require_gate: Callable[[str], object]) -> list[Route]:
    def check(gate: str | None) -> None:
        # A misspelt gate must not pass for one without alerts. One that was removed keeps its own.
        if gate is not None and not book.audit(gate=gate, limit=1):
            require_gate(gate)

    def alerts(request: Request) -> Response:
        query = read_query(request, AlertQuery)
        check(query.gate)
        return answer(
            book.alerts(query.state, gate=query.gate, prefix=query.prefix, limit=query.limit)
        )

    def audit(request: Request) -> Response:
        query = read_query(request, AuditQuery)
        check(query.gate)
        return answer(book.audit(gate=query.gate, after=query.after, limit=query.limit))

    def named(request: Request) -> AlertRecord:
        try:
            return book.alert(request.path_params["id"])
        except UnknownAlert as error:
            raise HTTPException(404, str(error)) from None

    return [
        Route("/api/alerts", alerts),
        Route("/api/audit", audit),
        Route("/api/alerts/{id}", lambda request: answer(named(request))),
        Route("/api/alerts/{id}/audit", lambda req: answer(book.audit(alert=named(req).id))),
        _action("acknowledge", book.acknowledge, Remark),
        _action("shelve", book.shelve, ShelveRequest),
        _action("unshelve", book.unshelve, Remark),
    ]


def _signed(raw: bytes, kind: type[_Body], identity: Identity | None) -> _Body:
    """Where there are users, nobody can act in another's name."""
    if identity is not None and identity.name is not None:
        fields = msgspec.json.decode(raw, type=dict[str, msgspec.Raw])
        raw = msgspec.json.encode({**fields, "by": identity.name})
    return msgspec.json.decode(raw, type=kind)


def _action(name: str, act: Callable[[str, _Body], AlertRecord], kind: type[_Body]) -> Route:
    async def post(request: Request) -> Response:
        raw = await read_body(request, MAX_ACTION_BYTES, "Shorten the comment.")
        try:
            body = _signed(raw, kind, caller(request))
        except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
            known = ", ".join(kind.__struct_fields__)
            raise HTTPException(422, f"In the body: {error}. Its fields are {known}.") from None
        try:
            return answer(await run_in_threadpool(act, request.path_params["id"], body))
        except InputError as error:
            status = {UnknownAlert: 404, Conflict: 409}.get(type(error), 422)
            raise HTTPException(status, str(error)) from None

    return Route(f"/api/alerts/{{id}}/{name}", post, methods=["POST"])
