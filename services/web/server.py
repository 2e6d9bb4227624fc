"""Listening, serving and stopping."""

import asyncio
import errno
import logging
import os
import signal
import socket
import ssl
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import uvicorn
from starlette.types import ASGIApp

from schemas.errors import InputError
from schemas.settings.embedded import SERVER_KEY_VARIABLE, ServerSettings
from services.cli.console import warn
from services.fleet.logs import start_logging
from services.secrecy import from_environment
from services.tls import load_identity
from services.web.guard import is_loopback
from services.web.users import Users

_STOP_SIGNALS = [
    getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)
]
_GRACE_S = 10
_FAREWELL_S = 0.5


def listen_as(server: ServerSettings, port: int | None = None) -> socket.socket:
    """Whatever is wrong with its access is refused before a port is open."""
    if caution := check_access(server):
        warn(caution)
    return listen(server.host, server.port if port is None else port)


def check_access(server: ServerSettings) -> str | None:
    """Refuses a service that anyone could use, or nobody. Returns what is merely unwise."""
    local = stays_local(server.host)
    if not local and not server.users:
        raise InputError(
            f"Will not listen on {server.host}, beyond this machine, without authentication. Add a "
            "user to the settings (`gatetwin token NAME` prints one), or listen on 127.0.0.1."
        )
    Users(server.users)
    if server.cert_file is not None:
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        load_identity(context, server.cert_file, server.key_file, "server", SERVER_KEY_VARIABLE)
    elif not local:
        return (
            f"listening on {server.host} without TLS, so tokens cross the network unencrypted. "
            "Set `cert_file` and `key_file` under [server], unless a proxy in front has them."
        )
    return None


def stays_local(host: str) -> bool:
    """By the addresses that the name stands for, not by how it is spelt."""
    with _explained(host, 0):
        found = socket.getaddrinfo(host, 0, type=socket.SOCK_STREAM)
    return all(is_loopback(str(address[0])) for *_, address in found)


def listen(host: str, port: int) -> socket.socket:
    with _explained(host, port):
        family, _, _, _, address = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)[0]
        listener = socket.create_server(address, family=family)
    # Connections inherit this. Without it every answer on a kept connection waits 40 ms.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


@contextmanager
def _explained(host: str, port: int) -> Iterator[None]:
    try:
        yield
    except UnicodeError:
        raise InputError(f"Cannot listen on {host!r}: it is no host name. Check --host.") from None
    except OSError as error:
        if error.errno == errno.EADDRINUSE:
            raise InputError(
                f"Port {port} on {host} is in use by another program. "
                "Stop that program, or choose another port with --port."
            ) from None
        cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
        raise InputError(
            f"Cannot listen on {host}{f', port {port}' if port else ''}: {cause}. Check --host "
            "and --port, or `host` and `port` under [server]."
        ) from None


def url_of(listener: socket.socket, server: ServerSettings | None = None) -> str:
    host, port = listener.getsockname()[:2]
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    scheme = "https" if server and server.cert_file else "http"
    return f"{scheme}://[{host}]:{port}/" if ":" in host else f"{scheme}://{host}:{port}/"


def serve(app: ASGIApp, listener: socket.socket, server: ServerSettings | None = None) -> None:
    """Blocks until a signal, and lets the requests that are under way finish."""
    if not logging.getLogger().handlers:
        start_logging(verbose=False)
    server = server or ServerSettings()
    config = uvicorn.Config(
        app,
        log_config=None,
        log_level="warning",
        lifespan="off",
        ws="none",
        server_header=False,
        timeout_graceful_shutdown=_GRACE_S,
        ssl_certfile=server.cert_file,
        ssl_keyfile=server.key_file,
        ssl_keyfile_password=from_environment(SERVER_KEY_VARIABLE) or None,
    )
    _Server(config).run(sockets=[listener])


class _Server(uvicorn.Server):
    """Closing a TLS connection waits for the client's farewell, which an idle one never sends."""

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        letting_go = asyncio.create_task(self._let_go())
        try:
            await super().shutdown(sockets)
        finally:
            letting_go.cancel()

    async def _let_go(self) -> None:
        connections = self.server_state.connections
        while True:
            closing = {one for one in connections if one.transport.is_closing()}
            await asyncio.sleep(_FAREWELL_S)
            connections -= closing


@contextmanager
def until_stopped() -> Iterator[None]:
    """Ctrl-C, SIGTERM or a closed terminal leaves the block in good order, at any stage."""

    def stop(number: int, frame: object) -> None:
        # A second signal must not cut the cleaning up short.
        for other in before:
            signal.signal(other, signal.SIG_IGN)
        raise KeyboardInterrupt

    # What `nohup` has set aside stays so.
    heeded = [number for number in _STOP_SIGNALS if signal.getsignal(number) != signal.SIG_IGN]
    before = {number: signal.signal(number, stop) for number in heeded}
    try:
        with suppress(KeyboardInterrupt):
            yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
