"""`gatetwin recompute`: a gate's history again, under its present surrogate and settings."""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from schemas.errors import InputError
from schemas.settings import Settings
from services.cli.options import ConfigOption, EventsOption, GateOption, JsonOption

if TYPE_CHECKING:
    from services.recompute.history import Summary


class Mode(StrEnum):
    embedded = "embedded"
    fleet = "fleet"


def register(app: typer.Typer) -> None:
    app.command()(recompute)


def recompute(
    config: ConfigOption,
    gate: GateOption,
    files: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="[FILE]...", help="All its logger files. Without any, the stored readings."
        ),
    ] = None,
    events: EventsOption = None,
    mode: Annotated[
        Mode | None, typer.Option(help="Where the gate runs, if the settings leave that open.")
    ] = None,
    keep_newer: Annotated[
        bool,
        typer.Option("--keep-newer", help="After the files, use the readings received since."),
    ] = False,
    allow_shorter: Annotated[
        bool, typer.Option("--allow-shorter", help="Replace a history with a shorter one.")
    ] = False,
    as_json: JsonOption = False,
) -> None:
    """Compute a gate's stored history again, under its present surrogate and settings."""
    from services.cli.console import print_json, progress_bar, warn
    from services.events import twin_events
    from services.files.readings import twin_readings
    from services.recompute.history import Request
    from services.settings import gate_settings, load_settings
    from services.twins import load_twin

    settings = load_settings(config)
    twin = load_twin(gate, gate_settings(settings, gate))
    mode = mode or _mode_of(settings)
    if not files and (mode == Mode.fleet or keep_newer):
        why = "--keep-newer goes with files" if keep_newer else "A fleet keeps few of its readings"
        raise InputError(f"{why}. Name all the logger files of gate {gate}.")
    happenings = twin_events(twin, events, warn)

    with progress_bar() as bar:
        task = bar.add_task(f"Recomputing {gate}", total=1.0 if files else None)
        readings = files and twin_readings(
            twin, files, warn, lambda share: bar.update(task, completed=share)
        )
        request = Request(twin, readings or None, happenings, keep_newer, allow_shorter, warn)
        if mode == Mode.embedded:
            from services.recompute.embedded import recompute_embedded

            summary = recompute_embedded(Path(settings.server.database), request)
        else:
            from services.recompute.fleet import recompute_fleet

            summary = recompute_fleet(settings, request)
        bar.update(task, total=1.0, completed=1.0)
    if as_json:
        print_json(summary)
    else:
        _show(summary)


def _mode_of(settings: Settings) -> Mode:
    usual = Settings()
    has_file = Path(settings.server.database).exists()
    names_servers = (settings.kafka, settings.influxdb) != (usual.kafka, usual.influxdb)
    if has_file == names_servers:
        found = "exists, and the settings name a" if has_file else "is missing, and they name no"
        raise InputError(
            f"The database of the settings, {settings.server.database}, {found} fleet. Say where "
            "the gate runs, with --mode embedded or --mode fleet."
        )
    return Mode.embedded if has_file else Mode.fleet


def _show(summary: "Summary") -> None:
    from rich.table import Table

    from services.cli.console import stdout

    table = Table(title=f"Recomputed {summary.gate} ({summary.mode})", show_header=False)
    table.add_row("Readings", f"{summary.readings:,} (before: {summary.readings_before:,})")
    if summary.latest_reading is not None:
        table.add_row("Newest reading", f"{summary.latest_reading:%Y-%m-%d %H:%M} UTC")
    table.add_row("Events", f"{summary.events:,}")
    table.add_row("Estimates", f"{summary.estimates:,}")
    if summary.gap_cm is not None:
        table.add_row("Gap", f"{summary.gap_cm:.0f} cm")
    changes = f"{summary.alerts_raised} new; {summary.alerts_ended} ended"
    table.add_row("Open alerts", f"{summary.alerts_open} ({changes})")
    stdout().print(table)
