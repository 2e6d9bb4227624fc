"""The JSON Schema of each format that other programs read or write."""

from typing import Any

import msgspec

from schemas.dead_letters import DeadLetter
from schemas.messages import AlertChange, Estimate, Event, Notice, Reading
from schemas.settings import Settings

FORMATS: dict[str, type] = {
    "reading": Reading,
    "event": Event,
    "estimate": Estimate,
    "alert": AlertChange,
    "notice": Notice,
    "dead-letter": DeadLetter,
    "settings": Settings,
}


def json_schema(name: str) -> dict[str, Any]:
    dialect = "https://json-schema.org/draft/2020-12/schema"
    return {"$schema": dialect, **msgspec.json.schema(FORMATS[name])}
