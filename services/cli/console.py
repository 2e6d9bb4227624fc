"""Results go to standard output; progress and warnings to standard error."""

import logging
import sys
from typing import Any

import msgspec
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn
from rich.text import Text

from services.cli.journal import as_json, one_line
from services.text import printable

log = logging.getLogger("gatetwin")


class _Plain(Console):
    def render_str(self, text: str, **options: Any) -> Text:
        return super().render_str(printable(text), **options)


def stdout() -> Console:
    # Names from users' files must stay text, whatever brackets they hold.
    return _Plain(markup=False, highlight=False, emoji=False)


def warn(message: str) -> None:
    if as_json():
        log.warning("%s", message)
    else:
        print(f"warning: {one_line(message)}", file=sys.stderr)


def note(message: str) -> None:
    """What a command is doing."""
    if as_json():
        log.info("%s", message)
    else:
        print(one_line(message), file=sys.stderr)


def announce(message: str) -> None:
    """What a service says as it starts. A container mixes both streams, so it is a record too."""
    if as_json():
        log.info("%s", message)
    else:
        print(message, flush=True)


def print_json(value: object) -> None:
    # JSON is UTF-8, whatever the console's own encoding.
    sys.stdout.flush()
    sys.stdout.buffer.write(msgspec.json.encode(value) + b"\n")
    if sys.stdout.isatty():
        sys.stdout.buffer.flush()


def progress_bar() -> Progress:
    return Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeElapsedColumn(),
        console=Console(stderr=True),
        redirect_stdout=False,
        disable=as_json(),
    )
