"""Copies of the embedded service's database, and of the control room's."""

import os
import shutil
import sqlite3
import uuid
import zlib
from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import UTC, datetime
from itertools import count
from pathlib import Path
from typing import Literal

import msgspec

from schemas.errors import InputError
from schemas.settings.embedded import ServerSettings
from schemas.state.codec import decode_state
from services.book.file import BOOK
from services.control_room.database import file_of
from services.embedded.database import EMBEDDED, check_layout, claim, open_for_reading

Kind = Literal["embedded", "control-room"]

_LAYOUTS = {"embedded": EMBEDDED, "control-room": BOOK}
_KINDS: dict[int, Kind] = {
    EMBEDDED.application_id: "embedded",
    BOOK.application_id: "control-room",
}
_COMPANIONS = ("-wal", "-shm")


class Contents(msgspec.Struct, frozen=True, kw_only=True):
    kind: Kind
    format: int
    bytes: int
    gates: int
    estimates: int
    audit_entries: int


class Copy(Contents, frozen=True, kw_only=True):
    source: str
    file: str
    # Where a restore has put the database that it replaced.
    kept: str | None = None
    version: Literal[1] = 1


def places(server: ServerSettings) -> dict[Kind, Path]:
    return {"embedded": Path(server.database), "control-room": file_of(server)}


def back_up(server: ServerSettings, to: Path) -> list[Copy]:
    """Each database that exists. `to` is a folder, or the name of a new file."""
    sources = [path for path in places(server).values() if path.is_file()]
    if not sources:
        raise InputError(
            f"{server.database}: there is no database to back up. Run this where `gatetwin serve` "
            "or `gatetwin control-room` runs, with their settings."
        )
    if not to.parent.is_dir():
        raise InputError(f"{to}: the folder {to.parent} does not exist. Create it first.")
    if to.is_dir() or not (to.suffix or to.exists()):
        to.mkdir(exist_ok=True)
        targets = [_unused(to / source.name, "") for source in sources]
    else:
        targets = [to, file_of(ServerSettings(database=str(to)))][: len(sources)]
    for target in targets:
        if target.exists():
            raise InputError(
                f"{target} exists, and is not overwritten. Name a folder or a new file."
            )
    copies = []
    for source, target in zip(sources, targets, strict=True):
        with _verified_copy(source, target) as (partial, contents):
            _put_in_place(partial, target)
        copies.append(_described(contents, source, target))
    return copies


def restore(server: ServerSettings, backup: Path) -> Copy:
    """Killed at any moment, it leaves the old database or the new one."""
    if not backup.is_file():
        raise InputError(f"{backup} is no file. Name one that `gatetwin backup` wrote.")
    with _reading(backup) as connection:
        target = places(server)[_kind(connection, backup)].resolve()
    if target.exists() and target.samefile(backup):
        raise InputError(f"{backup} is the database itself. Name a backup of it.")
    if not target.parent.is_dir():
        raise InputError(f"{target}: the folder of the database does not exist. Create it first.")
    with _claiming(target), _verified_copy(backup, target) as (partial, contents):
        kept = _keep(target) if target.exists() else None
        # A log left beside the new file would be taken for its own.
        for ending in _COMPANIONS:
            Path(f"{target}{ending}").unlink(missing_ok=True)
        _put_in_place(partial, target)
    return _described(contents, backup, target, kept)


def _keep(database: Path) -> Path:
    """Under a second name, with its log, however damaged it is."""
    kept = _unused(database, "-replaced")
    try:
        with closing(sqlite3.connect(database)) as connection:
            busy, _, _ = connection.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchone()
    except sqlite3.DatabaseError:
        busy = False
    if busy:
        raise InputError(f"{database}: another program is reading it. Stop that one first.")
    for ending in ("-wal", ""):
        if (source := Path(f"{database}{ending}")).exists() and (
            source.stat().st_size or not ending
        ):
            _link_or_copy(source, Path(f"{kept}{ending}"))
    _sync(database.parent)
    return kept


def _link_or_copy(source: Path, target: Path) -> None:
    try:
        os.link(source, target)
    except OSError:
        shutil.copyfile(source, target)
        _sync(target)


@contextmanager
def _claiming(database: Path) -> Iterator[None]:
    try:
        lock = claim(database)
    except sqlite3.Error as error:
        raise InputError(f"{database}: {error}. Check its folder's permissions.") from None
    with closing(lock):
        yield


@contextmanager
def _reading(path: Path) -> Iterator[sqlite3.Connection]:
    try:
        with open_for_reading(path) as connection:
            yield connection
    except sqlite3.Error as error:
        raise InputError(
            f"{path}: cannot be read as a gatetwin database: {error}. Nothing was changed. If it "
            "is damaged, use an earlier backup."
        ) from None


@contextmanager
def _verified_copy(source: Path, beside: Path) -> Iterator[tuple[Path, Contents]]:
    """Of one moment, whatever is being written meanwhile."""
    partial = beside.with_name(f".{beside.name}.{uuid.uuid4().hex}.partial")
    try:
        with _reading(source) as connection:
            kind = _kind(connection, source)
            partial.touch(source.stat().st_mode & 0o666 | 0o600)
            try:
                with closing(sqlite3.connect(partial)) as copy:
                    connection.backup(copy)
                    # One file, which needs no log beside it and can be read where it lies.
                    copy.execute("PRAGMA journal_mode = DELETE")
            except sqlite3.OperationalError as error:
                raise InputError(
                    f"{beside}: cannot write the copy: {error}. Nothing was changed. Check the "
                    "folder's permissions and free space."
                ) from None
            with open_for_reading(partial) as copy:
                contents = _verify(copy, kind, partial.stat().st_size)
        _sync(partial)
        yield partial, contents
    finally:
        for ending in ("", "-journal", *_COMPANIONS):
            Path(f"{partial}{ending}").unlink(missing_ok=True)


def _kind(connection: sqlite3.Connection, path: Path) -> Kind:
    (application,) = connection.execute("PRAGMA application_id").fetchone()
    if application not in _KINDS:
        raise InputError(f"{path} is not a gatetwin database. Nothing was changed.")
    check_layout(connection, path, _LAYOUTS[_KINDS[application]])
    return _KINDS[application]


def _verify(copy: sqlite3.Connection, kind: Kind, size: int) -> Contents:
    (verdict,) = copy.execute("PRAGMA integrity_check(1)").fetchone()
    if verdict != "ok":
        raise sqlite3.DatabaseError(verdict.splitlines()[-1])
    tables = {name for (name,) in copy.execute("SELECT name FROM sqlite_master")}
    if kind == "embedded":
        _verify_contents(copy)

    def rows(table: str) -> int:
        return copy.execute(f"SELECT count(*) FROM {table}").fetchone()[0] if table in tables else 0

    return Contents(
        kind=kind,
        format=copy.execute("PRAGMA user_version").fetchone()[0],
        bytes=size,
        gates=rows("gates"),
        estimates=rows("estimates"),
        audit_entries=rows("audit"),
    )


def _verify_contents(copy: sqlite3.Connection) -> None:
    """SQLite checks only its own structure. The readings have checksums."""
    what = "the readings"
    try:
        for (body,) in copy.execute("SELECT body FROM arrivals WHERE gauge_set IS NOT NULL"):
            zlib.decompress(body)
        for gate, state in copy.execute("SELECT gate, state FROM gates"):
            what = f"the state of gate {gate}"
            decode_state(state)
    except (zlib.error, ValueError, TypeError, InputError):
        raise sqlite3.DatabaseError(f"{what} cannot be decoded") from None


def _described(contents: Contents, source: Path, file: Path, kept: Path | None = None) -> Copy:
    facts = msgspec.structs.asdict(contents)
    return Copy(**facts, source=str(source), file=str(file), kept=str(kept) if kept else None)


def _unused(path: Path, word: str) -> Path:
    stem = f"{path.stem}{word}-{datetime.now(UTC):%Y%m%dT%H%M%SZ}"
    names = (path.with_stem(f"{stem}-{number}" if number > 1 else stem) for number in count(1))
    return next(name for name in names if not name.exists())


def _put_in_place(partial: Path, target: Path) -> None:
    partial.replace(target)
    _sync(target.parent)


def _sync(path: Path) -> None:
    # Windows cannot open a folder, and needs no such step.
    if os.name == "nt" and path.is_dir():
        return
    descriptor = os.open(path, os.O_RDONLY if path.is_dir() else os.O_RDWR)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
