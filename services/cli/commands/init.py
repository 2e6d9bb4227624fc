"""`gatetwin init`: settings to start from."""

import shlex
import sys
from pathlib import Path
from typing import Annotated

import typer

from services.cli.options import FilesArgument
from services.text import printable

_READING = "Only where the files leave it open"


def register(app: typer.Typer) -> None:
    app.command()(init)


def init(
    files: FilesArgument,
    gate: Annotated[
        str | None, typer.Option("--gate", "-g", help="The gate's name. Default: the file's.")
    ] = None,
    surrogate: Annotated[
        Path | None,
        typer.Option(metavar="MODEL.npz", help="The gate's model, whose gauges are looked for."),
    ] = None,
    output: Annotated[
        Path, typer.Option("--output", "-o", help="Where to write. -: standard output.")
    ] = Path("gatetwin.toml"),
    force: Annotated[bool, typer.Option("--force", help="Replace existing settings.")] = False,
    time_column: Annotated[
        str | None, typer.Option(help="The column of times.", rich_help_panel=_READING)
    ] = None,
    timezone: Annotated[
        str | None, typer.Option(help="Of times that carry none.", rich_help_panel=_READING)
    ] = None,
    date_order: Annotated[
        str | None,
        typer.Option(help="dmy, mdy or ymd, for dates like 01/02/2024.", rich_help_panel=_READING),
    ] = None,
    decimal: Annotated[
        str | None, typer.Option(help="The mark in numbers like 1,234.", rich_help_panel=_READING)
    ] = None,
    encoding: Annotated[
        str | None, typer.Option(help="Such as cp1250.", rich_help_panel=_READING)
    ] = None,
) -> None:
    """Write commented settings for a gate, from what its logger files show."""
    from services.cli.console import warn
    from services.starter.destination import check_destination, write_settings
    from services.starter.draft import Draft
    from services.starter.survey import gate_name, survey

    printed = str(output) == "-"
    gate = gate_name(gate, files[0])
    if not printed:
        check_destination(output, [*files, *([surrogate] if surrogate else [])], force=force)
    options = {
        "time": time_column,
        "timezone": timezone,
        "date_order": date_order,
        "decimal": decimal,
        "encoding": encoding,
    }
    reading = {key: value for key, value in options.items() if value}
    draft = Draft(survey(files, gate, surrogate, reading, output.parent, warn))
    if printed:
        # TOML is UTF-8, whatever the terminal's encoding.
        sys.stdout.buffer.write(draft.text.encode(errors="replace"))
        return
    write_settings(output, draft.text, force=force)

    print(f"Wrote {output} for gate {gate}.")
    for heading, items in [
        ("Fill in each ? (marked TO DO):", draft.questions),
        ("Check what was guessed (marked GUESS):", draft.guesses),
    ]:
        if items:
            print(heading, *map(printable, items), sep="\n  ")
    command = ["gatetwin", "replay", *map(str, files), "--config", str(output), "--gate", gate]
    print(printable(f"Then run:\n  {shlex.join(command)}"))
