"""Real receivers on loopback, and a book with a notifier whose clock the test moves."""

import asyncio
import email
import email.policy
import json
import threading
from contextlib import ExitStack, closing, contextmanager
from datetime import UTC, datetime
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from aiosmtpd.smtp import SMTP, AuthResult
from msgspec.structs import replace

from schemas.api import GateStatus
from schemas.lifecycle import Remark, ShelveRequest
from schemas.messages import AlertChange, ReadingCounts
from services.book.book import Book
from services.book.file import open_book_file
from services.notify.outbox import Outbox
from services.notify.service import open_notifier
from services.settings import load_settings
from twin.times import SECOND_MS, from_ms, to_ms

NOW_MS = to_ms(datetime(2024, 3, 1, 12, tzinfo=UTC))
PASSWORD = "correct horse"
OPERATOR = Remark(by="operator")


class Receiver(ThreadingHTTPServer):
    """`answer` gives a request's status, or that with headers, or None to hang up."""

    def __init__(self, port=0, tls=None):
        super().__init__(("127.0.0.1", port), _Handler)
        if tls:
            self.socket = tls.wrap_socket(self.socket, server_side=True)
        self.url = f"http{'s' * bool(tls)}://127.0.0.1:{self.server_port}"
        self.answer = lambda body: 200
        self.requests, self.taken = [], []
        threading.Thread(target=self.serve_forever, args=[0.01], daemon=True).start()

    def server_close(self):
        self.shutdown()
        super().server_close()

    def got(self, route=None):
        return [
            (one["step"], one["alert"]["id"]) for one in self.taken if route in (None, one["route"])
        ]


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        raw = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        self.server.requests.append((self.path, self.headers, raw))
        if (answer := self.server.answer(json.loads(raw))) is None:
            return
        status, headers = answer if isinstance(answer, tuple) else (answer, {})
        if status < 300:
            self.server.taken.append(json.loads(raw))
        # As careless receivers do, it repeats the address and the token.
        self.send_response(status, f"{self.path} {self.headers['Authorization']}")
        for header in headers.items():
            self.send_header(*header)
        self.end_headers()

    do_GET = do_POST

    def log_message(self, *_):
        pass


class Postbox:
    """`declines` has replies by recipient; `answer` gives the reply to a message."""

    def __init__(self):
        self.declines, self.answer = {}, lambda message: "250 OK"
        self.offered, self.taken = [], []

    async def handle_RCPT(self, server, session, envelope, address, options):
        if address not in self.declines:
            envelope.rcpt_tos.append(address)
        return self.declines.get(address, "250 OK")

    async def handle_DATA(self, server, session, envelope):
        message = email.message_from_bytes(envelope.content, policy=email.policy.default)
        message.recipients = envelope.rcpt_tos
        self.offered.append(message)
        if (reply := self.answer(message)).startswith("250"):
            self.taken.append(message)
        return reply


@contextmanager
def mail_server(security="none", tls=None):
    box, loop = Postbox(), asyncio.new_event_loop()

    def check(server, session, envelope, mechanism, given):
        right = (given.login, given.password) == (b"twin", PASSWORD.encode())
        return AuthResult(success=right, handled=False)

    options = {
        "none": {},
        "starttls": {"tls_context": tls, "require_starttls": True, "auth_required": True},
        "tls": {"auth_require_tls": False},
    }[security]
    listening = loop.create_server(
        lambda: SMTP(box, hostname="localhost", authenticator=check, loop=loop, **options),
        "127.0.0.1",
        0,
        ssl=tls if security == "tls" else None,
    )
    server = loop.run_until_complete(listening)
    box.port = server.sockets[0].getsockname()[1]
    box.table = (
        f'[notifications.smtp]\nhost = "127.0.0.1"\nport = {box.port}\n'
        f'sender = "twin@example.org"\nsecurity = "{security}"\n'
    )
    thread = threading.Thread(target=loop.run_forever)
    thread.start()
    try:
        yield box
    finally:
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        server.close()
        for task in asyncio.all_tasks(loop):
            task.cancel()
        loop.run_until_complete(asyncio.sleep(0.01))
        loop.close()


def route(name, **settings):
    lines = "".join(f"{key} = {json.dumps(value)}\n" for key, value in settings.items())
    return f"[notifications.routes.{name}]\n{lines}"


def change(name, time_ms=NOW_MS, **fields):
    usual = {"gate": "left", "kind": "rating", "severity": "warning", "message": "It is worn."}
    return AlertChange(id=name, time=from_ms(time_ms), state="raised", **{**usual, **fields})


def status(latest_ms, *alerts, gate="left", **fields):
    return GateStatus(
        gate=gate,
        estimate=None,
        alerts=list(alerts),
        notice=None,
        latest_reading=None if latest_ms is None else from_ms(latest_ms),
        counts=ReadingCounts(),
        rating_limits_cm=[],
        **fields,
    )


class Room:
    def __init__(self, folder):
        self.config, self.path = folder / "site.toml", folder / "gatetwin-control-room.sqlite"
        self.now_ms, self.statuses, self.failures = NOW_MS, [], {}
        self._files, self._running = ExitStack(), ExitStack()
        self.connection = self._files.enter_context(open_book_file(self.path))
        self.book = self._files.enter_context(closing(Book(self.path, lambda: self.now_ms)))

    def start(self, *tables):
        """Or restarts."""
        self._running.close()
        self.config.write_text("[gates.left]\n[gates.right]\n" + "".join(tables))
        self.settings = load_settings(self.config).notifications
        opening = open_notifier(
            self.settings, self.path, lambda: self.statuses, self.book.clock, lambda: self.failures
        )
        self.notifier = self._running.enter_context(opening)

    def close(self):
        self._running.close()
        self._files.close()

    def run(self, seconds=0, every_s=None):
        """Does all that is due now, and again at each step of the clock."""
        for step_s in [0, *[every_s or seconds] * (seconds and seconds // (every_s or seconds))]:
            self.now_ms += step_s * SECOND_MS
            self.book.expire()
            for job in [*self.notifier.jobs.values(), self.notifier.jobs["queue"]]:
                while job():
                    pass

    def raise_(self, name, time_ms=None, **fields):
        raised = change(name, time_ms or self.now_ms, **fields)
        self.book.record([raised])
        return raised

    def clear(self, raised):
        time = from_ms(to_ms(raised.time) + 1)
        self.book.record([replace(raised, state="cleared", time=time, message="It is mended.")])

    def shelve(self, name, seconds):
        until = from_ms(self.now_ms + seconds * SECOND_MS)
        self.book.shelve(name, ShelveRequest(by="operator", until=until))

    def queue(self, *states):
        return Outbox(self.connection).deliveries(states)

    def held(self):
        return Outbox(self.connection).held()
