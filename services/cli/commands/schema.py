"""`gatetwin schema`: JSON Schema for those who write producers and consumers."""

import json
from typing import Annotated

import typer

from schemas.catalogue import FORMATS, json_schema
from schemas.errors import InputError

_NAMES = ", ".join([*FORMATS, "openapi"])


def register(app: typer.Typer) -> None:
    app.command()(schema)


def schema(name: Annotated[str, typer.Argument(help=f"One of {_NAMES}.")]) -> None:
    """Print the JSON Schema of a message or of the settings, or the HTTP API's description."""
    from schemas.openapi import openapi

    if name not in FORMATS and name != "openapi":
        raise InputError(f"There is no format {name!r}. Choose from {_NAMES}.")
    print(json.dumps(openapi() if name == "openapi" else json_schema(name), indent=2))
