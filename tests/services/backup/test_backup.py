import json
import shutil
import sqlite3
import threading
from contextlib import closing

import pytest

from schemas.errors import InputError
from services.book.book import Book
from services.book.file import open_book_file
from tests.services.embedded.rig import all_readings, in_process, record, results, twin_of
from tests.services.fleet.rig import command
from twin.step import advance, start

READINGS = all_readings(record("sound"))[:300]


@pytest.fixture
def run(tmp_path):
    (config := tmp_path / "gatetwin.toml").write_text("[gates.sound]\n")
    return lambda *arguments: json.loads(command(*arguments, "--config", config, "--json"))


@pytest.fixture
def database(tmp_path):
    with in_process(path := tmp_path / "gatetwin.sqlite") as service:
        service.runtime.feed([("sound", READINGS[:100])])
    return path


def contents(folder):
    passing = ("-lock", "-shm", "-wal")
    return {path: path.read_bytes() for path in folder.iterdir() if not path.name.endswith(passing)}


def test_a_backup_of_a_busy_service_goes_on_to_the_same_results(run, database, tmp_path):
    with in_process(database) as service:

        def feed():
            for first in range(100, len(READINGS), 4):
                service.runtime.feed([("sound", READINGS[first : first + 4])])

        (feeder := threading.Thread(target=feed)).start()
        (copy,) = run("backup", tmp_path / "copies")
        feeder.join()
        expected = results(service.client, "sound")
        with pytest.raises(InputError, match="Stop that one first"):
            run("restore", copy["file"])
    assert [str(path) for path in (tmp_path / "copies").iterdir()] == [copy["file"]]

    (restored,) = run("restore", copy["file"])

    with in_process(database) as service:
        assert service.runtime.feed([("sound", READINGS)]).duplicate >= 100
        assert results(service.client, "sound") == expected
    with in_process(tmp_path / restored["kept"]) as service:
        assert service.runtime.feed([("sound", READINGS)]).duplicate == len(READINGS)


def test_the_log_of_a_killed_service_stays_with_the_file_that_is_kept(run, database, tmp_path):
    (copy,) = run("backup", tmp_path / "copy.sqlite")
    with in_process(database) as service:
        service.runtime.feed([("sound", READINGS[100:])])
        left = {end: database.with_name(database.name + end).read_bytes() for end in ("", "-wal")}
    for end, content in left.items():
        database.with_name(database.name + end).write_bytes(content)

    (restored,) = run("restore", copy["file"])

    for path, used in ((database, 100), (tmp_path / restored["kept"], len(READINGS))):
        with in_process(path) as service:
            assert service.client.get("/api/gates/sound").json()["counts"]["used"] == used


def test_the_control_rooms_file_is_backed_up_too_and_finds_its_place(run, database, tmp_path):
    path, twin = tmp_path / "gatetwin-control-room.sqlite", twin_of("worn")
    with open_book_file(path), closing(Book(path)) as book:
        book.record(advance(twin, start(twin), all_readings(record("worn"))[:400]).alerts)
        trail = book.audit()
        _, copy = run("backup", tmp_path / "copy.sqlite")
    path.write_bytes(b"Lost.")

    (restored,) = run("restore", copy["file"])

    assert (tmp_path / restored["kept"]).read_bytes() == b"Lost."
    with open_book_file(path), closing(Book(path)) as book:
        assert book.audit() == trail != []


def cut_short(path):
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])


def altered(statement):
    def alter(path):
        with closing(sqlite3.connect(path, isolation_level=None)) as connection:
            connection.execute(statement)

    return alter


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (cut_short, "earlier backup"),
        (altered("UPDATE arrivals SET body = substr(body, 1, 900)"), "readings cannot be decoded"),
        (altered("UPDATE gates SET state = x'00'"), "state of gate sound"),
        (altered("PRAGMA user_version = 99"), "Upgrade gatetwin"),
        (altered("PRAGMA application_id = 7"), "not a gatetwin database"),
        (lambda path: path.write_text("Notes.\n" * 99), "not a database"),
    ],
)
def test_a_bad_backup_is_refused_and_changes_nothing(run, database, tmp_path, spoil, words):
    spoil(shutil.copyfile(database, tmp_path / "bad.sqlite"))
    before = contents(tmp_path)
    with pytest.raises(InputError, match=words):
        run("restore", tmp_path / "bad.sqlite")
    assert contents(tmp_path) == before


def test_a_backup_overwrites_nothing(run, database):
    with pytest.raises(InputError, match="not overwritten"):
        run("backup", database)
    assert run("backup", database.parent) != run("backup", database.parent)
