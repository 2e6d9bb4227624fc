"""Opening the SQLite file: its layout, its version, and the claim of one process on it."""

import sqlite3
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import msgspec

from schemas.errors import InputError
from schemas.messages import AlertChange
from services.book import tables as book

APPLICATION_ID = int.from_bytes(b"GTWN", "big")
CONTROL_ROOM_ID = int.from_bytes(b"GTWC", "big")
VERSION = 3

_OWNERS = {APPLICATION_ID: "`gatetwin serve`", CONTROL_ROOM_ID: "`gatetwin control-room`"}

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

_SINCE_FORMAT_3 = (
    # A halted gate's twin has not yet had the arrivals with ids above `after`.
    "CREATE TABLE waiting (gate TEXT PRIMARY KEY, after INTEGER NOT NULL)",
    # Readings whose place files took in a recomputation.
    "CREATE TABLE replaced_arrivals AS SELECT * FROM arrivals WHERE 0",
)

ELSEWHERE = "Set `database` under [server] to another file."


@dataclass(frozen=True)
class Layout:
    """One kind of database file."""

    application_id: int
    version: int
    # The statements that lay out a new file.
    tables: Sequence[str]
    # By an older version: what makes the next one of it.
    migrations: Mapping[int, Callable[[sqlite3.Connection], None]] = field(default_factory=dict)
    elsewhere: str = ELSEWHERE


def _add_book(connection: sqlite3.Connection) -> None:
    for statement in book.TABLES:
        connection.execute(statement)
    rows = connection.execute("SELECT body FROM alerts ORDER BY id")
    pages = book.Pages(connection, round(time.time() * 1_000), imported=True)
    pages.enter(msgspec.json.decode(body, type=AlertChange) for (body,) in rows)


def _add_waiting(connection: sqlite3.Connection) -> None:
    for statement in _SINCE_FORMAT_3:
        connection.execute(statement)


EMBEDDED = Layout(
    APPLICATION_ID,
    VERSION,
    [*_TABLES.split(";"), *book.TABLES, *_SINCE_FORMAT_3],
    {1: _add_book, 2: _add_waiting},
)


@contextmanager
def open_database(path: Path, layout: Layout = EMBEDDED) -> Iterator[sqlite3.Connection]:
    """Claims the file for this process. Creates it if there is none, and migrates an older one."""
    if not path.parent.is_dir():
        raise InputError(f"{path}: the folder of the database does not exist. Create it first.")
    with ExitStack() as stack:
        try:
            connection = stack.enter_context(closing(_connect(path)))
            check_layout(connection, path, layout)
            stack.enter_context(closing(claim(path)))
            _prepare(connection, layout)
        except msgspec.DecodeError as error:
            raise InputError(
                f"{path}: cannot bring the database to format {layout.version}: a stored alert is "
                f"damaged ({error}). Nothing was changed. Restore the file from a backup."
            ) from None
        except sqlite3.Error as error:
            if error.sqlite_errorcode == sqlite3.SQLITE_NOTADB:
                raise InputError(f"{path}: not a gatetwin database. {layout.elsewhere}") from None
            raise InputError(
                f"{path}: cannot use the database: {error}. "
                "Check the path, its permissions and the free space."
            ) from None
        yield connection


def open_for_reading(path: Path) -> closing[sqlite3.Connection]:
    """A connection that sees what is committed, and never waits for the writer."""
    return closing(sqlite3.connect(f"{path.resolve().as_uri()}?mode=ro", uri=True))


def connect(path: Path) -> sqlite3.Connection:
    """One more connection to a file that this process has opened. Its commits are durable."""
    connection = _connect(path)
    _make_durable(connection)
    return connection


def whose(application_id: int) -> str:
    return _OWNERS.get(application_id, "another program")


def _connect(path: Path, timeout_s: float = 5.0) -> sqlite3.Connection:
    return sqlite3.connect(path, timeout_s, isolation_level=None, check_same_thread=False)


def claim(path: Path) -> sqlite3.Connection:
    """The file is this process's until the connection is closed."""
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


def check_layout(connection: sqlite3.Connection, path: Path, layout: Layout) -> None:
    (application,) = connection.execute("PRAGMA application_id").fetchone()
    (version,) = connection.execute("PRAGMA user_version").fetchone()
    if application == version == 0 and _is_empty(connection):
        return
    if application != layout.application_id:
        owner = whose(application)
        raise InputError(f"{path}: this database belongs to {owner}. {layout.elsewhere}")
    if version != layout.version and version not in layout.migrations:
        raise InputError(
            f"{path}: the database has format {version}, and this gatetwin reads format "
            f"{layout.version}. Upgrade gatetwin to the version that wrote it."
        )


def _make_durable(connection: sqlite3.Connection) -> None:
    connection.execute("PRAGMA synchronous = FULL")
    # On macOS a plain fsync leaves the data in the drive's cache.
    connection.execute("PRAGMA fullfsync = ON")


def _prepare(connection: sqlite3.Connection, layout: Layout) -> None:
    connection.execute("PRAGMA journal_mode = WAL")
    _make_durable(connection)
    (version,) = connection.execute("PRAGMA user_version").fetchone()
    if version == layout.version:
        return
    connection.execute("BEGIN IMMEDIATE")
    with connection:
        if _is_empty(connection):
            for statement in layout.tables:
                connection.execute(statement)
            connection.execute(f"PRAGMA application_id = {layout.application_id}")
        else:
            for older in range(version, layout.version):
                layout.migrations[older](connection)
        connection.execute(f"PRAGMA user_version = {layout.version}")
