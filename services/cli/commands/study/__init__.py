"""`gatetwin study`: an engineer's offline questions. Each module here adds its command."""

import importlib
import pkgutil
from pathlib import Path
from typing import Annotated

import typer

SeedOption = Annotated[int, typer.Option(min=0, help="The same seed gives the same result.")]
PlotOption = Annotated[
    Path | None, typer.Option(metavar="PICTURE", help="Draw the result (.png, .svg, .pdf).")
]


def register(app: typer.Typer) -> None:
    group = typer.Typer(no_args_is_help=True, help="Offline engineering studies around the twin.")
    for module in pkgutil.iter_modules(__path__):
        importlib.import_module(f"{__name__}.{module.name}").register(group)
    app.add_typer(group, name="study")
