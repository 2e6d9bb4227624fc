import sqlite3
from contextlib import closing

import pytest

from schemas.errors import InputError
from services.embedded.database import VERSION, open_database


def change(path, statement):
    with closing(sqlite3.connect(path)) as connection:
        connection.execute(statement)


def refusal(path):
    with pytest.raises(InputError) as raised, open_database(path):
        pass
    assert str(path) in str(raised.value)
    return str(raised.value)


def test_a_new_database_is_versioned_and_durable(tmp_path):
    with open_database(tmp_path / "a b?.sqlite") as connection:
        names = ("user_version", "journal_mode", "synchronous")
        values = [connection.execute(f"PRAGMA {name}").fetchone()[0] for name in names]
    assert values == [VERSION, "wal", 2]


def test_a_newer_database_is_refused(tmp_path):
    with open_database(path := tmp_path / "a.sqlite"):
        pass
    change(path, f"PRAGMA user_version = {VERSION + 1}")
    assert "Upgrade gatetwin" in refusal(path)


def test_foreign_files_are_refused_and_left_as_they_were(tmp_path):
    change(tmp_path / "other.sqlite", "CREATE TABLE addresses (name)")
    (tmp_path / "notes.txt").write_text("Not a database at all.\n" * 20)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}

    assert "another program" in refusal(tmp_path / "other.sqlite")
    assert "not a gatetwin database" in refusal(tmp_path / "notes.txt")
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_an_impossible_place_is_refused(tmp_path):
    assert "folder" in refusal(tmp_path / "missing" / "a.sqlite")
    assert "Check the path" in refusal(tmp_path)


def test_a_database_has_one_owner_under_any_name(tmp_path):
    (link := tmp_path / "link.sqlite").symlink_to(tmp_path / "a.sqlite")
    with open_database(tmp_path / "a.sqlite"):
        assert "another gatetwin process" in refusal(link)
    with open_database(link):
        pass
