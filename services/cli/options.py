"""Arguments and options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

ConfigOption = Annotated[Path, typer.Option("--config", "-c", help="The settings file (TOML).")]
GateOption = Annotated[str, typer.Option("--gate", "-g", help="The gate's name in the settings.")]
JsonOption = Annotated[bool, typer.Option("--json", help="Print only JSON on standard output.")]
PortOption = Annotated[
    int | None,
    typer.Option(min=0, max=65_535, help="Instead of the port in the settings. 0: any free one."),
]
HostOption = Annotated[str | None, typer.Option(help="Instead of the host in the settings.")]
FilesArgument = Annotated[list[Path], typer.Argument(metavar="FILE...", help="Logger files.")]
EventsOption = Annotated[
    Path | None,
    typer.Option("--events", metavar="FILE", help="Events to put in order among the readings."),
]
