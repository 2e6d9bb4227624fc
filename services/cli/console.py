"""Results go to standard output; progress and warnings to standard error."""

import sys

import msgspec
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn


def stdout() -> Console:
    # Names from users' files must stay text, whatever brackets they hold.
    return Console(markup=False, highlight=False, emoji=False)


def warn(message: str) -> None:
    print(f"warning: {message}", file=sys.stderr)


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
    )
