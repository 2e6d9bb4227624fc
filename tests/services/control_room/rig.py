"""A control room in this process, a line to a server that can be cut, and a webhook's receiver."""

import json
import socket
import threading
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from socketserver import BaseRequestHandler, ThreadingTCPServer

from msgspec.structs import replace
from starlette.testclient import TestClient

from services.book.book import wall_clock_ms
from services.control_room.service import control_room


class Room(TestClient):
    def read(self, path, **query):
        answer = self.get(f"/api/{path}", params=query)
        assert answer.status_code == 200, answer.text
        return answer.json()

    def act(self, alert, action, **body):
        answer = self.post(f"/api/alerts/{alert['id']}/{action}", json={"by": "night shift"} | body)
        assert answer.status_code == 200, answer.text
        return answer.json()

    def failure(self):
        return self.get("/healthz").json().get("error", "")

    def errors(self):
        return {gate["gate"]: " ".join(gate["feed"]["errors"]) for gate in self.read("gates")}


def changed(settings, **tables):
    return replace(
        settings, **{name: replace(getattr(settings, name), **to) for name, to in tables.items()}
    )


@contextmanager
def room(settings, clock=wall_clock_ms):
    with control_room(settings, clock) as app:
        yield Room(app, base_url="http://127.0.0.1")


@contextmanager
def _serving(server):
    with server:
        server.daemon_threads = True
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()


class _Passing(BaseRequestHandler):
    def handle(self):
        if not self.server.cut:
            with socket.create_connection(self.server.far_end) as far:
                threading.Thread(target=self._copy, args=(far, self.request), daemon=True).start()
                self._copy(self.request, far)

    def _copy(self, source, sink):
        with suppress(OSError):
            while (data := source.recv(2**16)) and not self.server.cut:
                sink.sendall(data)
        with suppress(OSError):
            sink.shutdown(socket.SHUT_RDWR)


def line_to(address):
    """Passes connections on, unless it is `cut`."""
    host, port = address.removeprefix("http://").split(":")
    server = ThreadingTCPServer(("127.0.0.1", 0), _Passing)
    server.far_end, server.cut = (host, int(port)), False
    server.address = f"127.0.0.1:{server.server_address[1]}"
    return _serving(server)


class _Receiving(BaseHTTPRequestHandler):
    def do_POST(self):
        self.server.received.append(
            json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        )
        self.send_response(204)
        self.end_headers()

    def log_message(self, *_):
        pass


def receiver():
    server = ThreadingHTTPServer(("127.0.0.1", 0), _Receiving)
    server.received, server.url = [], f"http://127.0.0.1:{server.server_port}/"
    return _serving(server)
