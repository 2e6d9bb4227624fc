"""Reads the settings file."""

import tomllib
from difflib import get_close_matches
from pathlib import Path

import msgspec
from msgspec.structs import replace

from schemas.errors import InputError
from schemas.settings import GateSettings, Settings


def load_settings(path: Path | str) -> Settings:
    path = Path(path)
    try:
        table = tomllib.loads(path.read_text("utf-8-sig"))
        settings = msgspec.convert(table, Settings, strict=False)
    except (ValueError, msgspec.ValidationError) as error:
        raise InputError(f"{path}: {error}. See docs/settings.md.") from None
    folder = path.absolute().parent
    gates = {
        name: replace(
            gate,
            surrogate=gate.surrogate and str(folder / gate.surrogate),
            files=[str(folder / pattern) for pattern in gate.files],
        )
        for name, gate in settings.gates.items()
    }
    server = replace(settings.server, database=str(folder / settings.server.database))
    return replace(settings, gates=gates, server=server)


def gate_settings(settings: Settings, gate: str) -> GateSettings:
    if gate in settings.gates:
        return settings.gates[gate]
    near = get_close_matches(gate, settings.gates, n=1)
    hint = f"Did you mean {near[0]}?" if near else f"Add a table [gates.{gate}]."
    raise InputError(f"The settings have no gate {gate}. {hint}")
