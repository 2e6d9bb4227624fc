"""`gatetwin report`: a page for each gate, to keep, send or print."""

from pathlib import Path
from typing import Annotated

import typer

from schemas.errors import InputError
from services.cli.options import ConfigOption, JsonOption
from services.estimates.options import (
    STALE_DAYS,
    DateOption,
    EventFilesOption,
    SavedOption,
    SourceOption,
    StaleOption,
)
from services.planning import checks


def register(app: typer.Typer) -> None:
    app.command()(report)


def report(
    config: ConfigOption,
    files: Annotated[
        list[Path] | None,
        typer.Argument(metavar="[FILE]...", help="One gate's logger files, to replay."),
    ] = None,
    gates: Annotated[
        list[str] | None, typer.Option("--gate", "-g", help="Only this gate. May be repeated.")
    ] = None,
    output: Annotated[
        Path,
        typer.Option("--output", "-o", help="A folder or, for one gate, a file ending in .html."),
    ] = Path("reports"),
    source: SourceOption = None,
    saved: SavedOption = None,
    events: EventFilesOption = None,
    date: DateOption = None,
    stale_days: StaleOption = None,
    as_json: JsonOption = False,
) -> None:
    """Write a self-contained HTML page for each gate: condition, forecast and what to do."""
    from services.cli.console import print_json, warn
    from services.estimates.search import Where, find_estimates
    from services.report.page import gate_page, page_without_estimate
    from services.settings import gate_settings
    from twin.planning.fleet import freshness

    checks.check_stale_days(stale_days)
    stale_days = STALE_DAYS if stale_days is None else stale_days
    now, where = checks.moment_of(date), Where(source, saved or (), files or (), events or ())
    settings = checks.fleet_settings(config)
    chosen = {gate: gate_settings(settings, gate) for gate in gates or settings.gates}
    if files and len(chosen) > 1:
        raise InputError(f"{files[0]}: logger files are of one gate. Name it with --gate.")
    paths = _paths(output, list(chosen))

    found = find_estimates(settings, list(chosen), where, detailed=True)
    written = []
    for gate, path in paths.items():
        if (record := found.records.get(gate)) is None:
            page = page_without_estimate(gate, chosen[gate], found.missing[gate], now)
            warn(f"gate {gate} has no estimate. {found.missing[gate]}")
            state, origin = "missing", None
        else:
            page = gate_page(gate, chosen[gate], record, now, stale_days)
            state, origin = freshness(record.estimate, now, stale_days), record.source
            if state != "current":
                warn(f"gate {gate}: its estimate of {record.estimate.time:%Y-%m-%d} is {state}.")
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(page, encoding="utf-8", errors="replace")
        written.append({"gate": gate, "path": str(path), "source": origin, "freshness": state})
        if not as_json:
            print(f"{path}: " + (f"from {origin}" if origin else "no estimate"))
    if as_json:
        print_json(written)


def _paths(output: Path, gates: list[str]) -> dict[str, Path]:
    if output.is_dir() or not (
        output.suffix.lower() in (".html", ".htm", ".pdf") or output.exists()
    ):
        return {gate: output / f"{gate}.html" for gate in gates}
    if output.suffix.lower() not in (".html", ".htm"):
        raise InputError(
            f"{output}: give --output a folder, or a name that ends in .html. For a PDF, print "
            "the page from a browser."
        )
    if len(gates) > 1:
        raise InputError(f"{output}: a page holds one gate. Name it with --gate, or give a folder.")
    return {gates[0]: output}
