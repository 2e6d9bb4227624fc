"""`gatetwin describe`: what is understood of logger files."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from services.cli.options import FilesArgument, JsonOption
from services.text import printable

if TYPE_CHECKING:
    from services.files.description import Description
    from twin.step import Twin


def register(app: typer.Typer) -> None:
    app.command()(describe)


def describe(
    files: FilesArgument,
    config: Annotated[
        Path | None, typer.Option("--config", "-c", help="With --gate: check its settings too.")
    ] = None,
    gate: Annotated[
        str | None, typer.Option("--gate", "-g", help="The gate's name in the settings.")
    ] = None,
    timezone: Annotated[
        str | None, typer.Option(help="Of times that carry none, such as America/Chicago.")
    ] = None,
    date_order: Annotated[
        str | None, typer.Option(help="dmy, mdy or ymd, where the dates leave it open.")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Show what is understood of logger files, column by column."""
    from msgspec.structs import replace

    from schemas.errors import InputError
    from schemas.settings import GateSettings
    from services.cli.console import print_json, warn
    from services.files.description import describe_files
    from services.files.stamps import ORDERS

    if (config is None) != (gate is None):
        raise InputError("--config and --gate go together. Give both, or neither.")
    if date_order is not None and date_order.lower() not in ORDERS:
        raise InputError(f"--date-order is one of {', '.join(ORDERS)}, not {date_order}.")
    twin = None if config is None or gate is None else _load_twin(config, gate)
    settings = GateSettings() if twin is None else twin.settings
    settings = replace(
        settings,
        timezone=timezone or settings.timezone,
        date_order=date_order.lower() if date_order else settings.date_order,
    )
    description = describe_files(files, settings, warn=warn)
    if twin is not None:
        from services.files.readings import column_uses

        uses = column_uses(files, settings, twin.surrogate.gauges, twin.surrogate.load_ranges, warn)
        for column in description.columns:
            column.used_as = uses.get(column.name)
    if as_json:
        print_json(description)
    else:
        _print(description, with_uses=twin is not None)


def _load_twin(config: Path, gate: str) -> "Twin":
    from services.settings import gate_settings, load_settings
    from services.twins import load_twin

    return load_twin(gate, gate_settings(load_settings(config), gate))


def _print(description: "Description", *, with_uses: bool) -> None:
    from rich.table import Table

    from services.cli.console import stdout

    for file in description.files:
        print(f"{printable(file.path)}: {file.format}, {file.rows:,} row(s)")
    print(f"Distinct rows: {description.rows:,} ({description.repeated_rows:,} more are repeats)")
    if description.start and description.end:
        pace = f", usually every {description.interval_s:,.10g} s" if description.interval_s else ""
        print(f"From {description.start:%F %T} to {description.end:%F %T} UTC{pace}")
    if description.timezone:
        print(f"The times carry no zone, and are read as {description.timezone}.")

    table = Table(box=None, pad_edge=False)
    for title in ("Column", "Unit", "Kind", *["Used as"] * with_uses):
        table.add_column(title, overflow="fold")
    for title in ("Missing", "Zeros", "Least", "Median", "Most"):
        table.add_column(title, justify="right", no_wrap=True)
    for column in description.columns:
        numbers = (column.minimum, column.median, column.maximum)
        table.add_row(
            *(column.name, column.unit, column.kind, *[column.used_as] * with_uses),
            *(f"{count:,}" if count else "" for count in (column.missing, column.zeros)),
            *("" if number is None else f"{number:.6g}" for number in numbers),
        )
    console = stdout()
    console.width = console.width if console.is_terminal else 200
    console.print()
    console.print(table)
