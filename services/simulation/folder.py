"""A folder with each gate's readings, the truth, and settings to read them with."""

from collections.abc import Callable, Iterable
from pathlib import Path

import msgspec

from schemas.errors import InputError
from schemas.messages import Event
from schemas.settings.gate import Column
from services.simulation.tables import CsvLayout, Toa5Layout
from twin.readings import Readings
from twin.simulation.gate import SimulatedGate

LAYOUTS: dict[str, Callable[[SimulatedGate], CsvLayout]] = {"csv": CsvLayout, "toa5": Toa5Layout}
SETTINGS_FILE, TRUTH_FILE = "gatetwin.toml", "truth.csv"
_MARK = "# Simulated gates, written by `gatetwin simulate`."


def prepare_folder(folder: Path, gates: list[SimulatedGate], layout_name: str) -> None:
    """Writes the settings and the files' headers. Only earlier simulations are overwritten."""
    layouts = [LAYOUTS[layout_name](gate) for gate in gates]
    files = [gate.name + layout.suffix for gate, layout in zip(gates, layouts, strict=True)]
    if TRUTH_FILE in files:
        raise InputError(f"{folder / TRUTH_FILE} holds the true gaps. Rename the gate `truth`.")
    settings = folder / SETTINGS_FILE
    if not (settings.is_file() and settings.read_bytes().startswith(_MARK.encode())):
        for name in (SETTINGS_FILE, TRUTH_FILE, *files, *map(_events_file, gates)):
            if (folder / name).exists():
                raise InputError(
                    f"{folder / name} exists, and is not from an earlier simulation. "
                    "Choose another folder with -o."
                )
    folder.mkdir(parents=True, exist_ok=True)
    tables = [_MARK]
    for gate, layout, name in zip(gates, layouts, files, strict=True):
        tables.append(_gate_tables(gate, name, layout.columns()))
    settings.write_text("\n\n".join(tables) + "\n", encoding="utf-8")
    for gate, layout, name in zip(gates, layouts, files, strict=True):
        (folder / name).write_bytes(layout.header())
        (folder / _events_file(gate)).unlink(missing_ok=True)


def append_batches(
    folder: Path,
    gates: list[SimulatedGate],
    layout_name: str,
    batches: Iterable[tuple[str, Readings | Event]],
) -> None:
    by_name = {gate.name: gate for gate in gates}
    rows = dict.fromkeys(by_name, 0)
    for name, batch in batches:
        if isinstance(batch, Event):
            path, text = folder / _events_file(by_name[name]), msgspec.json.encode(batch) + b"\n"
        else:
            layout = LAYOUTS[layout_name](by_name[name])
            path, text = folder / (name + layout.suffix), layout.rows(batch, rows[name])
            rows[name] += len(batch)
        with path.open("ab") as file:
            file.write(text)


def _events_file(gate: SimulatedGate) -> str:
    return f"{gate.name}.events.jsonl"


def _gate_tables(gate: SimulatedGate, file: str, columns: dict[str, str | Column]) -> str:
    settings = gate.settings()
    lines = [
        f"[gates.{gate.name}]",
        f"installed = {settings.installed}",
        f"noise_ue = {float(settings.noise_ue)}",
        f"zeroed = {str(settings.zeroed).lower()}",
    ]
    if "-" in gate.name:
        lines.append(f'lock = "{gate.name.partition("-")[0]}"')
    if settings.gain_error is not None:
        lines.append(f"gain_error = {settings.gain_error}")
    lines.append(f'files = ["{file}"]')
    if columns:
        lines += ["", f"[gates.{gate.name}.columns]"]
    for name, source in columns.items():
        if isinstance(source, str):
            lines.append(f'{name} = "{source}"')
        else:
            zero = f", zero = {source.zero}" if source.zero else ""
            lines.append(f'{name} = {{ column = "{source.column}", unit = "{source.unit}"{zero} }}')
    return "\n".join(lines)
