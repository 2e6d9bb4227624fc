"""What the text of one cell means."""

import math
import re
import unicodedata
from collections.abc import Iterable

from schemas.limits import MAX_VALUE_CHARACTERS

# Out-of-range and fault codes of Campbell, Geokon and other loggers.
_CODES = (6999, 7999, 9999, 9999.9, 9999.99, 99999, 99999.9, 999999, 999999.9, 2**31 - 1, 2**31)
MISSING_CODES = (*_CODES, *(-code for code in _CODES))

_MISSING = re.compile(
    r"|[-+]?(nan|inf|infinity|∞|1\.#\w+)|n/?a|n\.a\.|<na>|null|none|nil|missing|-+|\.|\?|#.*",
    re.IGNORECASE,
)
_DASHES = str.maketrans("−‒–—’", "----'")
_PLAIN = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eEdD][-+]?\d+)?", re.ASCII)
# Most cells, which need none of the other rules.
_SIMPLE = re.compile(r"-?\d{1,15}(?:\.(?!\d{3}$)\d{1,20})?", re.ASCII)
_GROUPED = re.compile(r"([-+]?[1-9]\d{0,2}([.,' ])\d{3}(?:\2\d{3})*)(?:(?!\2)[.,](\d*))?")
_EITHER_WAY = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")
_DATE = re.compile(
    r"(?:[^\W\d]+\.?,? )?(?:\d{1,4}([-/.])\d{1,2}\1\d{1,4}|\d{4}年|\d{8}T\d"
    r"|\d{1,4}\w{0,2}[-/. ]+[^\W\d]{3,9}[-/., ]+\d|[^\W\d]{3,9}\.?[-/ ]\d{1,2}\w{0,2}[-/, ]+\d{2})"
    r"[^;|\t]*"
)


class AmbiguousNumberError(ValueError):
    """A number such as 1,234 in a file that does not show its decimal mark."""


def tidy(cell: str) -> str:
    """Without padding, and with plain digits, spaces and minus signs."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).translate(_DASHES).replace("\u200b", "")
    return cell.strip()


def parse_number(cell: str, decimal: str | None) -> float | None:
    """NaN if the cell says that its value is missing, and None if it is not a number."""
    if _SIMPLE.fullmatch(cell):
        return float(cell)
    text = tidy(cell).removeprefix("'")
    if _MISSING.fullmatch(text):
        return math.nan
    if len(text) > MAX_VALUE_CHARACTERS:
        return None
    if text[0] + text[-1] == "()":
        text = "-" + text[1:-1]
    elif text[-1] == "-":
        text = "-" + text[:-1]

    if either := _EITHER_WAY.fullmatch(text):
        if decimal is None and either[1] == ",":
            raise AmbiguousNumberError(cell)
        text = text.replace(either[1], "." if either[1] == (decimal or ".") else "")
    elif grouped := _GROUPED.fullmatch(text):
        text = f"{grouped[1].replace(grouped[2], '')}.{grouped[3] or ''}"
    text = text.replace(",", ".")
    return float(text.lower().replace("d", "e")) if _PLAIN.fullmatch(text) else None


def is_number(cell: str) -> bool:
    """Also true of the words for a missing number."""
    return parse_number(cell, ".") is not None


def is_date(cell: str) -> bool:
    text = tidy(cell)
    return len(text) <= MAX_VALUE_CHARACTERS and _DATE.fullmatch(text) is not None


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The mark that most numbers show to be the decimal one, if any does."""
    votes = {".": 0, ",": 0}
    cells = list(cells)
    # Without a comma, the first number that shows anything settles it.
    unopposed = "," not in tidy("".join(cells))
    for cell in cells:
        text = tidy(cell).strip("()-")
        mark = "," if text.rfind(",") > text.rfind(".") else "."
        if text.count(mark) == 1 and not _EITHER_WAY.fullmatch(text) and is_number(text):
            votes[mark] += 1
            if unopposed:
                break
    return max(votes, key=votes.__getitem__) if any(votes.values()) else None
