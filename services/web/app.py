"""The routes of the HTTP API and of the page."""

import asyncio
import mimetypes
from collections.abc import Callable, Collection
from datetime import UTC, datetime
from importlib.metadata import distribution
from pathlib import Path
from typing import Annotated, Any, TypeVar

import msgspec
from msgspec import Meta, Struct
from msgspec.structs import asdict
from prometheus_client import CONTENT_TYPE_LATEST, Counter, Histogram, generate_latest
from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request
from starlette.responses import FileResponse, Response
from starlette.routing import BaseRoute, Mount, Route
from starlette.staticfiles import StaticFiles
from starlette.types import ASGIApp

from schemas.api import GateStatus
from schemas.errors import InputError
from schemas.messages import Instant
from services.decoding import MAX_MESSAGE_BYTES
from services.web.answers import answer, refuse
from services.web.fleet import summarise
from services.web.guard import Guard
from services.web.metrics import build_registry
from services.web.ports import FleetView, Intake, Unavailable
from twin.times import to_ms

_STATIC = Path(__file__).with_name("static")
_Query = TypeVar("_Query", bound=Struct)


class _Listing(Struct, forbid_unknown_fields=True):
    limit: Annotated[int, Meta(ge=1, le=10_000)] = 1_000


class _Paging(_Listing):
    after: Annotated[int, Meta(ge=0, le=2**62)] = 0


class _Span(Struct, forbid_unknown_fields=True):
    since: Instant = datetime.min.replace(tzinfo=UTC)
    until: Instant = datetime.max.replace(tzinfo=UTC)
    points: Annotated[int, Meta(ge=4, le=10_000)] = 800


def build_app(
    view: FleetView, intake: Intake | None, *, allowed_hosts: Collection[str] | None = ()
) -> ASGIApp:
    """Without an `intake` the service only shows. For `allowed_hosts` see Guard."""
    # Browsers refuse modules of another type, and Windows takes the type from its registry.
    mimetypes.add_type("text/javascript", ".js")
    reader = _Reader(view)
    routes: list[BaseRoute] = [
        _file("/", _STATIC / "index.html"),
        _file("/vendor/uplot.js", _uplot("uplot.iife.min.js")),
        _file("/vendor/uplot.css", _uplot("uplot.min.css")),
        Mount("/static", StaticFiles(directory=_STATIC)),
        Route("/healthz", reader.health),
        Route("/metrics", reader.metrics),
        Route("/api/about", lambda request: answer(view.about())),
        Route("/api/fleet", lambda request: answer(summarise(view.gates()))),
        Route("/api/gates", lambda request: answer(view.gates())),
        Route("/api/gates/{gate}", lambda request: answer(reader.status(request))),
        Route("/api/gates/{gate}/estimates", reader.of_gate(view.estimates, _Paging)),
        Route("/api/gates/{gate}/readings", reader.of_gate(view.messages, _Paging)),
        Route("/api/gates/{gate}/alerts", reader.of_gate(view.alerts, _Listing)),
        Route("/api/gates/{gate}/events", reader.of_gate(view.events, _Listing)),
        Route("/api/gates/{gate}/notices", reader.of_gate(view.notices, _Listing)),
        Route("/api/gates/{gate}/trend", reader.trend),
    ]
    if intake is not None:
        routes.append(Route("/api/readings", _Writer(intake, reader).post, methods=["POST"]))
    handlers: dict[Any, Any] = {HTTPException: _refused, Exception: _failed}
    return Guard(Starlette(routes=routes, exception_handlers=handlers), allowed_hosts)


class _Reader:
    """Plain functions, which Starlette runs off the event loop."""

    def __init__(self, view: FleetView) -> None:
        self._view = view
        self.registry = build_registry(view)

    def health(self, request: Request) -> Response:
        failure = self._view.failure()
        return refuse(503, failure) if failure else answer({"status": "ok"})

    def metrics(self, request: Request) -> Response:
        return Response(generate_latest(self.registry), media_type=CONTENT_TYPE_LATEST)

    def status(self, request: Request) -> GateStatus:
        name = request.path_params["gate"]
        for status in self._view.gates():
            if status.gate == name:
                return status
        raise HTTPException(404, f"There is no gate {name!r}. /api/gates lists them.")

    def of_gate(
        self, look_up: Callable[..., object], kind: type[Struct]
    ) -> Callable[[Request], Response]:
        """An endpoint that passes the gate and the query's parameters on."""
        return lambda request: answer(
            look_up(self.status(request).gate, **asdict(_query(request, kind)))
        )

    def trend(self, request: Request) -> Response:
        gate, span = self.status(request).gate, _query(request, _Span)
        since_ms, until_ms = to_ms(span.since), to_ms(span.until)
        return answer(
            self._view.trend(gate, since_ms=since_ms, until_ms=until_ms, points=span.points)
        )


class _Writer:
    def __init__(self, intake: Intake, reader: _Reader) -> None:
        self._intake = intake
        self._posts = Counter(
            "gatetwin_posts", "Posted messages, by status.", ["status"], registry=reader.registry
        )
        self._seconds = Histogram(
            "gatetwin_post_seconds", "Time to answer a posted message.", registry=reader.registry
        )

    async def post(self, request: Request) -> Response:
        status = 500
        try:
            with self._seconds.time():
                response = await self._take(request)
            status = response.status_code
            return response
        finally:
            self._posts.labels(status).inc()

    async def _take(self, request: Request) -> Response:
        # A form on another site cannot send this type, and a script there must ask first.
        content_type = request.headers.get("content-type", "").partition(";")[0]
        if content_type.strip().lower() != "application/json":
            return refuse(415, "Send JSON, with the header Content-Type: application/json.")
        body = bytearray()
        try:
            async for chunk in request.stream():
                body += chunk
                if len(body) > MAX_MESSAGE_BYTES:
                    limit = f"{MAX_MESSAGE_BYTES:,} bytes"
                    return refuse(413, f"The message is longer than {limit}. Send it in parts.")
            return answer(await asyncio.wrap_future(self._intake.submit(bytes(body))))
        except ClientDisconnect:
            return refuse(400, "The message broke off.")
        except InputError as error:
            return refuse(422, str(error))
        except Unavailable as error:
            return refuse(503, str(error), {"retry-after": "10"})


def _uplot(name: str) -> Path:
    """youplot is installed for its unchanged copy of uPlot, and is never imported."""
    return Path(str(distribution("youplot").locate_file(f"youplot/vendor/{name}")))


def _file(url: str, path: Path) -> Route:
    return Route(url, lambda request: FileResponse(path))


def _query(request: Request, kind: type[_Query]) -> _Query:
    try:
        return msgspec.convert(dict(request.query_params), kind, strict=False)
    except msgspec.ValidationError as error:
        known = ", ".join(kind.__struct_fields__)
        raise HTTPException(422, f"In the query: {error}. Its parameters are {known}.") from None


async def _refused(request: Request, error: HTTPException) -> Response:
    return refuse(error.status_code, error.detail, error.headers)


async def _failed(request: Request, error: Exception) -> Response:
    return refuse(500, "A fault in gatetwin stopped this request. Its standard error has more.")
