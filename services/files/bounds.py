"""Refusals of files that lie beyond the limits, worded alike for every format."""

from collections.abc import Sequence
from pathlib import Path

from schemas.errors import InputError
from schemas.limits import (
    FREELY_UNPACKED_BYTES,
    MAX_COLUMNS,
    MAX_LINE_BYTES,
    MAX_NAME_CHARACTERS,
    MAX_PACKING_RATIO,
)
from services.text import shortened


def check_count(place: object, count: int, limit: int, what: str, remedy: str) -> None:
    if count > limit:
        raise InputError(f"{place} has more than {limit:,} {what}, which is the limit. {remedy}")


def check_width(place: object, columns: int) -> None:
    check_count(place, columns, MAX_COLUMNS, "columns", "Keep those that are needed.")


def check_names(place: object, names: Sequence[str]) -> None:
    check_width(place, len(names))
    if len(longest := max(names, key=len, default="")) > MAX_NAME_CHARACTERS:
        raise InputError(
            f'{place}: the name "{shortened(longest)}" has {len(longest):,} characters, and the '
            f"limit is {MAX_NAME_CHARACTERS:,}. Shorten it."
        )


def check_packing(path: Path, unpacked_bytes: int, packed_bytes: int, remedy: str) -> None:
    if unpacked_bytes > max(FREELY_UNPACKED_BYTES, MAX_PACKING_RATIO * packed_bytes):
        raise InputError(
            f"{path} unpacks to more than {MAX_PACKING_RATIO} times its size, which is the limit, "
            f"and which readings do not reach. {remedy}"
        )


def long_line(place: object, line: int) -> InputError:
    return InputError(
        f"{place}, line {line} is longer than {MAX_LINE_BYTES:,} bytes, which is the limit. The "
        "file is damaged from there on, or of another kind. Export or download it again."
    )


def long_line_at(raw: bytes) -> int | None:
    """Where the first line begins that is too long. The zeros of a power cut do not count."""
    start = 0
    while len(raw) - start > MAX_LINE_BYTES:
        reach = start + MAX_LINE_BYTES + 1
        end = raw.rfind(b"\n", start, reach)
        end = max(end, raw.rfind(b"\r", max(end, start), reach))
        if end < 0:
            end = min(at % (len(raw) + 1) for at in (raw.find(m, reach) for m in (b"\n", b"\r")))
            if end - start - raw.count(b"\0", start, end) > MAX_LINE_BYTES:
                return start
        start = end + 1
    return None


def check_lines(place: object, raw: bytes) -> None:
    if (start := long_line_at(raw)) is not None:
        raise long_line(place, count_lines(raw[:start]) + 1)


def count_lines(raw: bytes) -> int:
    return raw.count(b"\n") + raw.count(b"\r") - raw.count(b"\r\n")
