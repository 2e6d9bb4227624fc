"""What the text of a rating says of its place on a scale."""

import math
import re
from collections.abc import Callable
from functools import lru_cache

from services.files.cells import parse_number, tidy
from services.inspections.records import is_blank

Rank = Callable[[str], float | None]

_UNRATED = re.compile(
    r"n|n\.?[rid]\.?|n/[rid]|unk|unknown|tbd|no ?(rating|data)|\?+"
    r"|(not|un) ?(rated|inspected|assessed|applicable|available|accessible|known)"
)
_WORDS = (
    *("new", "as new", "like new", "excellent", "very good", "good", "satisfactory", "adequate"),
    *("acceptable", "fair", "marginal", "poor", "bad", "very poor", "very bad", "serious"),
    *("severe", "critical", "imminent failure", "failing", "failed", "failure"),
)
_ROMAN = ("i", "ii", "iii", "iv", "v", "vi", "vii", "viii", "ix", "x")
_NUMBERED = re.compile(r"\D*?(\d+(?:\.\d+)?)\D*")


@lru_cache(maxsize=4_096)
def key_of(label: str) -> str:
    """The same for every spelling of a rating, such as 7 and 7.0, or b and B."""
    text = " ".join(tidy(label).casefold().replace("_", " ").split())
    number = _number(text.replace(",", "."))
    return text if number is None else f"{number:g}"


def is_unrated(key: str) -> bool:
    return is_blank(key) or _UNRATED.fullmatch(key) is not None


def _number(key: str) -> float | None:
    # A trailing minus is part of a rating, as in 2-.
    number = None if key.endswith("-") else parse_number(key, ".")
    return None if number is None or math.isnan(number) else number


def _letter_of(letters: tuple[str, ...]) -> Rank:
    def rank(key: str) -> float | None:
        letter = key[:-1] if key.endswith(("+", "-")) else key
        shade = {"+": -0.3, "-": 0.3}.get(key[-1:], 0.0)
        return letters.index(letter) + shade if letter in letters else None

    return rank


def _word(key: str) -> float | None:
    return _WORDS.index(words) if (words := key.replace("-", " ")) in _WORDS else None


def _numbered(key: str) -> float | None:
    """As in CS2, or 7 - Good."""
    match = _NUMBERED.fullmatch(key)
    return float(match[1]) if match and _number(key) is None else None


NUMBERS: Rank = _number
# Each kind of scale, and whether custom says that its first rank is the best.
KINDS: tuple[tuple[Rank, bool], ...] = (
    (NUMBERS, False),
    (_letter_of(("a", "b", "c", "d", "f", "cf")), True),
    (_letter_of(tuple("abcdef")), True),
    (_letter_of(tuple("abcdefghijk")), False),
    (_word, True),
    (_letter_of(_ROMAN), False),
    (_numbered, False),
)
