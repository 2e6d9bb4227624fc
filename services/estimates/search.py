"""Asks the sources in turn, gate by gate, and keeps why each had nothing."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from schemas.errors import InputError
from schemas.messages import Event
from schemas.settings import Settings
from services.cli.console import warn
from services.estimates.record import Findings, GateRecord
from services.estimates.saved import from_saved
from services.events import read_events

SOURCES = ("database", "files", "influxdb")


@dataclass(frozen=True)
class Where:
    """With nothing given, all of `SOURCES` in their order."""

    source: str | None = None
    saved: Sequence[Path] = ()
    logger_files: Sequence[Path] = ()
    events: Sequence[Path] = ()

    def __post_init__(self) -> None:
        if self.source not in (None, *SOURCES):
            raise InputError(f"--source {self.source}: choose from {', '.join(SOURCES)}.")
        told = {"--source": self.source, "--estimates": self.saved, "FILE": self.logger_files}
        if len(given := [option for option, value in told.items() if value]) > 1:
            raise InputError(f"{' and '.join(given)} each say where the estimates are. Keep one.")
        if self.events and (self.saved or self.source not in (None, "files")):
            raise InputError("--events: stored estimates know their events already. Leave it out.")


@dataclass
class Found:
    records: dict[str, GateRecord] = field(default_factory=dict)
    # Why each of the other gates has no estimate.
    missing: dict[str, str] = field(default_factory=dict)

    def sources(self) -> dict[str, list[str]]:
        gates = defaultdict(list)
        for gate, record in self.records.items():
            gates[record.source].append(gate)
        return dict(gates)


def find_estimates(
    settings: Settings, gates: Sequence[str], where: Where, *, detailed: bool = False
) -> Found:
    """Refuses to find nothing at all."""
    if where.saved:
        order: Sequence[str] = ("saved",)
    elif where.logger_files:
        order = ("files",)
    else:
        order = SOURCES if where.source is None else (where.source,)
    records: dict[str, GateRecord] = {}
    reasons = defaultdict(list)
    for source in order:
        if not (wanted := [gate for gate in gates if gate not in records]):
            break
        for gate, finding in _ask(source, settings, wanted, where, detailed).items():
            if isinstance(finding, str):
                reasons[gate].append(finding)
                continue
            records[gate] = finding
            if source != "files" and _events(where, gate):
                warn(f"gate {gate}: --events is not applied to estimates from {finding.source}.")

    missing = {gate: " ".join(reasons[gate]) for gate in gates if gate not in records}
    if not records:
        others = f" Nor has {', '.join(gates[1:])}." if len(gates) > 1 else ""
        raise InputError(
            f"Gate {gates[0]} has no estimate. {missing[gates[0]]}{others} Name a gate's logger "
            "`files` in the settings, or give --estimates a file from `gatetwin replay --json`."
        )
    return Found({gate: records[gate] for gate in gates if gate in records}, missing)


def _ask(
    source: str, settings: Settings, gates: list[str], where: Where, detailed: bool
) -> Findings:
    # Each source is slow to import, and most runs need one.
    if source == "database":
        from services.estimates.database import from_database

        return from_database(Path(settings.server.database), gates, detailed=detailed)
    if source == "files":
        from services.estimates.replayed import from_logger_files

        return from_logger_files(
            {gate: settings.gates[gate] for gate in gates},
            {gate: _events(where, gate) for gate in gates},
            where.logger_files,
        )
    if source == "influxdb":
        from services.estimates.influx import from_influx

        return from_influx(settings.influxdb, gates, detailed=detailed)
    saved = from_saved(where.saved)
    if strangers := sorted(saved.keys() - settings.gates.keys()):
        warn(f"The settings have no gate {', '.join(strangers)}, so its estimates are not used.")
    absent = f"There is none in {', '.join(map(str, where.saved))}."
    return {gate: saved.get(gate, absent) for gate in gates}


def _events(where: Where, gate: str) -> list[Event]:
    events = (event for path in where.events for event in read_events(path, gate))
    return sorted(events, key=lambda event: event.time)
