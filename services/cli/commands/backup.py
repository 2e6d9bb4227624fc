"""`gatetwin backup` and `gatetwin restore`."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from services.cli.options import ConfigOption, JsonOption

if TYPE_CHECKING:
    from services.backup.files import Copy


def register(app: typer.Typer) -> None:
    app.command()(backup)
    app.command()(restore)


def backup(
    to: Annotated[Path, typer.Argument(metavar="FOLDER|FILE", help="Where the copy goes.")],
    config: ConfigOption,
    as_json: JsonOption = False,
) -> None:
    """Copy the database of `serve` or `control-room`, while it runs, and verify the copy."""
    from services.backup.files import back_up
    from services.settings import load_settings

    _report("Backed up", back_up(load_settings(config).server, to), as_json)


def restore(
    file: Annotated[Path, typer.Argument(help="A copy that `gatetwin backup` wrote.")],
    config: ConfigOption,
    as_json: JsonOption = False,
) -> None:
    """Put a backup in the database's place, and keep what it replaces. Stop the service first."""
    from services.backup import files
    from services.settings import load_settings

    _report("Restored", [files.restore(load_settings(config).server, file)], as_json)


def _report(done: str, copies: Sequence["Copy"], as_json: bool) -> None:
    from rich.table import Table

    from services.cli.console import print_json, stdout

    if as_json:
        print_json(copies)
        return
    table = Table("Database", "Format", "MB", "Gates", "Estimates", "Audit entries")
    for one in copies:
        counts = (f"{count:,}" for count in (one.gates, one.estimates, one.audit_entries))
        table.add_row(one.kind, str(one.format), f"{one.bytes / 1e6:.1f}", *counts)
    stdout().print(table)
    for one in copies:
        print(f"{done} {one.source} to {one.file}, and verified the copy.")
        if one.kept:
            print(f"The database that was there is now {one.kept}.")
