"""The JSON Schema of each format that other programs read or write."""

from typing import Any

import msgspec

from schemas.api import GateStatus
from schemas.dead_letters import DeadLetter
from schemas.heartbeat import Heartbeat
from schemas.leaf import LeafDrawing
from schemas.lifecycle import AlertRecord, AuditEntry
from schemas.messages import AlertChange, Estimate, Event, Notice, Reading
from schemas.notifications import Notification
from schemas.settings import Settings

FORMATS: dict[str, type] = {
    "reading": Reading,
    "event": Event,
    "estimate": Estimate,
    "alert": AlertChange,
    "notice": Notice,
    "alert-record": AlertRecord,
    "audit-entry": AuditEntry,
    "notification": Notification,
    "status": GateStatus,
    "heartbeat": Heartbeat,
    "leaf": LeafDrawing,
    "dead-letter": DeadLetter,
    "settings": Settings,
}


def json_schema(name: str) -> dict[str, Any]:
    dialect = "https://json-schema.org/draft/2020-12/schema"
    return {"$schema": dialect, **msgspec.json.schema(FORMATS[name])}
