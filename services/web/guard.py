"""Keeps other web sites, open in an operator's browser, from using the service."""

import ipaddress
from collections.abc import Collection
from urllib.parse import urlsplit

from starlette.datastructures import Headers, MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from services.web.answers import refuse

_HEADERS = {
    "content-security-policy": "default-src 'self'; base-uri 'none'; frame-ancestors 'none'",
    "x-content-type-options": "nosniff",
    "referrer-policy": "same-origin",
    # An old script must not meet a new API, nor an old answer pass for the present.
    "cache-control": "no-cache",
}


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


class Guard:
    """`allowed_hosts` are names to accept besides loopback ones; None accepts any."""

    def __init__(self, app: ASGIApp, allowed_hosts: Collection[str] | None) -> None:
        self.app = app
        self._allowed = None if allowed_hosts is None else set(map(_name, allowed_hosts))

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        objection = self._objection(Headers(scope=scope)) if scope["type"] == "http" else None
        app = refuse(403, objection) if objection else self.app
        await app(scope, receive, send_with_headers)

    def _objection(self, headers: Headers) -> str | None:
        host, origin = headers.get("host", ""), headers.get("origin")
        name = _name(host)
        # A site can point its own name at 127.0.0.1, and would then pass as the same origin.
        if self._allowed is not None and not (is_loopback(name) or name in self._allowed):
            return (
                f"This service does not answer to the name {name!r}. "
                "Use 127.0.0.1, or add the name to `allowed_hosts` under [server]."
            )
        if origin is not None and origin.partition("://")[2].lower() != host.lower():
            return f"Requests from pages of another site ({origin}) are refused."
        return None


def _name(host: str) -> str:
    try:
        return urlsplit(f"//{host}").hostname or host
    except ValueError:
        return host
