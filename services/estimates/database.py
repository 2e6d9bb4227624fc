"""Estimates from the embedded service's database, which is only read and may be in use."""

import os
import sqlite3
from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import msgspec

from schemas.errors import InputError
from schemas.messages import Estimate
from services.embedded.database import APPLICATION_ID, VERSION, open_for_reading, whose
from services.embedded.store import Store
from services.estimates.record import Findings, GateRecord, point_of, stretch_ms, thinned

_REMEDY = "Check `database` under [server], or choose another --source."


def from_database(path: Path, gates: Sequence[str], *, detailed: bool) -> Findings:
    if not path.exists():
        return dict.fromkeys(gates, f"There is no database {path}.")
    try:
        with _open(path) as connection:
            connection.execute("BEGIN")  # one snapshot for all gates
            if not _is_laid_out(connection, path):
                return dict.fromkeys(gates, f"The database {path} is empty.")
            return {gate: _record(connection, path, gate, detailed) for gate in gates}
    except (sqlite3.Error, msgspec.DecodeError) as error:
        raise InputError(f"{path}: cannot read the database: {error}. {_REMEDY}") from None


def _open(path: Path) -> closing[sqlite3.Connection]:
    path = path.resolve()
    # Even a reader makes files beside the database, unless a running service has made them.
    if os.access(path.parent, os.W_OK) or Path(f"{path}-wal").exists():
        return open_for_reading(path)
    return closing(sqlite3.connect(f"{path.as_uri()}?immutable=1", uri=True))


def _is_laid_out(connection: sqlite3.Connection, path: Path) -> bool:
    query = "SELECT *, (SELECT count(*) FROM sqlite_master) "
    query += "FROM pragma_application_id, pragma_user_version"
    application, version, tables = connection.execute(query).fetchone()
    if tables and application != APPLICATION_ID:
        raise InputError(f"{path}: this database belongs to {whose(application)}. {_REMEDY}")
    # Formats 2 and 3 only added tables, which are not read here.
    if tables and not 1 <= version <= VERSION:
        cause = f"the database has format {version}, not {VERSION}"
        raise InputError(f"{path}: {cause}. Use the version of gatetwin that wrote it.")
    return bool(tables)


def _record(
    connection: sqlite3.Connection, path: Path, gate: str, detailed: bool
) -> GateRecord | str:
    store = Store(connection)
    estimate = store.latest_estimate(gate)
    try:
        state = store.state(gate) if detailed or estimate is None else None
    except InputError as error:
        raise InputError(f"{path}, gate {gate}: {error}") from None
    if estimate is None:
        why = f" {state.notice.message}" if state and state.notice else ""
        return f"The database {path} has no estimate of it.{why}"
    record = GateRecord(estimate, f"the database {path}")
    if state is None:
        return record
    first_ms, first, last_ms = connection.execute(
        "SELECT min(time_ms), min(id), max(time_ms) FROM estimates WHERE gate = ?", (gate,)
    ).fetchone()
    rows = connection.execute(
        "SELECT body FROM estimates WHERE id = ? OR id IN "
        "(SELECT max(id) FROM estimates WHERE gate = ? GROUP BY (time_ms - ?) / ?)",
        (first, gate, first_ms, stretch_ms(first_ms, last_ms)),
    )
    points = [point_of(msgspec.json.decode(body, type=Estimate)) for (body,) in rows]
    return replace(record, history=thinned(points)).with_state(state)
