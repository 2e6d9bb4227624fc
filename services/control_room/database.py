"""The control room's file, and how far it has got with each topic."""

import sqlite3
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from schemas.settings.embedded import ServerSettings
from services.web.ports import Unavailable


def file_of(server: ServerSettings) -> Path:
    """Beside the file of `serve`, so that one settings file can be used for both."""
    path = Path(server.database)
    return path.with_name(f"{path.stem}-control-room{path.suffix}")


class Cursors:
    """Numbers that move in the same transaction as the book. For any thread."""

    def __init__(self, connection: sqlite3.Connection) -> None:
        self._connection = connection
        self._lock = threading.Lock()
        with self._transaction():
            connection.execute(
                "CREATE TABLE IF NOT EXISTS cursors (name TEXT NOT NULL, part INTEGER NOT NULL, "
                "next INTEGER NOT NULL, PRIMARY KEY (name, part))"
            )

    def of(self, name: str, parts: int = 1) -> dict[int, int]:
        with self._transaction() as connection:
            rows = connection.execute("SELECT part, next FROM cursors WHERE name = ?", (name,))
            stored = dict(rows)
        return {part: stored.get(part, 0) for part in range(parts)}

    @contextmanager
    def moving(self, name: str, to: Mapping[int, int]) -> Iterator[sqlite3.Connection]:
        """The cursors move if, and only if, what is written in the block is stored."""
        with self._transaction() as connection:
            yield connection
            rows = [(name, part, position) for part, position in to.items()]
            connection.executemany("REPLACE INTO cursors VALUES (?, ?, ?)", rows)

    def move(self, name: str, to: Mapping[int, int]) -> None:
        with self.moving(name, to):
            pass

    @contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        try:
            with self._lock:
                self._connection.execute("BEGIN IMMEDIATE")
                with self._connection:
                    yield self._connection
        except sqlite3.DatabaseError as error:
            raise Unavailable(
                f"New alerts cannot be stored: {error}. Check the database's disk and permissions."
            ) from error
