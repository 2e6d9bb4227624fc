"""Reads the settings file, and checks all that can be checked without opening another file."""

from pathlib import Path

from msgspec.structs import replace

from schemas.errors import InputError
from schemas.settings import GateSettings, Settings
from services.settings.access import checked_access
from services.settings.checks import checked_gate
from services.settings.convert import convert, suggestion
from services.settings.document import read_document
from services.settings.notifications import checked_notifications
from services.settings.paths import absolute

__all__ = ["gate_settings", "load_settings"]

_GATES_LISTED = 12


def load_settings(path: Path | str) -> Settings:
    """Every path in the result is absolute."""
    document = read_document(Path(path))
    settings = checked_access(document, convert(document))
    database = absolute(document, ("server", "database"), settings.server.database)
    return replace(
        settings,
        server=replace(settings.server, database=database),
        notifications=checked_notifications(document, settings.notifications, settings.gates),
        gates={name: checked_gate(document, name, gate) for name, gate in settings.gates.items()},
    )


def gate_settings(settings: Settings, gate: str) -> GateSettings:
    if gate in settings.gates:
        return settings.gates[gate]
    names = list(settings.gates)
    listed = ", ".join(names[:_GATES_LISTED]) + ", ..." * (len(names) > _GATES_LISTED)
    remedy = f"Add it, or choose from: {listed}." if names else "Add it."
    raise InputError(
        f"--gate {gate}: the settings file has no table [gates.{gate}]. "
        f"{suggestion(gate, names)}{remedy}"
    )
