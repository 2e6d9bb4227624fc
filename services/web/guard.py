"""Lets a request in: by the name that it calls, the site that it comes from, and its token."""

import ipaddress
import logging
import socket
import time
from collections import Counter
from collections.abc import Collection
from urllib.parse import urlsplit

from starlette.datastructures import Headers, MutableHeaders
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import compile_path
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from schemas.api import Identity
from schemas.openapi import OPERATIONS
from schemas.settings.embedded import Right, ServerSettings
from services.web.answers import refuse
from services.web.users import Users

_HEADERS = {
    "content-security-policy": "default-src 'self'; base-uri 'none'; form-action 'none'; "
    "object-src 'none'; frame-ancestors 'none'",
    "x-content-type-options": "nosniff",
    "x-frame-options": "DENY",
    "cross-origin-resource-policy": "same-origin",
    "referrer-policy": "same-origin",
    # An old script must not meet a new API, nor an old answer pass for the present.
    "cache-control": "no-cache",
}
# The description is the rule, so the two cannot drift apart.
_RIGHTS = [(compile_path(one.path)[0], one.right) for one in OPERATIONS]
_DOING = {"view": "view the gates", "acknowledge": "handle alerts", "send": "send readings"}
_LOG_EVERY_S = 60.0

log = logging.getLogger(__name__)


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def names_of(server: ServerSettings) -> list[str]:
    """Those that a service with these settings answers to."""
    own = [] if is_loopback(server.host) else [socket.gethostname()]
    return [server.host, *own, *server.allowed_hosts]


def caller(request: Request) -> Identity | None:
    return request.scope.get("user")


def may(request: Request, right: Right) -> bool:
    identity = caller(request)
    return identity is not None and right in identity.may


class Guard:
    """`allowed_hosts` are names to accept besides loopback ones; None accepts any."""

    def __init__(
        self, app: ASGIApp, allowed_hosts: Collection[str] | None, users: Users | None = None
    ) -> None:
        self.app = app
        self.refused: Counter[str] = Counter(host=0, site=0, token=0, right=0)
        self._allowed = None if allowed_hosts is None else set(map(_name, allowed_hosts))
        self._users = users or Users({})
        self._logged_s: dict[str, float] = {}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                headers.update(_HEADERS)
                if scope.get("user") and scope["user"].name:
                    # A shared computer keeps nothing of it.
                    headers["cache-control"] = "no-store"
            await send(message)

        if scope["type"] == "lifespan":
            return await self.app(scope, receive, send)
        headers = Headers(scope=scope)
        scope["user"] = self._users.identify(headers.get("authorization"))
        refusal = self._foreign(scope, headers) or self._unentitled(scope, headers)
        return await (refusal or self.app)(scope, receive, send_with_headers)

    def _foreign(self, scope: Scope, headers: Headers) -> Response | None:
        host, origin = headers.get("host", ""), headers.get("origin")
        name, reached = _name(host), (scope.get("server") or [None])[0]
        # A site can point its own name at 127.0.0.1, and would then pass as the same origin.
        own = is_loopback(name) or (name == reached and _is_address(name))
        if self._allowed is not None and not (own or name in self._allowed):
            reason = (
                f"This service does not answer to the name {name[:100]!r}. "
                "Use 127.0.0.1, or add the name to `allowed_hosts` under [server]."
            )
            return self._refuse(scope, "host", reason)
        # A link on another site may open the page, as those in e-mails and in Grafana do.
        stranger = headers.get("sec-fetch-site") in ("cross-site", "same-site")
        followed = scope.get("method") == "GET" and headers.get("sec-fetch-mode") == "navigate"
        other = origin is not None and origin.partition("://")[2].lower() != host.lower()
        if other or (stranger and not followed):
            return self._refuse(scope, "site", "Requests from pages of another site are refused.")
        return None

    def _unentitled(self, scope: Scope, headers: Headers) -> Response | None:
        # A path that nobody has described is not open.
        needed = next((right for path, right in _RIGHTS if path.match(scope["path"])), "view")
        identity = scope["user"]
        if needed is None:
            return None
        if identity is None:
            reason = "This service needs a user's token, as `Authorization: Bearer TOKEN`."
            if "authorization" in headers:
                reason = "This service does not know the token."
            return self._refuse(scope, "token", reason)
        if needed != "user" and needed not in identity.may:
            reason = (
                f'{identity.name} may not {_DOING[needed]}. That takes "{needed}" in `may` under '
                f"[server.users.{identity.name}]."
            )
            return self._refuse(scope, "right", reason)
        return None

    def _refuse(self, scope: Scope, kind: str, reason: str) -> Response:
        self.refused[kind] += 1
        now_s = time.monotonic()
        if now_s - self._logged_s.get(kind, -_LOG_EVERY_S) >= _LOG_EVERY_S:
            self._logged_s[kind] = now_s
            client = (scope.get("client") or ["an unknown address"])[0]
            count = self.refused[kind]
            log.warning("Refused a request from %s (%d of its kind). %s", client, count, reason)
        if kind == "token":
            return refuse(401, reason, {"www-authenticate": 'Bearer realm="gatetwin"'})
        return refuse(403, reason)


def _is_address(name: str) -> bool:
    try:
        ipaddress.ip_address(name)
    except ValueError:
        return False
    return True


def _name(host: str) -> str:
    """What a parser would take for a user or a path makes it no name of ours."""
    try:
        parts = urlsplit(f"//{host}")
    except ValueError:
        return host
    return (parts.hostname or host) if parts.netloc == host and "@" not in host else host
