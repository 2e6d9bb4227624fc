"""InfluxDB 2's addresses in front of the real InfluxDB 1.6, which has only the v1 write."""

import json
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

import httpx

from tests.services.fleet.rig import INFLUX, query

# One for all, since making a client costs more than a request.
_CLIENT = httpx.Client(trust_env=False, timeout=60)


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        address = urlsplit(self.path)
        asked = dict(parse_qsl(address.query))
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        self.server.requests.append((address.path, asked, self.headers.get("Authorization"), body))
        status, answer = self._answer(address.path, asked, body)
        self.send_response(status)
        self.send_header("X-Influxdb-Version", "v2.7.0")
        self.send_header("Content-Type", "application/json")
        self.end_headers()
        if status != 204:
            self.wfile.write(json.dumps(answer).encode())

    do_POST = do_PATCH = do_GET

    def _answer(self, path, asked, body):
        if self.server.away:
            return 503, {"message": "away"}
        match self.command, path:
            case "GET", "/ping":
                return 204, None
            case "GET", "/api/v2/buckets" if asked["name"] in self.server.buckets:
                return 200, {"buckets": [self.server.buckets[asked["name"]]]}
            case "GET", "/api/v2/buckets":
                return 404, {"message": "bucket not found"}
            case "GET", "/api/v2/orgs":
                return 200, {"orgs": [{"id": "0123456789abcdef", "name": asked["org"]}]}
            case "POST", "/api/v2/buckets":
                bucket = json.loads(body)
                query("", f'CREATE DATABASE "{bucket["name"]}"')
                self.server.buckets[bucket["name"]] = bucket | {"id": f"id-{bucket['name']}"}
                return 201, self.server.buckets[bucket["name"]]
            case "PATCH", _ if path.startswith("/api/v2/buckets/id-"):
                bucket = self.server.buckets[path.removeprefix("/api/v2/buckets/id-")]
                bucket |= json.loads(body)
                return 200, bucket
            case "POST", "/query":
                asked |= dict(parse_qsl(body.decode()))
                done = _CLIENT.post(f"{INFLUX}/query", data=asked)
                return done.status_code, done.json()
            case "POST", "/api/v2/write" if asked["precision"] == "ns":
                done = _CLIENT.post(f"{INFLUX}/write", params={"db": asked["bucket"]}, content=body)
                if done.status_code == 404:
                    self.server.buckets.pop(asked["bucket"], None)
                return done.status_code, {"message": done.text}
        return 404, {"message": "no such address"}

    def log_message(self, *_):
        pass


@contextmanager
def relay():
    with ThreadingHTTPServer(("127.0.0.1", 0), _Handler) as server:
        server.url = f"http://127.0.0.1:{server.server_port}"
        server.away, server.requests, server.buckets = False, [], {}
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()
