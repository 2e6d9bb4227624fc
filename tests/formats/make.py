"""Adds a sample of each stored format whose present version has none. It overwrites nothing.

    python -m tests.formats.make
    python -m tests.formats.make state --label basis    # one more, after a field was added

All samples are of one simulated gate with eight gauges. `logger.csv` is its record, and what
holds a state has had the first `ROWS` of it, which end in the middle of a lockage.
"""

import argparse
import asyncio
import gzip
import tempfile
from contextlib import closing, contextmanager
from dataclasses import replace
from datetime import date
from functools import cache
from importlib import import_module
from pathlib import Path

import msgspec
import numpy as np

from schemas.messages import LOAD_NAMES, Event
from schemas.settings import GateSettings
from services.files.follow import Follower
from services.files.readings import read_readings
from services.twins import load_twin
from twin.step import advance, start
from twin.times import DAY_MS, HOUR_MS, from_ms, to_ms

SAMPLES = Path(__file__).with_name("samples")
GATE, GAP_CM, ROWS = "sample", 330.0, 170
START_MS = to_ms(date(2020, 6, 1))
SETTINGS = GateSettings(surrogate=str(SAMPLES / "surrogate-v1.npz"), installed=date(2000, 1, 1))
INSPECTION = Event(gate=GATE, time=from_ms(START_MS + HOUR_MS), event="inspection", gap_cm=GAP_CM)
_GAUGES = slice(0, 16, 2)

# Each format: where its version stands, as module and attribute, and its files' ending.
FORMATS = {
    "surrogate": ("schemas.surrogate:VERSION", "npz"),
    "settings": ("schemas.settings:Settings", "toml"),
    "state": ("schemas.state.codec:STATE_VERSION", "msgpack"),
    "changelog": ("services.fleet.changelog:Cursor", "msgpack"),
    "embedded": ("services.embedded.database:VERSION", "sqlite.gz"),
    "control-room": ("services.book.file:BOOK", "sqlite.gz"),
    "queue": ("services.notify.tables:VERSION", "sqlite.gz"),
    "marks": ("services.files.following.marks:_Stored", "zlib"),
    "position": ("services.fleet.positions:Position", "msgpack"),
    "reading": ("schemas.messages:Reading", "json"),
    "event": ("schemas.messages:Event", "json"),
    "silence": ("schemas.messages:Silence", "json"),
    "estimate": ("schemas.messages:Estimate", "jsonl"),
    "alert": ("schemas.messages:AlertChange", "json"),
    "notice": ("schemas.messages:Notice", "json"),
    "status": ("schemas.api:GateStatus", "json"),
    "heartbeat": ("schemas.heartbeat:Heartbeat", "json"),
    "alert-record": ("schemas.lifecycle:AlertRecord", "json"),
    "audit-entry": ("schemas.lifecycle:AuditEntry", "json"),
    "notification": ("schemas.notifications:Notification", "json"),
    "dead-letter": ("schemas.dead_letters:DeadLetter", "json"),
    "caught-up": ("schemas.dead_letters:CaughtUp", "msgpack"),
    "resent": ("schemas.dead_letters:Resent", "msgpack"),
    "question": ("schemas.recomputation:Question", "zlib"),
    "span": ("schemas.recomputation:Span", "zlib"),
    "handover": ("schemas.recomputation:Handover", "zlib"),
    "answer": ("schemas.recomputation:Answer", "json"),
}


def definition(name):
    module, _, attribute = FORMATS[name][0].partition(":")
    return getattr(import_module(module), attribute)


def version_of(name):
    found = definition(name)
    if not isinstance(found, type):
        return getattr(found, "version", found)
    (stamp,) = (one for one in msgspec.structs.fields(found) if one.name in ("version", "layout"))
    return max(stamp.type.__args__)


def samples_of(name, version="*"):
    ending = FORMATS[name][1]
    patterns = {f"{name}-v{version}.{ending}", f"{name}-v{version}-*.{ending}"}
    return sorted({path for pattern in patterns for path in SAMPLES.glob(pattern)})


@cache
def twin():
    return load_twin(GATE, SETTINGS)


@cache
def readings():
    gauges = twin().surrogate.gauges
    (whole,) = read_readings([SAMPLES / "logger.csv"], SETTINGS, gauges, warn=print)
    return whole


def arrivals():
    return [readings()[:60], INSPECTION, INSPECTION, readings()[60:ROWS]]


@cache
def steps():
    done = []
    for arrival in arrivals():
        done.append(advance(twin(), done[-1].state if done else start(twin()), arrival))
    return done


@contextmanager
def scratch():
    with tempfile.TemporaryDirectory(prefix="gatetwin-") as folder:
        yield Path(folder)


def make_logger():
    from twin.simulation.faults import Fault
    from twin.simulation.gate import SimulatedGate
    from twin.simulation.growth import ConstantGap
    from twin.simulation.schedule import Schedule

    gate = SimulatedGate(
        GATE,
        SETTINGS.installed,
        growth=ConstantGap(GAP_CM),
        schedule=Schedule(lockages_per_day=24, interval_s=120),
        faults=(Fault("offsets"),),
    )
    record = gate.readings(START_MS, START_MS + DAY_MS)[:260]
    rows = np.hstack([record.loads.round(2), record.strain_ue[:, _GAUGES].round(1)]).tolist()
    lines = [["time", *LOAD_NAMES, *record.gauges[_GAUGES]]]
    for time_ms, row in zip(record.time_ms.tolist(), rows, strict=True):
        lines.append([f"{from_ms(time_ms):%Y-%m-%dT%H:%M:%SZ}", *map(str, row)])
    return "".join(",".join(line) + "\n" for line in lines).encode()


def make_surrogate():
    from services.surrogates import save_surrogate
    from twin.structure.reference import reference_runs
    from twin.surrogate.training import train

    runs = reference_runs(120, seed=0)
    training = train(
        replace(runs, strain_ue=runs.strain_ue[:, _GAUGES], gauges=runs.gauges[_GAUGES])
    )
    with scratch() as folder:
        save_surrogate(training.surrogate, folder / "a.npz", training.report)
        return (folder / "a.npz").read_bytes()


def make_settings():
    from typer.testing import CliRunner

    from services.cli.main import build_app

    with scratch() as folder:
        asked = ["simulate", "-o", str(folder / "a"), "--gates", "2", "--days", "0.1"]
        CliRunner().invoke(build_app(), [*asked, "--format", "toa5"], catch_exceptions=False)
        return (folder / "a" / "gatetwin.toml").read_bytes()


def make_state():
    from schemas.state.codec import encode_state

    return encode_state(steps()[-1].state)


class Table(dict):
    async def put(self, partition, key, value):
        self[key] = value
        if value is None:
            del self[key]


def make_changelog():
    """A whole state at offset 3, and a change on top of it."""
    from services.fleet.ledger import Entry, Ledger

    async def store():
        ledger, before = Ledger(table, 0, 1), steps()[2].state
        whole = advance(twin(), before, readings()[60 : ROWS - 1]).state
        changed = advance(twin(), whole, readings()[ROWS - 1 : ROWS]).state
        for offset, state in enumerate([whole, changed], start=3):
            ledger.update(GATE, Entry(state, offset))
            ledger.next_offset = offset + 1
            await ledger.checkpoint()

    table = Table()
    asyncio.run(store())
    return msgspec.msgpack.encode(dict(table))


def make_marks():
    lines = (SAMPLES / "logger.csv").read_bytes().splitlines(keepends=True)
    with scratch() as folder:
        (folder / "logger.csv").write_bytes(b"".join(lines[: ROWS + 1]))
        return follower(folder).poll().position


def follower(folder, position=None):
    gauges = twin().surrogate.gauges
    return Follower([folder / "*.csv"], SETTINGS, gauges, position, load_ranges=None, warn=print)


def make_embedded():
    from services.book.book import Book
    from services.embedded.database import open_database
    from services.embedded.runtime import Runtime
    from services.embedded.store import Store

    with scratch() as folder:
        with (
            open_database(path := folder / "a.sqlite") as connection,
            closing(Book(path)) as book,
            closing(Runtime(Store(connection), {GATE: twin()}, book)) as runtime,
        ):
            runtime.feed([(GATE, one) for one in arrivals()], {GATE: make_marks()})
            _acknowledge(book)
        return gzip.compress(path.read_bytes(), mtime=0)


def _alerts():
    return [alert for step in steps() for alert in step.alerts]


def _acknowledge(book):
    from schemas.lifecycle import Remark

    return book.acknowledge(book.alerts()[0].id, Remark(by="Simulated operator", comment="Seen."))


@cache
def _control_room(queue=False):
    """The file, an acknowledged alert and its audit entry."""
    from schemas.settings.notifications import NotificationSettings, RouteSettings
    from services.book.book import Book
    from services.book.file import open_book_file
    from services.control_room.database import Cursors
    from services.notify.service import open_notifier

    routes = {"desk": RouteSettings(url="http://127.0.0.1:9/")} if queue else {}
    now_ms = to_ms(_alerts()[0].time)
    with scratch() as folder:
        with (
            open_book_file(path := folder / "a.sqlite") as connection,
            closing(Book(path, lambda: now_ms)) as book,
            open_notifier(NotificationSettings(routes=routes), path, list, book.clock) as notifier,
        ):
            with Cursors(connection).moving("gatetwin-alerts", {0: len(_alerts())}) as within:
                book.record(_alerts(), within)
            # Only queued: nothing is sent.
            if queue:
                notifier.work("queue")
            record, entry = _acknowledge(book), book.audit()[-1]
        return gzip.compress(path.read_bytes(), mtime=0), record, entry


def make_reading():
    from services.fleet.producer import encode_messages

    return next(encode_messages(GATE, readings()[:3]))


def make_silence():
    from twin.alerts.silence import SilenceTimer

    state = steps()[-1].state
    timer = SilenceTimer(GATE, SETTINGS.alerts, state.latest_ms, state.latest_ms)
    return timer.check(state, state.latest_ms + 50 * DAY_MS)


def make_notification():
    from services.notify.wording import notification

    record = _control_room()[1]
    return notification("desk", "raised", record.raised, record, "http://127.0.0.1:8080/")


def make_status():
    from twin.status import status_of

    return status_of(twin(), steps()[-1].state)


def make_answer():
    from services.fleet.recomputing import take

    (line,) = take(twin(), steps()[-1].state, _recomputation("question")).lines
    return line.partition('json="')[2].rpartition('"')[0].replace('\\"', '"').encode()


def _recomputation(name, **fields):
    from services.fleet.recomputing import encode

    return encode(definition(name)(run="0123abcd", sent_ms=START_MS, **fields))


def _estimates():
    return [estimate for step in steps() for estimate in step.estimates]


def _struct(name, **fields):
    return definition(name)(**fields)


_WHERE = {"topic": "gatetwin-readings", "partition": 0, "offset": 7}
MAKERS = {
    "surrogate": make_surrogate,
    "settings": make_settings,
    "state": make_state,
    "changelog": make_changelog,
    "embedded": make_embedded,
    "control-room": lambda: _control_room()[0],
    "queue": lambda: _control_room(queue=True)[0],
    "marks": make_marks,
    "position": lambda: _struct("position", files=make_marks(), events=["0123456789abcdef"]),
    "reading": make_reading,
    "event": lambda: INSPECTION,
    "silence": make_silence,
    "estimate": lambda: msgspec.json.Encoder().encode_lines(_estimates()[-2:]),
    "alert": lambda: _alerts()[0],
    "notice": lambda: steps()[2].notices[0],
    "status": make_status,
    "heartbeat": lambda: _struct(
        "heartbeat",
        time=INSPECTION.time,
        worker="a-1",
        partition=0,
        gates=[GATE],
        lag=2,
        behind_s=0.5,
    ),
    "alert-record": lambda: _control_room()[1],
    "audit-entry": lambda: _control_room()[2],
    "notification": make_notification,
    "dead-letter": lambda: _struct(
        "dead-letter",
        cause="no_twin",
        reason="The surrogate is missing.",
        sent=INSPECTION.time,
        key=GATE.encode(),
        value=make_reading(),
        **_WHERE,
    ),
    "caught-up": lambda: _struct(
        "caught-up", gate=GATE, partition=0, first_offset=7, last_offset=9
    ),
    "resent": lambda: _struct("resent", time=INSPECTION.time, copies={"0:7": [(0, 12)]}),
    "question": lambda: _recomputation("question"),
    "span": lambda: _recomputation(
        "span", after_ms=None, until_ms=START_MS + DAY_MS, estimates=_estimates()[:1], notices=[]
    ),
    "handover": lambda: _recomputation(
        "handover", state=make_state(), after_ms=START_MS, known_ms=None, known_event=None
    ),
    "answer": make_answer,
}


def add(path, maker):
    if path.exists():
        return
    made = maker()
    if not isinstance(made, bytes):
        made = (msgspec.msgpack if path.suffix == ".msgpack" else msgspec.json).encode(made)
    with path.open("xb") as file:
        file.write(made)
    print(f"Added {path.name}, {len(made):,} bytes")


def main():
    parser = argparse.ArgumentParser(description="Adds samples of new versions of stored formats.")
    parser.add_argument("formats", nargs="*", default=FORMATS, metavar="FORMAT")
    parser.add_argument("--label", help="Tells a further sample of one version from the first.")
    asked = parser.parse_args()
    add(SAMPLES / "logger.csv", make_logger)
    for name in asked.formats:
        label = f"-{asked.label}" if asked.label else ""
        add(SAMPLES / f"{name}-v{version_of(name)}{label}.{FORMATS[name][1]}", MAKERS[name])


if __name__ == "__main__":
    main()
