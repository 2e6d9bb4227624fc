"""The options with which `plan` and `report` are told where the estimates are, and of when."""

from pathlib import Path
from typing import Annotated

import typer

STALE_DAYS = 90.0
_PANEL = "Estimates"

SourceOption = Annotated[
    str | None,
    typer.Option(
        "--source",
        metavar="database|files|influxdb",
        help="Look only there. Otherwise each gate's estimate is sought in that order.",
        rich_help_panel=_PANEL,
    ),
]
SavedOption = Annotated[
    list[Path] | None,
    typer.Option(
        "--estimates",
        metavar="FILE",
        help="The output of `replay --json`. May be repeated.",
        rich_help_panel=_PANEL,
    ),
]
EventFilesOption = Annotated[
    list[Path] | None,
    typer.Option(
        "--events",
        metavar="FILE",
        help="Repairs and inspections, for gates that are replayed. May be repeated.",
        rich_help_panel=_PANEL,
    ),
]
DateOption = Annotated[
    str | None,
    typer.Option(
        "--date",
        metavar="YYYY-MM-DD",
        help="The day to which estimates are aged, instead of today.",
        rich_help_panel=_PANEL,
    ),
]
StaleOption = Annotated[
    float | None,
    typer.Option(
        "--stale-days",
        help=f"Name estimates that are older than this. Default: {STALE_DAYS:g}.",
        rich_help_panel=_PANEL,
    ),
]
