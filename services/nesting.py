"""How deep and how wide JSON is, found before a decoder spends memory or stack on it."""

from collections.abc import Iterator

import numpy as np

from schemas.errors import InputError
from schemas.limits import MAX_NESTING
from twin.arrays import Ints

_NOT_STRUCTURE = bytes(set(range(256)) - set(b'"[]{},'))
_QUOTE, _COMMA = b'",'
_STEPS = np.zeros(256, dtype=np.int8)
_STEPS[list(b"[{")], _STEPS[list(b"]}")] = 1, -1
_AT_A_TIME = 1 << 20


def skeleton_of(text: bytes) -> bytes:
    """The brackets and commas that stand outside of strings."""
    if b"\\" in text:
        text = text.replace(b"\\\\", b"").replace(b'\\"', b"")
    marks = np.frombuffer(text.translate(None, _NOT_STRUCTURE), dtype=np.uint8)
    quotes = marks == _QUOTE
    return marks[~(np.logical_xor.accumulate(quotes) | quotes)].tobytes()


def check_nesting(place: str, text: bytes, remedy: str = "Write it again.") -> None:
    if text.count(b"[") + text.count(b"{") > MAX_NESTING:
        check_depth(place, skeleton_of(text), remedy)


def check_depth(place: str, skeleton: bytes, remedy: str) -> None:
    if any(depths.max() > MAX_NESTING for _, depths in _depths(skeleton)):
        raise InputError(
            f"{place} is nested too deeply: the limit is {MAX_NESTING} levels. {remedy}"
        )


def outer_items(skeleton: bytes) -> int:
    """Of the outermost list, if it is not empty."""
    commas = (marks[depths == 1] == _COMMA for marks, depths in _depths(skeleton))
    return 1 + sum(map(np.count_nonzero, commas))


def _depths(skeleton: bytes) -> Iterator[tuple[np.ndarray, Ints]]:
    marks, depth = np.frombuffer(skeleton, dtype=np.uint8), 0
    for start in range(0, len(marks), _AT_A_TIME):
        part = marks[start : start + _AT_A_TIME]
        depths = depth + np.cumsum(_STEPS[part], dtype=np.int64)
        yield part, depths
        depth = depths[-1]
