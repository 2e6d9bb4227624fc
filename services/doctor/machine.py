"""What `serve` and the control room need of their machine: a file, room, a port and secrets."""

import errno
import os
import shutil
import socket
import sqlite3
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

from msgspec.structs import replace

from schemas.errors import InputError
from schemas.settings.embedded import ServerSettings
from schemas.settings.notifications import NotificationSettings
from services.book.file import BOOK
from services.control_room.database import file_of
from services.doctor.findings import Finding, Mode, fault, ok, some, warning
from services.embedded.database import EMBEDDED, check_layout
from services.notify.senders import senders_of
from services.web.server import check_access

_MB = 10**6
_FULL_BYTES, _TIGHT_BYTES = 50 * _MB, 1_000 * _MB
# Reading every page of a larger file would take minutes.
_READ_THROUGH_BYTES = 500 * _MB


def check_database(server: ServerSettings, mode: Mode) -> Iterator[Finding]:
    path = Path(server.database) if mode == "embedded" else file_of(server)
    elsewhere = "or set `database` under [server] to another place."
    if not path.parent.is_dir():
        yield fault(f"{path}: its folder does not exist. Create it, {elsewhere}")
    elif not all(os.access(one, os.W_OK) for one in (path.parent, path) if one.exists()):
        yield fault(f"{path}: this account may not write it or its folder. Allow that, {elsewhere}")
    elif not path.exists():
        yield ok(f"{path} will be created at the first start.")
    else:
        yield _look_into(path, mode)


def _look_into(path: Path, mode: Mode) -> Finding:
    # Even a reader would leave a journal beside a file that has none.
    how = "mode=ro" if Path(f"{path}-wal").exists() else "immutable=1"
    size = path.stat().st_size
    try:
        with closing(sqlite3.connect(f"{path.resolve().as_uri()}?{how}", uri=True)) as connection:
            check_layout(connection, path, EMBEDDED if mode == "embedded" else BOOK)
            if size > _READ_THROUGH_BYTES:
                return ok(f"{path} opens. With {size / _MB:,.0f} MB it is not read through.")
            (verdict,) = connection.execute("PRAGMA quick_check(1)").fetchone()
    except sqlite3.Error as error:
        verdict = str(error)
    if verdict == "ok":
        return ok(f"{path} is sound, with {size / _MB:,.1f} MB.")
    return fault(
        f"{path} cannot be used: {' '.join(verdict.split())}. Check `database` under [server], "
        "or restore the file from a backup."
    )


def check_disk(server: ServerSettings) -> Iterator[Finding]:
    folder = next(one for one in Path(server.database).parents if one.is_dir())
    free = shutil.disk_usage(folder).free
    said = f"{free / _MB:,.0f} MB are free in {folder}."
    if free >= _TIGHT_BYTES:
        yield ok(said)
    else:
        verdict = fault if free < _FULL_BYTES else warning
        yield verdict(f"Only {said} Make room: on a full disk nothing more is stored.")


def check_listening(server: ServerSettings) -> Iterator[Finding]:
    if caution := check_access(server):
        yield warning(f"It would be {caution}")
    place = f"{server.host}, port {server.port}"
    found = socket.getaddrinfo(server.host, server.port, type=socket.SOCK_STREAM)
    family, _, _, _, address = found[0]
    try:
        # Bound and never listened on, so nobody can connect.
        with socket.socket(family) as trial:
            if os.name == "posix":
                trial.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            trial.bind(address)
    except OSError as error:
        if error.errno == errno.EADDRINUSE:
            yield warning(f"{place} is in use. Unless by this service, set `port` under [server].")
        else:
            yield fault(f"{place}: {error.strerror}. Check `host` and `port` under [server].")
            return
    who = f"users {some(list(server.users))}" if server.users else "anyone on this machine"
    yield ok(f"{'https' if server.cert_file else 'http'} on {place}, for {who}.")


def check_notifications(settings: NotificationSettings) -> Iterator[Finding]:
    if not settings.routes:
        yield ok("There is no route, so alerts show only on the page.")
    for name, route in settings.routes.items():
        try:
            senders_of(replace(settings, routes={name: route}))
        except InputError as error:
            yield fault(str(error))
        else:
            yield ok(f"Route {name} has its secrets. `gatetwin notifications test` sends a trial.")
