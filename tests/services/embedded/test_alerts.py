"""The book and the timers inside the embedded service."""

import sqlite3
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import msgspec
import pytest
from msgspec.structs import replace

from schemas.api import Feed
from schemas.errors import InputError
from schemas.settings.notifications import NotificationSettings, RouteSettings
from schemas.state.codec import decode_state, encode_state
from services.embedded import runtime
from services.embedded.store import Store
from services.embedded.timers import keep_time
from services.estimates.database import from_database
from services.notify.service import open_notifier
from tests.services.book.rig import DAY_SHIFT, Clock, change, shelving
from tests.services.embedded.rig import in_process, kept, messages, post, twin_of, wait_until
from tests.services.notify.rig import Receiver
from twin.step import advance

FORMAT_1 = """
CREATE TABLE gates (gate TEXT PRIMARY KEY, state BLOB NOT NULL);
CREATE TABLE file_positions (gate TEXT PRIMARY KEY, position BLOB NOT NULL);
CREATE TABLE gauge_sets (id INTEGER PRIMARY KEY, names TEXT NOT NULL UNIQUE);
CREATE TABLE arrivals (
    id INTEGER PRIMARY KEY, gate TEXT NOT NULL, first_ms INTEGER NOT NULL,
    last_ms INTEGER NOT NULL, gauge_set INTEGER REFERENCES gauge_sets, body BLOB NOT NULL
);
CREATE INDEX arrivals_of_gate ON arrivals (gate);
CREATE INDEX events_of_gate ON arrivals (gate, first_ms) WHERE gauge_set IS NULL;
CREATE TABLE estimates (
    id INTEGER PRIMARY KEY, gate TEXT NOT NULL, time_ms INTEGER NOT NULL, gap_cm REAL,
    body TEXT NOT NULL
);
CREATE INDEX estimates_of_gate ON estimates (gate);
CREATE INDEX estimates_by_time ON estimates (gate, time_ms, gap_cm);
CREATE TABLE alerts (id INTEGER PRIMARY KEY, gate TEXT NOT NULL, body TEXT NOT NULL);
CREATE INDEX alerts_of_gate ON alerts (gate);
CREATE TABLE notices (id INTEGER PRIMARY KEY, gate TEXT NOT NULL, body TEXT NOT NULL);
CREATE INDEX notices_of_gate ON notices (gate);
PRAGMA application_id = 1196709710;
PRAGMA user_version = 1;
"""


@pytest.fixture
def path(tmp_path):
    return tmp_path / "twin.sqlite"


@pytest.fixture(scope="module")
def sound():
    return {"sound": twin_of("sound")}


@pytest.fixture(scope="module")
def worn():
    """The gate, its messages until the repair, and the rest."""
    sent = messages("worn")
    repair = next(n for n, one in enumerate(sent) if hasattr(one, "event"))
    return {"worn": twin_of("worn")}, sent[:repair], sent[repair:]


def silent_after(service, clock, hours):
    clock.pass_hours(hours)
    service.runtime.check_silence().result()
    return [one["message"] for one in service.client.get("/api/alerts").json()]


def layout(connection):
    return sorted(connection.execute("SELECT name, sql FROM sqlite_master"))


def test_a_gate_that_never_reported_falls_silent_once_until_a_reading(path, sound):
    with in_process(path, sound, clock := Clock()) as service:
        assert silent_after(service, clock, 25) == []
        (message,) = silent_after(service, clock, 1)
        assert "never reported" in message
    with in_process(path, sound, clock) as service:
        assert silent_after(service, clock, 100) == [message]
        post(service.client, messages("sound")[0])
        assert silent_after(service, clock, 1) == []
        assert [one.action for one in service.runtime.book.audit()] == ["raised", "cleared"]
        assert len(kept(service.client, "sound")) == 1


def test_a_back_fill_is_no_silence(path, sound):
    with in_process(path, sound, clock := Clock()) as service:
        service.runtime.report("sound", Feed(catching_up=True))
        assert silent_after(service, clock, 50) == []
        post(service.client, messages("sound")[0])
        service.runtime.report("sound", Feed())
        # Readings that are years old, but keep coming.
        rest = messages("sound")[1:]
        third = len(rest) // 3
        for first in range(0, 3 * third, third):
            assert silent_after(service, clock, 20) == []
            post(service.client, rest[first : first + third])
        assert silent_after(service, clock, 0) == []
        assert "No new reading" in silent_after(service, clock, 26)[0]


def test_a_restart_gives_waiting_readings_a_moment_and_no_new_day(path, sound):
    with in_process(path, sound, clock := Clock()) as service:
        post(service.client, messages("sound")[0])
    with in_process(path, sound, clock) as service:
        assert silent_after(service, clock, 0.05) == []
        assert len(silent_after(service, clock, 0.05)) == 1


def test_people_and_shelvings_do_not_wait_for_a_busy_twin(path, sound, monkeypatch):
    busy, finish, stop = threading.Event(), threading.Event(), threading.Event()

    def slow_advance(*arguments):
        busy.set()
        assert finish.wait(60)
        return advance(*arguments)

    with in_process(path, sound, clock := Clock()) as service, ThreadPoolExecutor() as pool:
        book = service.runtime.book
        book.record([change("x")])
        monkeypatch.setattr(runtime, "advance", slow_advance)
        posted = pool.submit(post, service.client, messages("sound")[0])
        assert busy.wait(60)
        ticking = pool.submit(keep_time, service.runtime, stop, 0.01)
        try:
            book.shelve("x", shelving(1))
            clock.pass_hours(1)
            wait_until(lambda: book.audit()[-1].action == "unshelved")
            assert book.acknowledge("x", DAY_SHIFT).state == "acknowledged"
            assert not posted.done()
            finish.set()
            posted.result()
            wait_until(lambda: clock.pass_hours(30) or book.alerts(gate="sound"))
        finally:
            finish.set()
            stop.set()
        ticking.result()


def test_a_step_that_is_not_stored_leaves_nothing_in_the_book(path, sound, monkeypatch):
    def fail(*arguments):
        raise sqlite3.OperationalError("disk I/O error")

    with in_process(path, sound, clock := Clock()) as service:
        clock.pass_hours(30)
        with monkeypatch.context() as patch:
            patch.setattr(Store, "set_state", fail)
            assert "disk I/O" in str(service.runtime.check_silence().exception())
        assert service.runtime.book.last_number() == 0
        assert len(silent_after(service, clock, 0)) == 1


def test_format_1_is_read_as_it_is_and_migrated_without_news(path, tmp_path, worn):
    twins, before_repair, rest = worn
    with in_process(tmp_path / "new.sqlite", twins) as service:
        post(service.client, before_repair)
        expected = [service.client.get(f"/api/{part}").json() for part in ("gates", "alerts")]
        fresh = layout(service.connection)
    assert {one["id"] for one in expected[1]} == {one["id"] for one in expected[0][0]["alerts"]}
    with closing(sqlite3.connect(path)) as old, old:
        old.executescript(FORMAT_1)
        old.execute("ATTACH ? AS new", (str(tmp_path / "new.sqlite"),))
        for table in ("gates", "gauge_sets", "arrivals", "estimates", "alerts", "notices"):
            old.execute(f"INSERT INTO main.{table} SELECT * FROM new.{table}")
        state = decode_state(old.execute("SELECT state FROM main.gates").fetchone()[0])
        old.execute(
            "UPDATE main.gates SET state = ?", (encode_state(replace(state, estimate=None)),)
        )
    planned = from_database(path, ["worn"], detailed=True)["worn"]

    for _ in range(2):
        with in_process(path, twins) as service:
            found = [service.client.get(f"/api/{part}").json() for part in ("gates", "alerts")]
            assert (found, layout(service.connection)) == (expected, fresh)
            assert service.runtime.book.news(0) == []
            assert {one.imported for one in service.runtime.book.audit()} == {True}
    assert from_database(path, ["worn"], detailed=True)["worn"].estimate == planned.estimate
    with in_process(path, twins) as service:
        post(service.client, rest)
        assert {entry.action for entry, _ in service.runtime.book.news(0)} == {"cleared"}


def test_a_migration_pages_nobody_even_about_a_fresh_critical_alert(path, sound):
    with closing(sqlite3.connect(path)) as old, old:
        old.executescript(FORMAT_1)
        body = msgspec.json.encode(change("old", severity="critical")).decode()
        old.execute("INSERT INTO alerts VALUES (NULL, 'a', ?)", (body,))
    with Receiver() as receiver, in_process(path, sound, clock := Clock()) as service:
        settings = NotificationSettings(routes={"desk": RouteSettings(url=receiver.url)})
        with open_notifier(settings, path, service.runtime.statuses, clock) as notifier:
            service.runtime.book.record([change("new", severity="critical", subject="S02")])
            for _ in range(3):
                for job in notifier.jobs.values():
                    while job():
                        pass
                clock.pass_hours(1)
        assert service.runtime.book.alert("old").state == "active"
        assert receiver.got() == [("raised", "new")]


def test_a_migration_that_fails_changes_nothing(path):
    with closing(sqlite3.connect(path)) as old:
        old.executescript(FORMAT_1)
        bodies = [(msgspec.json.encode(change("x")).decode(),), ("{",)]
        with old:
            old.executemany("INSERT INTO alerts VALUES (NULL, 'a', ?)", bodies)
        before = list(old.iterdump())
        with pytest.raises(InputError, match="Nothing was changed"), in_process(path):
            pass
        assert list(old.iterdump()) == before
        assert old.execute("PRAGMA user_version").fetchone() == (1,)
