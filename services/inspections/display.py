"""Tables for people."""

from collections.abc import Callable, Iterable, Sequence

from rich.table import Table

from services.cli.console import stdout
from services.text import printable
from twin.arrays import Floats


def print_table(title: str, names: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    table = Table(box=None, pad_edge=False)
    for index, name in enumerate(names):
        table.add_column(name, justify="right" if index else "left", no_wrap=True)
    for row in rows:
        table.add_row(*row)
    console = stdout()
    # A number that is cut to fit would be misread, and a long line only wraps.
    console.width = 10_000
    print(printable(f"\n{title}"))
    console.print(table)


def print_cells(title: str, ratings: Sequence[str], cell: Callable[[int, int], str]) -> None:
    places = range(len(ratings))
    rows = ([ratings[row], *(cell(row, column) for column in places)] for row in places)
    print_table(title, ["", *ratings], rows)


def print_matrix(title: str, ratings: Sequence[str], matrix: Floats | list[list[float]]) -> None:
    print_cells(title, ratings, lambda row, column: f"{matrix[row][column]:.4f}")
