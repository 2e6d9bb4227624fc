"""The three questions that a supervisor asks. Anyone gets the status, and viewers the reason."""

from collections.abc import Callable

from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from schemas.api import Health
from services.secrecy import redact
from services.web.answers import answer, refuse
from services.web.guard import may

# Gives the reason why not, or None.
Check = Callable[[], str | None]


def probe_routes(
    failure: Check, unready: Check, dead: Check, problems: Callable[[], list[str]] = list
) -> list[Route]:
    """`dead` must not block: it is asked on the event loop, as an outage can fill the pool."""

    def verdict(request: Request, reason: str | None, told: list[str]) -> Response:
        if may(request, "view"):
            return refuse(503, reason) if reason else answer(Health("ok", list(map(redact, told))))
        withheld = "The service is in trouble. A user who may view is told why."
        return refuse(503, withheld) if reason else answer(Health("ok"))

    async def alive(request: Request) -> Response:
        return verdict(request, dead(), [])

    return [
        Route("/healthz", lambda request: verdict(request, failure(), problems())),
        Route("/readyz", lambda request: verdict(request, unready(), [])),
        Route("/livez", alive),
    ]
