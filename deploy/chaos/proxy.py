"""Stands between the workers and the real InfluxDB, to slow or refuse writes and to see them."""

import http.client
import json
import re
import threading
from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from deploy.stack.servers import HOST

_ESTIMATE = re.compile(rb"^estimate,gate=([\w-]+) .* (\d+)$", re.MULTILINE)


@dataclass(frozen=True)
class Answer:
    status: int
    body: bytes = b""
    version: str = ""

    @classmethod
    def refusing(cls, status: int, complaint: str) -> "Answer":
        return cls(status, json.dumps({"error": complaint}).encode())


@dataclass(frozen=True)
class Write:
    """One that holds estimates."""

    # Each worker has its name for a token.
    worker: str
    lines: list[bytes]
    # Passes lines on to InfluxDB. None: it is not there.
    store: Callable[[list[bytes]], Answer | None]

    @property
    def estimates(self) -> int:
        return sum(line.startswith(b"estimate,") for line in self.lines)


# None closes the connection without an answer.
Meddling = Callable[[Write], Answer | None]


class Proxy(ThreadingHTTPServer):
    daemon_threads = True

    def __init__(self, influx_port: int) -> None:
        super().__init__((HOST, 0), _Handler)
        self.url = f"http://{HOST}:{self.server_port}"
        self.meddling: Meddling | None = None
        # Called when InfluxDB has stored a write, and before its worker is told.
        self.on_stored: Callable[[Write], None] | None = None
        # Of each gate: the newest estimate that InfluxDB took, and the worker that last sent one.
        self.estimated_ms: dict[str, int] = {}
        self.writer: dict[str, str] = {}
        # Requests that found no InfluxDB.
        self.unanswered = 0
        self._influx_port = influx_port
        self._lock = threading.Lock()

    def pass_on(self, method: str, path: str, body: bytes) -> Answer | None:
        estimates = _ESTIMATE.findall(body)
        try:
            with closing(http.client.HTTPConnection(HOST, self._influx_port, timeout=60)) as influx:
                influx.request(method, path, body)
                got = influx.getresponse()
                answer = Answer(got.status, got.read(), got.getheader("X-Influxdb-Version", ""))
        except (OSError, http.client.HTTPException):
            self.unanswered += 1
            return None
        with self._lock:
            for name, time_ns in estimates if answer.status == 204 else ():
                gate, time_ms = name.decode(), int(time_ns) // 1_000_000
                self.estimated_ms[gate] = max(time_ms, self.estimated_ms.get(gate, 0))
        return answer

    def handle_error(self, request: object, client_address: object) -> None:
        """Workers are killed in mid-request."""


class _Handler(BaseHTTPRequestHandler):
    server: Proxy

    def do_POST(self) -> None:
        proxy, length = self.server, int(self.headers.get("Content-Length", 0))
        body = self.rfile.read(length)
        if len(body) < length:
            return
        worker = self.headers.get("Authorization", "").removeprefix("Token ")
        gates = {gate.decode() for gate, _ in _ESTIMATE.findall(body)}
        if worker:
            proxy.writer.update(dict.fromkeys(gates, worker))

        def store(lines: list[bytes]) -> Answer | None:
            return proxy.pass_on(self.command, self.path, b"\n".join(lines))

        meddling, write = proxy.meddling, Write(worker, body.split(b"\n"), store)
        answer = meddling(write) if meddling and gates else store(write.lines)
        if gates and answer and answer.status == 204 and (on_stored := proxy.on_stored):
            on_stored(write)
        if answer is not None:
            with suppress(OSError):
                self.send_response(answer.status)
                self.send_header("Content-Type", "application/json")
                self.send_header("Content-Length", str(len(answer.body)))
                self.send_header("X-Influxdb-Version", answer.version)
                self.end_headers()
                self.wfile.write(answer.body)

    do_GET = do_POST

    def log_message(self, *_: object) -> None:
        pass
