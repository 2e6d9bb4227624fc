"""`gatetwin schema`: JSON Schema for those who write producers and consumers."""

import json
from typing import Annotated

import typer

from schemas.catalogue import FORMATS, json_schema
from schemas.errors import InputError


def register(app: typer.Typer) -> None:
    app.command()(schema)


def schema(name: Annotated[str, typer.Argument(help=f"One of {', '.join(FORMATS)}.")]) -> None:
    """Print the JSON Schema of a message or of the settings."""
    if name not in FORMATS:
        raise InputError(f"There is no format {name!r}. Choose from {', '.join(FORMATS)}.")
    print(json.dumps(json_schema(name), indent=2))
