"""The part of Grafana's HTTP API that a push needs, on loopback. It refuses everything else.

Routes, statuses and refusals follow Grafana's source: pkg/api/datasources.go and
pkg/services/ngalert/api/api_provisioning.go.
"""

import json
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer

import msgspec

from tests.services.grafana import models

PREFIX = "/grafana"
TOKEN = "glsa_right"


class Refused(Exception):
    pass


def _need(condition, status, message):
    if not condition:
        raise Refused(status, {"message": message} if message else None)


class Grafana:
    def __init__(self):
        self.version = "13.2.3"
        self.authorization = f"Bearer {TOKEN}"
        self.folders, self.sources, self.boards, self.receivers, self.rules = {}, {}, {}, {}, {}
        self.interval_s = 60
        # Answers in place of the usual ones, by method and path.
        self.forced = {}

    def answer(self, method, path, headers, body):
        if (method, path) in self.forced:
            return self.forced[method, path]
        _need(path.startswith(f"{PREFIX}/api/"), 404, "Not found")
        route = path.removeprefix(f"{PREFIX}/api/").split("/")
        if (method, route) == ("GET", ["health"]):
            return 200, {"database": "ok", "version": self.version}
        _need(headers["Authorization"] == self.authorization, 401, "Invalid API key")
        _need(method == "GET" or headers["Content-Type"] == "application/json", 400, "bad request")
        if route[:2] == ["v1", "provisioning"]:
            _need(method == "GET" or "X-Disable-Provenance" in headers, 400, "would be locked")
            return self._alerting(method, route[2:], body)
        match method, route:
            case "GET", ["folders"]:
                return 200, list(self.folders.values())
            case "GET", ["folders", uid]:
                _need(uid in self.folders, 404, "folder not found")
                return 200, self.folders[uid]
            case "POST", ["folders"]:
                _need(msgspec.convert(body, models.Folder).uid not in self.folders, 409, "exists")
                return 200, self.folders.setdefault(body["uid"], body)
            case "GET", ["datasources", "uid", uid]:
                _need(uid in self.sources, 404, "Data source not found")
                return 200, {k: v for k, v in self.sources[uid].items() if k != "secureJsonData"}
            case "POST", ["datasources"]:
                new = msgspec.convert(body, models.DataSource)
                taken = [name for uid, one in self.sources.items() for name in (uid, one["name"])]
                _need(not {new.uid, new.name} & set(taken), 409, "the same name already exists")
                self.sources[new.uid] = body | {"version": 1}
                return 200, {"message": "Datasource added"}
            case "PUT", ["datasources", "uid", uid]:
                old, new = self.sources[uid], msgspec.convert(body, models.DataSource)
                _need(not old.get("readOnly"), 403, "Cannot update read-only data source")
                _need(new.version in (0, old["version"]), 409, "updated by someone else")
                secret = {"secureJsonData": old.get("secureJsonData", {})}
                self.sources[uid] = secret | body | {"version": old["version"] + 1}
                return 200, {"message": "Datasource updated"}
            case "GET", ["dashboards", "uid", uid]:
                _need(uid in self.boards, 404, "Dashboard not found")
                return 200, {"dashboard": self.boards[uid].dashboard, "meta": {}}
            case "POST", ["dashboards", "db"]:
                saved = msgspec.convert(body, models.SavedDashboard)
                uid = saved.dashboard["uid"]
                _need(saved.folder_uid in self.folders, 400, "folder not found")
                _need(saved.overwrite or uid not in self.boards, 412, "changed by someone else")
                self.boards[uid] = saved
                return 200, {"uid": uid, "status": "success"}
        raise Refused(404, {"message": "Not found"})

    def _alerting(self, method, route, body):
        match method, route:
            case "GET", ["contact-points"]:
                return 200, list(self.receivers.values())
            case ("POST", ["contact-points"]) | ("PUT", ["contact-points", _]):
                uid = msgspec.convert(body, models.NamedReceiver).uid
                _need(route[1:] == ([uid] if uid in self.receivers else []), 400, "wrong uid")
                self.receivers[uid] = body
                return 202, body
            case "GET", ["alert-rules", uid]:
                _need(uid in self.rules, 404, None)
                return 200, self.rules[uid]
            case ("POST", ["alert-rules"]) | ("PUT", ["alert-rules", _]):
                rule = msgspec.convert(body, models.ApiRule)
                _need(route[1:] == ([rule.uid] if rule.uid in self.rules else []), 400, "wrong uid")
                _need(rule.folder_uid in self.folders, 400, "folder does not exist")
                names = [one["name"] for one in self.receivers.values()]
                _need(rule.notification_settings.receiver in names, 400, "no such receiver")
                self.rules[rule.uid] = body
                return (201 if method == "POST" else 200), body
            case "GET", ["folder", folder, "rule-groups", title]:
                place = folder, title
                its = [r for r in self.rules.values() if (r["folderUID"], r["ruleGroup"]) == place]
                _need(its, 404, None)
                group = {"title": title, "folderUid": folder, "interval": self.interval_s}
                return 200, group | {"rules": its}
            case "PUT", ["folder", _, "rule-groups", _]:
                self.interval_s = msgspec.convert(body, models.ApiGroup).interval
                _need(all(rule["uid"] in self.rules for rule in body["rules"]), 500, "new uid")
                self.rules = {rule["uid"]: rule for rule in body["rules"]}
                return 200, body
        raise Refused(404, {"message": "Not found"})


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        body = json.loads(self.rfile.read(int(self.headers.get("Content-Length", 0))) or "null")
        try:
            status, answer = self.server.grafana.answer(self.command, self.path, self.headers, body)
        except Refused as refusal:
            status, answer = refusal.args
        except msgspec.ValidationError as error:
            status, answer = 400, {"message": str(error)}
        self.send_response(status)
        if status == 302:
            self.send_header("Location", f"{PREFIX}/api/health")
        self.end_headers()
        if answer is not None:
            self.wfile.write(answer if isinstance(answer, bytes) else json.dumps(answer).encode())

    do_POST = do_PUT = do_DELETE = do_GET

    def log_message(self, *_):
        pass


@contextmanager
def stand_in(tls=None):
    with HTTPServer(("127.0.0.1", 0), _Handler) as server:
        server.grafana = grafana = Grafana()
        if tls:
            server.socket = tls.wrap_socket(server.socket, server_side=True)
        grafana.url = f"{'https' if tls else 'http'}://127.0.0.1:{server.server_port}{PREFIX}"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield grafana
        finally:
            server.shutdown()
