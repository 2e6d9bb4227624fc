"""Posting to a stand-in that answers as it is told. The real service is in the command's tests."""

from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer
from threading import Thread

import msgspec
import pytest

from schemas.api import Receipt
from schemas.errors import InputError
from schemas.messages import Event, Notice
from services.simulation import posting
from twin.times import from_ms

EVENT = Event(gate="g", time=from_ms(10**12), event="repair")
NOTICE = Notice(gate="g", time=EVENT.time, message="The repair is already on record.")
RECEIPT = msgspec.json.encode(
    Receipt(readings=0, events=1, estimates=0, alerts=[], notices=[NOTICE])
)


@contextmanager
def answering(*answers):
    """Its address, and the bodies that it has been sent."""
    bodies = []

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            status, text = answers[len(bodies)]
            bodies.append(self.rfile.read(int(self.headers["Content-Length"])))
            self.send_response(status)
            self.end_headers()
            self.wfile.write(text)

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        Thread(target=server.serve_forever, args=[0.01]).start()
        try:
            yield posting.readings_url(f"http://127.0.0.1:{server.server_port}/"), bodies
        finally:
            server.shutdown()


def test_a_message_is_sent_again_after_an_outage_and_its_notices_are_passed_on(monkeypatch):
    monkeypatch.setattr(posting, "_RETRY_S", 0)
    outages, notices = [], []
    with answering((503, b""), (200, RECEIPT)) as (url, bodies):
        posting.post(url, [("g", EVENT)], on_outage=outages.append, on_notice=notices.append)
    assert [msgspec.json.decode(body, type=list[Event]) for body in bodies] == [[EVENT]] * 2
    assert len(outages) == 1 and notices == [NOTICE.message]


@pytest.mark.parametrize(
    ("answer", "told"),
    [((200, b"<html>Sign in</html>"), "not as gatetwin does"), ((404, b""), "status 404")],
)
def test_another_programs_answer_is_not_taken_for_a_receipt(answer, told):
    with answering(answer) as (url, _), pytest.raises(InputError, match=told):
        posting.post(url, [("g", EVENT)])
