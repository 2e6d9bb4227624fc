"""What earlier versions stored opens whole today, and today's code goes on from it."""

import asyncio
import gzip
import json
import pkgutil
import shutil
import sqlite3
import zlib
from contextlib import closing
from importlib import import_module

import msgspec
import numpy as np
import pytest

import schemas
from schemas.lifecycle import Remark
from schemas.settings.notifications import NotificationSettings, RouteSettings
from schemas.state.codec import decode_state, encode_state
from services.book.book import Book
from services.book.file import open_book_file
from services.control_room.database import Cursors
from services.decoding import decode_message, group_by_gate
from services.embedded.database import VERSION
from services.embedded.store import Store
from services.estimates.saved import from_saved
from services.files.following.marks import decode_marks, encode_marks
from services.fleet import recomputing
from services.fleet.ledger import Entry, Ledger
from services.notify.outbox import Outbox
from services.notify.service import open_notifier
from services.settings import load_settings
from services.surrogates import load_stored
from services.twins import load_twin
from tests.formats import make
from tests.formats.make import FORMATS, GAP_CM, GATE, ROWS, readings, samples_of, twin
from tests.services.embedded.rig import in_process
from twin.step import Twin, advance, start

MESSAGES = [name for name, (_, ending) in FORMATS.items() if ending == "json" and name != "reading"]
# They have a version, and are only ever answers of the HTTP API or of a command.
NOT_STORED = {
    *("About", "EstimatePage", "FleetSummary", "LeafDrawing", "ListedLetter", "MessagePage"),
    *("Queue", "Receipt", "Trend"),
}


def each(*names):
    paths = [path for name in names for path in samples_of(name)]
    return pytest.mark.parametrize("sample", paths, ids=[path.name for path in paths])


def format_of(sample):
    return sample.name.rpartition("-v")[0]


def assert_within(old, new):
    """All that was stored is still there. Fields may have been added."""
    if isinstance(old, dict):
        for key, value in old.items():
            assert_within(value, new[key])
    elif isinstance(old, list | tuple):
        assert len(old) <= len(new)
        for pair in zip(old, new, strict=False):
            assert_within(*pair)
    else:
        assert old == new


def assert_goes_on(step):
    """With the lockage that was under way, and with the alerts that were open."""
    counts = step.state.counts
    assert (counts.used, counts.late, step.notices, step.alerts) == (len(readings()), 0, [], [])
    assert make.to_ms(step.estimates[0].time) <= readings().time_ms[ROWS + 10]
    for estimate in step.estimates:
        assert estimate.gap_cm.p50 == pytest.approx(GAP_CM, abs=8)
        assert "rating" in estimate.alerts


def unpacked(sample, folder):
    (path := folder / "gatetwin.sqlite").write_bytes(gzip.decompress(sample.read_bytes()))
    return path


def rows_of(path):
    with closing(sqlite3.connect(path)) as connection:
        names = connection.execute("SELECT name FROM sqlite_master WHERE type = 'table'").fetchall()
        return {name: connection.execute(f"SELECT * FROM {name}").fetchall() for (name,) in names}


@pytest.mark.parametrize("name", FORMATS)
def test_every_version_has_a_sample(name):
    for version in range(1, make.version_of(name) + 1):
        assert samples_of(name, version), "run python -m tests.formats.make"


def test_every_versioned_schema_is_a_known_format():
    sampled = {make.definition(name) for name in FORMATS if ":BOOK" not in FORMATS[name][0]}
    for module in pkgutil.walk_packages(schemas.__path__, "schemas."):
        for name, kind in vars(import_module(module.name)).items():
            fields = getattr(kind, "__struct_fields__", ())
            # A surrogate's header is sampled with the surrogate.
            if isinstance(fields, tuple) and "version" in fields and "format" not in fields:
                assert kind in sampled or name in NOT_STORED or name.startswith("_"), name


def test_the_script_overwrites_nothing(tmp_path):
    for content in (b"first", b"second"):
        make.add(tmp_path / "a.json", lambda content=content: content)
    assert (tmp_path / "a.json").read_bytes() == b"first"


@each(*MESSAGES, "position", "caught-up", "resent")
def test_a_message_opens_whole(sample):
    codec = msgspec.json if sample.suffix == ".json" else msgspec.msgpack
    message = codec.decode(sample.read_bytes(), type=make.definition(format_of(sample)))
    assert_within(codec.decode(sample.read_bytes()), codec.decode(codec.encode(message)))


@each("reading", "dead-letter")
def test_a_twin_takes_stored_readings(sample):
    raw = sample.read_bytes()
    if format_of(sample) == "dead-letter":
        raw = msgspec.json.decode(raw, type=make.definition("dead-letter")).value
    ((gate, batch),) = group_by_gate(decode_message(raw))
    assert_within(json.loads(raw), msgspec.to_builtins(batch.to_messages(gate)))
    assert advance(twin(), start(twin()), batch).state.counts.used == 3


@each("question", "span", "handover")
def test_a_worker_takes_a_recomputation(sample):
    raw = sample.read_bytes()
    again = recomputing.encode(recomputing.decode(raw))
    assert_within(*(msgspec.msgpack.decode(zlib.decompress(one)) for one in (raw, again)))
    effect = recomputing.take(twin(), start(twin()), raw)
    assert effect.lines
    assert effect.state.counts.used == (ROWS if format_of(sample) == "handover" else 0)


@each("estimate")
def test_saved_estimates_open_whole(sample):
    latest = from_saved([sample])[GATE].estimate
    assert_within(json.loads(sample.read_text().splitlines()[-1]), msgspec.to_builtins(latest))


@each("settings")
def test_settings_still_make_twins(sample):
    gates = load_settings(sample).gates
    assert len(gates) == 2
    for gate, own in gates.items():
        assert own.columns["upstream_m"].unit == "ft"
        assert set(load_twin(gate, own).surrogate.gauges) < set(own.columns)


@each("surrogate")
def test_a_surrogate_still_finds_the_gap(sample):
    stored = load_stored(sample)
    own = Twin(GATE, make.SETTINGS, stored.surrogate)
    assert stored.report.gauges == len(own.surrogate.gauges) == 8
    estimates = advance(own, start(own), readings()[:60]).estimates
    assert estimates[-1].gap_cm.p50 == pytest.approx(GAP_CM, abs=8)


@each("state")
def test_a_state_opens_whole_and_goes_on(sample):
    state = decode_state(raw := sample.read_bytes())
    assert_within(msgspec.msgpack.decode(raw), msgspec.msgpack.decode(encode_state(state)))
    assert_goes_on(advance(twin(), state, readings()[ROWS:]))


@each("changelog")
def test_a_changelog_goes_on(sample):
    table = make.Table(msgspec.msgpack.decode(sample.read_bytes()))
    ledger = Ledger(table, 0, 1)
    assert ledger.next_offset == 5
    assert_goes_on(step := advance(twin(), ledger.load(GATE).state, readings()[ROWS:]))
    ledger.update(GATE, Entry(step.state, 5))
    ledger.next_offset = 6
    asyncio.run(ledger.checkpoint())
    assert encode_state(Ledger(table, 0, 1).load(GATE).state) == encode_state(step.state)


@each("marks", "position")
def test_files_are_followed_on_from_a_position(sample, tmp_path):
    raw = sample.read_bytes()
    if format_of(sample) == "position":
        raw = msgspec.msgpack.decode(raw, type=make.definition("position")).files
    path = bytes(shutil.copyfile(make.SAMPLES / "logger.csv", tmp_path / "logger.csv"))
    moved = [msgspec.structs.replace(one, path=path, first_path=path) for one in decode_marks(raw)]
    batch = make.follower(tmp_path, encode_marks(moved)).poll()
    np.testing.assert_array_equal(batch.readings.time_ms, readings().time_ms[ROWS:])


@each("embedded")
def test_an_embedded_database_opens_whole_and_goes_on(sample, tmp_path):
    before = rows_of(path := unpacked(sample, tmp_path))
    with in_process(path, {GATE: twin()}) as service:
        assert_within(before, rows_of(path))
        assert service.connection.execute("PRAGMA user_version").fetchone() == (VERSION,)
        client, store = service.client, Store(service.connection)
        stored = [json.loads(row[-1]) for row in before["estimates"]]
        assert_within(stored, client.get(f"/api/gates/{GATE}/estimates").json()["estimates"])
        messages = client.get(f"/api/gates/{GATE}/readings").json()["messages"]
        assert messages[-1] == json.loads(
            msgspec.json.encode(readings().to_messages(GATE)[ROWS - 1])
        )
        assert decode_marks(store.position(GATE))[0].rows == ROWS
        assert len(client.get("/api/alerts").json()) == len(store.state(GATE).alerts.active) > 0

        assert_goes_on(advance(twin(), store.state(GATE), readings()[ROWS:]))
        assert service.runtime.feed([(GATE, readings())]).duplicate == ROWS


@each("control-room", "queue")
def test_a_control_rooms_file_opens_whole_and_goes_on(sample, tmp_path):
    before = rows_of(path := unpacked(sample, tmp_path))
    routes = NotificationSettings(routes={"desk": RouteSettings(url="http://127.0.0.1:9/")})
    with open_book_file(path) as connection, closing(Book(path)) as book:
        assert_within(before, rows_of(path))
        trail, alerts = book.audit(), book.alerts()
        assert_within([json.loads(row[-1]) for row in before["audit"]], msgspec.to_builtins(trail))
        assert Cursors(connection).of("gatetwin-alerts") == {0: len(alerts)}
        assert [one.acknowledged.comment for one in alerts if one.acknowledged] == ["Seen."]
        book.acknowledge(book.alerts("active")[0].id, Remark(by="Operator"))
        assert book.last_number() == len(trail) + 1
        with open_notifier(routes, path, list):
            waiting = Outbox(connection).deliveries(["waiting"], None)
        assert len(waiting) == len(before.get("notify_outbox", []))
        assert bool(waiting) == (format_of(sample) == "queue")
