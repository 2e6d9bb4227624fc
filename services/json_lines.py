"""Files with one JSON object a line, read a line at a time."""

import codecs
import io
from collections.abc import Iterator
from pathlib import Path

from schemas.errors import InputError
from schemas.limits import MAX_LINE_BYTES
from services.nesting import check_nesting


def json_lines(path: Path, remedy: str) -> Iterator[tuple[str, str]]:
    """Each line that is not blank, after its place."""
    with path.open("rb") as raw:
        # Windows PowerShell's `>` writes UTF-16.
        wide = raw.peek(2)[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
        text = io.TextIOWrapper(raw, "utf-16" if wide else "utf-8-sig", "replace")
        for number, line in enumerate(iter(lambda: text.readline(MAX_LINE_BYTES + 1), ""), start=1):
            if line.isspace():
                continue
            place = f"{path}, line {number}"
            if len(line.removesuffix("\n")) > MAX_LINE_BYTES:
                raise InputError(
                    f"{place} is longer than {MAX_LINE_BYTES:,} bytes, which is the limit. {remedy}"
                )
            check_nesting(place, line.encode(), remedy)
            yield place, line
