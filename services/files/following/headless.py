"""A logger that is not told of a rotation goes on in the new file without writing a header."""

from pathlib import Path

from services.files.encodings import to_utf8, whole_lines
from services.files.growing import FilePosition, at_top
from services.files.layout import is_data, split_line

_LONGEST_ROW_BYTES = 1 << 16


def carried_over(path: Path, forerunner: FilePosition) -> FilePosition | None:
    """The top of the file under its forerunner's header, if it begins with such a row."""
    cursor = forerunner.cursor
    if cursor is None or cursor.reached.header is None:
        return None
    layout = cursor.layout
    with path.open("rb") as file:
        head = file.read(_LONGEST_ROW_BYTES)
    text = to_utf8(head[: whole_lines(head, layout.encoding)], layout.encoding).decode()
    cells = split_line(text.partition("\n")[0], layout.separator)
    if len(cells) != len(cursor.reached.header.names) or not is_data(cells):
        return None
    return at_top(forerunner)
