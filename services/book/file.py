"""The book in a file of its own, as the fleet's control room keeps it."""

import sqlite3
from contextlib import AbstractContextManager
from dataclasses import replace
from pathlib import Path

from services.book.tables import TABLES
from services.embedded.database import CONTROL_ROOM_ID, ELSEWHERE, Layout, open_database

BOOK = Layout(CONTROL_ROOM_ID, 1, TABLES)


def open_book_file(
    path: Path, elsewhere: str = ELSEWHERE
) -> AbstractContextManager[sqlite3.Connection]:
    """Creates, checks and claims the file. `elsewhere` tells the user how to choose another."""
    return open_database(path, replace(BOOK, elsewhere=elsewhere))
