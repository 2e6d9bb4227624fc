"""The entry point: finds the commands, and turns bad input into one message."""

import importlib
import io
import logging
import os
import pkgutil
import sys
from typing import Annotated, Any, Literal

import typer
from typer.core import TyperCommand, TyperGroup

from schemas.errors import InputError
from services.cli import commands, journal

BAD_INPUT = 2
# The headings of `gatetwin --help`, in the order in which a newcomer needs them.
HEADINGS = {
    "Try it": ("demo", "simulate"),
    "Connect a gate": ("describe", "surrogate", "init", "replay", "event", "serve"),
    "Run a fleet": ("ingest", "worker", "control-room", "grafana", "dead-letters"),
    "Operate": ("alerts", "notifications", "doctor", "token", "recompute", "backup", "restore"),
    "Plan and study": ("plan", "report", "ratings", "evaluate", "study"),
    "Integrate": ("schema",),
}


class _UnderHeadings(TyperGroup):
    def __init__(self, **arguments: Any) -> None:
        super().__init__(**arguments)
        found = dict(self.commands)
        ordered = {}
        for heading, names in HEADINGS.items():
            for name in names:
                command = ordered[name] = found.pop(name)
                if isinstance(command, TyperCommand | TyperGroup):
                    command.rich_help_panel = heading
        self.commands = ordered | found


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"gatetwin {version('gatetwin')}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
    log_format: Annotated[
        Literal["text", "json"],
        typer.Option(
            envvar="GATETWIN_LOG_FORMAT",
            case_sensitive=False,
            help="Of standard error. json: one object a line.",
        ),
    ] = "text",
) -> None:
    """A digital twin for the miter gates of navigation locks. Start with `gatetwin demo`."""
    if log_format == "json":
        from services.fleet.logs import start_logging

        journal.switch_to_json()
        start_logging(verbose=False)


def build_app() -> typer.Typer:
    app = typer.Typer(
        cls=_UnderHeadings,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
    )
    app.callback()(_options)
    for module in pkgutil.iter_modules(commands.__path__):
        importlib.import_module(f"{commands.__name__}.{module.name}").register(app)
    return app


def main() -> None:
    # The twin's matrices are small, so threads only slow it, and their number would change
    # the last digits of a sum from one machine to the next.
    for variable in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"):
        os.environ[variable] = "1"
    for stream in (sys.stdout, sys.stderr):
        # A console that cannot show µε is no reason to stop.
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")
    journal.screen_stderr()
    try:
        build_app()(prog_name="gatetwin")
    except InputError as error:
        _refuse(str(error))
    except OSError as error:
        if error.filename is None:
            raise
        _refuse(f"{error.filename}: {error.strerror}. Check the path and its permissions.")


def _refuse(message: str) -> None:
    if journal.as_json():
        logging.getLogger("gatetwin").error("%s", message)
    else:
        print("gatetwin:", "\n  ".join(map(journal.one_line, message.split("\n"))), file=sys.stderr)
    sys.exit(BAD_INPUT)


if __name__ == "__main__":
    main()
