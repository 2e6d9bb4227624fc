"""Simulated records, and the embedded service in this process or in one of its own."""

import re
import signal
import subprocess
import sys
import time
from contextlib import closing, contextmanager
from datetime import date
from functools import cache

import httpx
import msgspec
from starlette.testclient import TestClient

from schemas.api import About
from schemas.messages import Event
from services.book.book import Book, wall_clock_ms
from services.embedded.database import open_database
from services.embedded.runtime import Runtime
from services.embedded.store import Store
from services.embedded.view import EmbeddedView
from services.twins import load_twin
from services.web.app import build_app
from services.web.leaf import leaf_of
from twin.readings import Readings
from twin.simulation.faults import FIELD_FAULTS, Fault
from twin.simulation.gate import SimulatedGate
from twin.simulation.growth import ConstantGap
from twin.simulation.schedule import Schedule
from twin.step import advance, start
from twin.times import DAY_MS, HOUR_MS, to_ms

START_MS = to_ms(date(2020, 6, 1))
GATES = {
    name: SimulatedGate(
        name,
        date(2000, 1, 1),
        growth=ConstantGap(gap_cm),
        schedule=Schedule(lockages_per_day=12, interval_s=60),
        faults=(*FIELD_FAULTS, *faults),
    )
    for name, gap_cm, faults in [
        ("worn", 330, [Fault("repair", START_MS + 20 * HOUR_MS)]),
        ("sound", 40, []),
    ]
}


@cache
def record(gate):
    return list(GATES[gate].record(START_MS, START_MS + DAY_MS))


def messages(gate):
    return [
        message
        for part in record(gate)
        for message in ([part] if isinstance(part, Event) else part.to_messages(gate))
    ]


def twin_of(gate):
    return load_twin(gate, GATES[gate].settings())


def undisturbed(gate):
    """Estimates and alert changes, as JSON, from the twin's step with nothing around it."""
    twin = twin_of(gate)
    state, estimates, alerts = start(twin), [], []
    for arrival in record(gate):
        step = advance(twin, state, arrival)
        state, estimates, alerts = step.state, estimates + step.estimates, alerts + step.alerts
    return as_json([estimates, alerts])


def as_json(value):
    return msgspec.json.decode(msgspec.json.encode(value))


def all_readings(arrivals):
    return Readings.concatenate([part for part in arrivals if isinstance(part, Readings)])


def post(client, items):
    headers = {"content-type": "application/json"}
    return client.post("/api/readings", content=msgspec.json.encode(items), headers=headers)


def results(client, gate):
    estimates = client.get(f"/api/gates/{gate}/estimates").json()["estimates"]
    return [estimates, client.get(f"/api/gates/{gate}/alerts").json()[::-1]]


def kept(client, gate, limit=1000):
    """Every reading and event that the service has of the gate."""
    found, query = [], {"limit": limit}
    while (page := client.get(f"/api/gates/{gate}/readings", params=query).json())["messages"]:
        found += page["messages"]
        query["after"] = page["next"]
    return found


class Service:
    def __init__(self, path, connection, runtime, twins):
        self.connection, self.runtime = connection, runtime
        about = About(gatetwin="0", simulated=True, stale_after_minutes=60)
        app = build_app(
            EmbeddedView(runtime, path, about),
            runtime,
            book=runtime.book,
            leaf=lambda gate: leaf_of(twins[gate]),
        )
        self.client = TestClient(app, base_url="http://127.0.0.1")


@contextmanager
def in_process(path, twins=None, clock=wall_clock_ms):
    twins = twins or {gate: twin_of(gate) for gate in GATES}
    with (
        open_database(path) as connection,
        closing(Book(path, clock)) as book,
        closing(Runtime(Store(connection), twins, book)) as runtime,
    ):
        yield Service(path, connection, runtime, twins)


@contextmanager
def launched(*arguments, **options):
    """The command on a free port: its process, and a client of the address that it prints."""
    command = [sys.executable, "-m", "services.cli.main", *map(str, arguments), "--port", "0"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    # A shell's background job ignores Ctrl-C, and would hand that down.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    with subprocess.Popen(command, text=True, **pipes, **options) as process:
        try:
            signal.signal(signal.SIGINT, before)
            url = re.search(r"http://\S+", process.stdout.readline())
            assert url, process.stderr.read()
            with httpx.Client(base_url=url[0], timeout=120, trust_env=False) as client:
                yield process, client
        finally:
            process.kill()


def wait_until(holds):
    """The limit only ends a test that would otherwise hang."""
    give_up = time.monotonic() + 240
    while not (found := holds()):
        assert time.monotonic() < give_up
        time.sleep(0.1)
    return found
