"""The book's tables, and reading and writing their rows. Transactions are the caller's."""

import sqlite3
from collections.abc import Iterable

import msgspec
from msgspec.structs import replace

from schemas.lifecycle import Action, AlertRecord, AuditEntry
from schemas.messages import AlertChange
from twin.alerts import lifecycle
from twin.times import from_ms, to_ms

_APPEND_ONLY = "BEGIN SELECT RAISE(ABORT, 'the audit trail is only ever added to'); END"

# The record is `body`. The other columns serve to find and order it.
TABLES = (
    """CREATE TABLE alert_records (
        id TEXT PRIMARY KEY, gate TEXT NOT NULL, severity INTEGER NOT NULL,
        raised_ms INTEGER NOT NULL, state TEXT NOT NULL, shelved_until_ms INTEGER,
        unseen_until_ms INTEGER, body TEXT NOT NULL
    )""",
    "CREATE INDEX records_of_gate ON alert_records (gate, raised_ms)",
    "CREATE INDEX records_by_state ON alert_records (state, unseen_until_ms)",
    "CREATE INDEX records_shelved ON alert_records (shelved_until_ms) "
    "WHERE shelved_until_ms IS NOT NULL",
    """CREATE TABLE audit (
        number INTEGER PRIMARY KEY, alert TEXT NOT NULL, gate TEXT NOT NULL, action TEXT NOT NULL,
        imported INTEGER NOT NULL, body TEXT NOT NULL
    )""",
    "CREATE INDEX audit_of_alert ON audit (alert)",
    "CREATE INDEX audit_of_gate ON audit (gate)",
    f"CREATE TRIGGER audit_unchanged BEFORE UPDATE ON audit {_APPEND_ONLY}",
    f"CREATE TRIGGER audit_kept BEFORE DELETE ON audit {_APPEND_ONLY}",
)

decode_record = msgspec.json.Decoder(AlertRecord).decode
decode_entry = msgspec.json.Decoder(AuditEntry).decode


class Pages:
    """The book as one transaction sees it, at one time."""

    def __init__(
        self, connection: sqlite3.Connection, now_ms: int, *, imported: bool = False
    ) -> None:
        self._connection = connection
        self._imported = imported
        self.now_ms = now_ms

    def find(self, alert: str) -> AlertRecord | None:
        return next(iter(self._select("id = ?", alert)), None)

    def shelved_like(self, record: AlertRecord) -> list[AlertRecord]:
        """The other alerts of the same gate, kind and subject whose shelving holds."""
        # The plus keeps SQLite from walking the gate's whole history.
        found = self._select("shelved_until_ms > ? AND +gate = ?", self.now_ms, record.gate)
        about = record.kind, record.subject
        return [one for one in found if (one.kind, one.subject) == about and one.id != record.id]

    def overdue(self) -> list[AlertRecord]:
        return self._select("state = 'shelved' AND +shelved_until_ms <= ?", self.now_ms)

    def expire(self) -> list[AlertRecord]:
        back = [lifecycle.at(record, self.now_ms) for record in self.overdue()]
        # It is news even in the midst of an import.
        news = Pages(self._connection, self.now_ms)
        for record in back:
            news.write(record, "unshelved", comment="The shelving ran out.")
        return back

    def enter(self, changes: Iterable[AlertChange]) -> list[AlertRecord]:
        """The records that changed, each as it ends up."""
        changed = {record.id: record for record in self.expire()}
        for change in changes:
            query = "SELECT 1 FROM audit WHERE alert = ? AND action = ?"
            if self._connection.execute(query, (change.id, change.state)).fetchone():
                continue
            before = self.find(change.id)
            record = lifecycle.follow(before, change, self.now_ms)
            if before is None:
                record = lifecycle.cover(record, self.shelved_like(record), self.now_ms)
            self.write(record, change.state, comment=change.message)
            if before is None and record.shelved is not None:
                self.write(record, "shelved", record.shelved.by, record.shelved.comment)
            changed[record.id] = record
        return list(changed.values())

    def restore(self, copy: AlertRecord) -> None:
        """Takes over a record from elsewhere. What people did to it here counts for more."""
        self.enter(lifecycle.changes_of(copy))
        stored = self.find(copy.id)
        query = (
            "SELECT 1 FROM audit "
            "WHERE alert = ? AND action NOT IN ('raised', 'cleared') AND NOT imported"
        )
        if stored is None or self._connection.execute(query, (copy.id,)).fetchone():
            return
        record = replace(stored, acknowledged=copy.acknowledged, shelved=copy.shelved)
        record = lifecycle.at(record, self.now_ms)
        self.store(record)
        if stored.shelved is not None and record.shelved is None:
            self.write(record, "unshelved")
        if record.acknowledged is not None and record.acknowledged != stored.acknowledged:
            self.write(record, "acknowledged", record.acknowledged.by, record.acknowledged.comment)
        if record.shelved is not None and record.shelved != stored.shelved:
            self.write(record, "shelved", record.shelved.by, record.shelved.comment)

    def write(self, record: AlertRecord, action: Action, by: str = "", comment: str = "") -> None:
        """Stores the record, and says in the audit trail why it changed."""
        self.store(record)
        (last,) = self._connection.execute("SELECT ifnull(max(number), 0) FROM audit").fetchone()
        entry = AuditEntry(
            number=last + 1,
            time=from_ms(self.now_ms),
            alert=record.id,
            gate=record.gate,
            kind=record.kind,
            subject=record.subject,
            action=action,
            by=by,
            comment=comment,
            until=record.shelved.until if action == "shelved" and record.shelved else None,
            imported=self._imported,
        )
        self._connection.execute(
            "INSERT INTO audit VALUES (?, ?, ?, ?, ?, ?)",
            (entry.number, record.id, record.gate, action, entry.imported, _json(entry)),
        )

    def store(self, record: AlertRecord) -> None:
        self._connection.execute(
            "REPLACE INTO alert_records VALUES (?, ?, ?, ?, ?, ?, ?, ?)",
            (
                record.id,
                record.gate,
                lifecycle.rank(record.severity),
                to_ms(record.raised),
                record.state,
                lifecycle.shelved_until_ms(record),
                lifecycle.unseen_until_ms(record),
                _json(record),
            ),
        )

    def _select(self, condition: str, *values: str | int) -> list[AlertRecord]:
        rows = self._connection.execute(f"SELECT body FROM alert_records WHERE {condition}", values)
        return [decode_record(body) for (body,) in rows]


def _json(value: object) -> str:
    return msgspec.json.encode(value).decode()
