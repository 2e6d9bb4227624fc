"""Finds columns by name, however the name was typed."""

import re
from collections.abc import Callable, Iterable
from difflib import get_close_matches
from functools import lru_cache

from services.files.block import Header
from services.files.cells import tidy
from services.files.units import split_unit


@lru_cache(maxsize=16_384)
def plain(name: str) -> str:
    """In lower case, with one underscore wherever words are set apart."""
    return re.sub(r"[\W_]+", "_", tidy(name).casefold()).strip("_")


def find_columns(header: Header, name: str) -> list[int]:
    """The columns that fit the name best. More than one means that the name is ambiguous."""
    spellings: tuple[Callable[[str], str], ...] = (str.strip, str.casefold, plain)
    for spell in spellings:
        if found := [i for i, own in enumerate(header.names) if spell(own) == spell(name)]:
            return found
    return [i for i, own in enumerate(header.names) if plain(split_unit(own)[0]) == plain(name)]


def nearest(name: str, candidates: Iterable[str], likeness: float = 0.6) -> str | None:
    spelt = {plain(candidate): candidate for candidate in candidates if candidate}
    matches = get_close_matches(plain(name), spelt, 1, likeness)
    return spelt[matches[0]] if matches else None


_TIME_NAME = re.compile(
    r"(time_?stamp|tmstamp|date_?(and_)?time|time|date)(_(utc|gmt|z|local|iso)(_?\d+)*)?"
)


def is_time_name(name: str) -> bool:
    return _TIME_NAME.fullmatch(plain(name)) is not None
