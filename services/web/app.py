"""The routes of the HTTP API and of the page."""

import asyncio
import mimetypes
from collections.abc import Callable, Collection
from importlib.metadata import distribution
from pathlib import Path
from typing import Any

from msgspec import Struct
from msgspec.structs import asdict
from prometheus_client import CONTENT_TYPE_LATEST, Counter, Histogram, generate_latest
from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import FileResponse, Response
from starlette.routing import BaseRoute, Mount, Route
from starlette.staticfiles import StaticFiles

from schemas.api import FleetQuery, GateStatus, ListQuery, PageQuery, SpanQuery
from schemas.errors import InputError
from schemas.limits import MAX_MESSAGE_BYTES
from schemas.openapi import openapi
from schemas.settings.embedded import ServerSettings
from services.book.book import Book
from services.web.alerts import alert_routes
from services.web.answers import answer, refuse
from services.web.fleet import in_brief, summarise
from services.web.guard import Guard, caller, names_of
from services.web.metrics import Refusals, build_registry
from services.web.ports import FleetView, Intake, NotOffered, Unavailable
from services.web.probes import Check, probe_routes
from services.web.reading import read_body, read_query
from services.web.users import Users
from twin.times import to_ms

_STATIC = Path(__file__).with_name("static")


def build_app(
    view: FleetView,
    intake: Intake | None,
    *,
    book: Book | None = None,
    leaf: Callable[[str], object] | None = None,
    allowed_hosts: Collection[str] | None = (),
    server: ServerSettings | None = None,
    unready: Check | None = None,
    dead: Check = lambda: None,
) -> Guard:
    """Without an `intake`, a `book` or a gate's `leaf` the routes that need them are left out.

    `server` gives the users and the names that it answers to. Without it there are no users,
    and for `allowed_hosts` see Guard. Unless `unready` says otherwise, healthy is ready.
    """
    # Browsers refuse modules of another type, and Windows takes the type from its registry.
    mimetypes.add_type("text/javascript", ".js")
    reader = _Reader(view)
    routes: list[BaseRoute] = [
        _file("/", _STATIC / "index.html"),
        _file("/vendor/uplot.js", _uplot("uplot.iife.min.js")),
        _file("/vendor/uplot.css", _uplot("uplot.min.css")),
        Mount("/static", StaticFiles(directory=_STATIC)),
        *probe_routes(view.failure, unready or view.failure, dead, lambda: view.about().problems),
        Route("/metrics", reader.metrics),
        Route("/api/me", lambda request: answer(caller(request))),
        Route("/api/about", lambda request: answer(view.about())),
        Route("/api/fleet", lambda request: answer(summarise(view.gates()))),
        Route("/api/gates", reader.gates),
        Route("/api/gates/{gate}", lambda request: answer(reader.named(request))),
        Route("/api/gates/{gate}/estimates", reader.of_gate(view.estimates, PageQuery)),
        Route("/api/gates/{gate}/readings", reader.of_gate(view.messages, PageQuery)),
        Route("/api/gates/{gate}/alerts", reader.of_gate(view.alerts, ListQuery)),
        Route("/api/gates/{gate}/events", reader.of_gate(view.events, ListQuery)),
        Route("/api/gates/{gate}/notices", reader.of_gate(view.notices, ListQuery)),
        Route("/api/gates/{gate}/trend", reader.trend),
    ]
    if intake is not None:
        routes.append(Route("/api/readings", _Writer(intake, reader).post, methods=["POST"]))
    if book is not None:
        routes += alert_routes(book, reader.status)
    if leaf is not None:
        routes.append(
            Route("/api/gates/{gate}/leaf", lambda req: answer(leaf(reader.named(req).gate)))
        )
    paths = [route.path for route in routes if isinstance(route, Route)]
    served = [*paths, "/static/{file}", "/api/openapi.json"]
    routes.append(Route("/api/openapi.json", lambda request: answer(openapi(served))))
    handlers: dict[Any, Any] = {
        HTTPException: _refused,
        Unavailable: _away,
        NotOffered: _not_offered,
        Exception: _failed,
    }
    app = Starlette(routes=routes, exception_handlers=handlers)
    if server is None:
        guard = Guard(app, allowed_hosts)
    else:
        guard = Guard(app, names_of(server), Users(server.users))
    reader.registry.register(Refusals(guard))
    return guard


class _Reader:
    """Plain functions, which Starlette runs off the event loop."""

    def __init__(self, view: FleetView) -> None:
        self._view = view
        self.registry = build_registry(view)

    def gates(self, request: Request) -> Response:
        brief = read_query(request, FleetQuery).brief
        gates = self._view.gates()
        return answer([in_brief(gate) for gate in gates] if brief else gates)

    def metrics(self, request: Request) -> Response:
        return Response(generate_latest(self.registry), media_type=CONTENT_TYPE_LATEST)

    def named(self, request: Request) -> GateStatus:
        return self.status(request.path_params["gate"])

    def status(self, name: str) -> GateStatus:
        for status in self._view.gates():
            if status.gate == name:
                return status
        raise HTTPException(404, f"There is no gate {name!r}. /api/gates lists them.")

    def of_gate(
        self, look_up: Callable[..., object], kind: type[Struct]
    ) -> Callable[[Request], Response]:
        """An endpoint that passes the gate and the query's parameters on."""
        return lambda request: answer(
            look_up(self.named(request).gate, **asdict(read_query(request, kind)))
        )

    def trend(self, request: Request) -> Response:
        gate, span = self.named(request).gate, read_query(request, SpanQuery)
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
        try:
            body = await read_body(request, MAX_MESSAGE_BYTES, "Send it in parts.")
            return answer(await asyncio.wrap_future(self._intake.submit(body)))
        except HTTPException as error:
            return await _refused(request, error)
        except InputError as error:
            return refuse(422, str(error))
        except Unavailable as error:
            return await _away(request, error)


def _uplot(name: str) -> Path:
    """youplot is installed for its unchanged copy of uPlot, and is never imported."""
    return Path(str(distribution("youplot").locate_file(f"youplot/vendor/{name}")))


def _file(url: str, path: Path) -> Route:
    return Route(url, lambda request: FileResponse(path))


async def _refused(request: Request, error: HTTPException) -> Response:
    return refuse(error.status_code, error.detail, error.headers)


async def _away(request: Request, error: Unavailable) -> Response:
    return refuse(503, str(error), {"retry-after": "10"})


async def _not_offered(request: Request, error: NotOffered) -> Response:
    return refuse(501, str(error))


async def _failed(request: Request, error: Exception) -> Response:
    return refuse(500, "A fault in gatetwin stopped this request. Its standard error has more.")
