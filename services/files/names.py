"""Finds columns by name, however the name was typed."""

import re
from collections.abc import Callable, Iterable
from difflib import get_close_matches
from functools import lru_cache

from schemas.limits import MAX_NAME_CHARACTERS
from services.files.block import Header
from services.files.cells import tidy
from services.files.units import split_unit

# Enough to tell a misspelling, whose search grows with the square of this.
_CHARACTERS_COMPARED = 64


def plain(name: str) -> str:
    """In lower case, with one underscore wherever words are set apart."""
    # Any cell may be tried as a name, and long ones must not pile up in the cache.
    return _plain(name[: 2 * MAX_NAME_CHARACTERS])


@lru_cache(maxsize=16_384)
def _plain(name: str) -> str:
    return re.sub(r"[\W_]+", "_", tidy(name).casefold()).strip("_")


def _without_unit(name: str) -> str:
    return plain(split_unit(name)[0])


def find_columns(header: Header, name: str) -> list[int]:
    """The columns that fit the name best. More than one means that the name is ambiguous."""
    for spell in (str.strip, str.casefold, plain):
        if found := _columns_by(spell, header.names).get(spell(name)):
            return list(found)
    return list(_columns_by(_without_unit, header.names).get(plain(name), ()))


@lru_cache(maxsize=8)
def _columns_by(spell: Callable[[str], str], names: tuple[str, ...]) -> dict[str, list[int]]:
    columns: dict[str, list[int]] = {}
    for column, name in enumerate(names):
        columns.setdefault(spell(name), []).append(column)
    return columns


def nearest(name: str, candidates: Iterable[str], likeness: float = 0.6) -> str | None:
    spelt = {plain(one)[:_CHARACTERS_COMPARED]: one for one in candidates if one}
    matches = get_close_matches(plain(name)[:_CHARACTERS_COMPARED], spelt, 1, likeness)
    return spelt[matches[0]] if matches else None


_TIME_NAME = re.compile(
    r"(time_?stamp|tmstamp|date_?(and_)?time|time|date)(_(utc|gmt|z|local|iso)(_?\d++)*)?"
)


def is_time_name(name: str) -> bool:
    return _TIME_NAME.fullmatch(plain(name)) is not None
