"""The notifier's tables in the book's file. They have a version of their own."""

import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from schemas.errors import InputError

VERSION = 1

_TABLES = (
    # `cursor` is the number of the last audit entry that has been dealt with.
    "CREATE TABLE notify_state (version INTEGER NOT NULL, cursor INTEGER NOT NULL)",
    # A route hears nothing of entries up to `since`. `packed_ms` is when its last e-mail was made.
    """CREATE TABLE notify_routes (
        route TEXT PRIMARY KEY, since INTEGER NOT NULL, packed_ms INTEGER
    )""",
    """CREATE TABLE notify_held (
        entry INTEGER PRIMARY KEY, alert TEXT NOT NULL UNIQUE, gate TEXT NOT NULL,
        entered_ms INTEGER NOT NULL
    )""",
    # Rows with the same `parcel` travel as one message. One that is `aside` may be overtaken.
    """CREATE TABLE notify_outbox (
        number INTEGER PRIMARY KEY, id TEXT NOT NULL UNIQUE, route TEXT NOT NULL,
        alert TEXT NOT NULL, calls INTEGER NOT NULL, critical INTEGER NOT NULL,
        queued_ms INTEGER NOT NULL, body TEXT NOT NULL, state TEXT NOT NULL DEFAULT 'waiting',
        parcel INTEGER, aside INTEGER NOT NULL DEFAULT 0, attempts INTEGER NOT NULL DEFAULT 0,
        due_ms INTEGER NOT NULL DEFAULT 0, error TEXT NOT NULL DEFAULT '',
        reached TEXT NOT NULL DEFAULT ''
    )""",
    "CREATE INDEX notify_by_state ON notify_outbox (state, route)",
    "CREATE INDEX notify_of_alert ON notify_outbox (alert, route)",
)


@contextmanager
def transaction(connection: sqlite3.Connection) -> Iterator[None]:
    connection.execute("BEGIN IMMEDIATE")
    with connection:
        yield


def has_tables(connection: sqlite3.Connection, path: Path) -> bool:
    query = "SELECT 1 FROM sqlite_master WHERE name = 'notify_state'"
    if connection.execute(query).fetchone() is None:
        return False
    (version,) = connection.execute("SELECT version FROM notify_state").fetchone()
    if version != VERSION:
        raise InputError(
            f"{path}: the queue of notifications has format {version}, and this gatetwin reads "
            f"format {VERSION}. Upgrade gatetwin to the version that wrote it."
        )
    return True


def create_tables(connection: sqlite3.Connection, cursor: int) -> None:
    with transaction(connection):
        for statement in _TABLES:
            connection.execute(statement)
        connection.execute("INSERT INTO notify_state VALUES (?, ?)", (VERSION, cursor))
