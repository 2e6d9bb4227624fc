"""Opening the SQLite file: its layout, its version, and the claim of one process on it."""

import sqlite3
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

from schemas.errors import InputError

APPLICATION_ID = int.from_bytes(b"GTWN", "big")
VERSION = 1

_TABLES = """
CREATE TABLE gates (gate TEXT PRIMARY KEY, state BLOB NOT NULL);
CREATE TABLE file_positions (gate TEXT PRIMARY KEY, position BLOB NOT NULL);
CREATE TABLE gauge_sets (id INTEGER PRIMARY KEY, names TEXT NOT NULL UNIQUE);

-- All that arrived, in order: a batch of readings, or an event (which has no gauge set).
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
"""

_ELSEWHERE = "Set `database` under [server] to another file."


@contextmanager
def open_database(path: Path) -> Iterator[sqlite3.Connection]:
    """The one connection that writes. Creates the database if there is none."""
    if not path.parent.is_dir():
        raise InputError(f"{path}: the folder of the database does not exist. Create it first.")
    with ExitStack() as stack:
        try:
            connection = stack.enter_context(closing(_connect(path)))
            _check(connection, path)
            stack.enter_context(closing(_claim(path)))
            _prepare(connection)
        except sqlite3.Error as error:
            if error.sqlite_errorcode == sqlite3.SQLITE_NOTADB:
                raise InputError(f"{path}: not a gatetwin database. {_ELSEWHERE}") from None
            raise InputError(
                f"{path}: cannot use the database: {error}. "
                "Check the path, its permissions and the free space."
            ) from None
        yield connection


def open_for_reading(path: Path) -> closing[sqlite3.Connection]:
    """A connection that sees what is committed, and never waits for the writer."""
    return closing(sqlite3.connect(f"{path.resolve().as_uri()}?mode=ro", uri=True))


def _connect(path: Path, timeout_s: float = 5.0) -> sqlite3.Connection:
    return sqlite3.connect(path, timeout_s, isolation_level=None, check_same_thread=False)


def _claim(path: Path) -> sqlite3.Connection:
    # The lock is on a file of its own, so that the database stays open to readers and backups.
    # The operating system releases it however the process ends.
    lock = _connect(Path(f"{path.resolve()}-lock"), timeout_s=0.0)
    try:
        lock.execute("PRAGMA journal_mode = OFF")
        lock.execute("BEGIN EXCLUSIVE")
    except sqlite3.Error as error:
        lock.close()
        if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
            raise
        raise InputError(
            f"{path}: another gatetwin process is using this database. Stop that one first."
        ) from None
    return lock


def _is_empty(connection: sqlite3.Connection) -> bool:
    return connection.execute("SELECT count(*) FROM sqlite_master").fetchone()[0] == 0


def _check(connection: sqlite3.Connection, path: Path) -> None:
    (application,) = connection.execute("PRAGMA application_id").fetchone()
    (version,) = connection.execute("PRAGMA user_version").fetchone()
    if application == version == 0 and _is_empty(connection):
        return
    if application != APPLICATION_ID:
        raise InputError(f"{path}: this database belongs to another program. {_ELSEWHERE}")
    if version != VERSION:
        raise InputError(
            f"{path}: the database has format {version}, and this gatetwin reads format "
            f"{VERSION}. Upgrade gatetwin to the version that wrote it."
        )


def _prepare(connection: sqlite3.Connection) -> None:
    connection.execute("PRAGMA journal_mode = WAL")
    connection.execute("PRAGMA synchronous = FULL")
    # On macOS a plain fsync leaves the data in the drive's cache.
    connection.execute("PRAGMA fullfsync = ON")
    if _is_empty(connection):
        connection.executescript(
            f"BEGIN; {_TABLES} PRAGMA application_id = {APPLICATION_ID};"
            f"PRAGMA user_version = {VERSION}; COMMIT;"
        )
