"""Gauges' names in InfluxDB, which cannot hold every name as it is. Nearly all stay unchanged."""

import csv
import io
import re
from collections.abc import Iterable
from functools import lru_cache

# The protocol has no way to write a control code, nor a backslash that stands last or before a
# special character. These are written as in a URL, and so is a per cent sign that could mislead.
_UNWRITABLE = re.compile(r'[\0-\x1f\x7f]|\\(?=[\0-\x20,="\\]|\Z)|%(?=[0-7][0-9A-F])')
_CODE = re.compile("%([0-7][0-9A-F])")
# InfluxDB drops a field of one of its own names, and one named as a tag would hide that tag.
_RESERVED = ("time", "gate", "_field", "_measurement", "_name", "_time", "_value")


@lru_cache(maxsize=16_384)
def stored_name(name: str) -> str:
    if name in _RESERVED:
        return f"%{ord(name[0]):02X}{name[1:]}"
    return _UNWRITABLE.sub(lambda found: f"%{ord(found[0]):02X}", name)


def stored_names(names: Iterable[str]) -> tuple[str, ...]:
    return tuple(map(stored_name, names))


def given_name(stored: str) -> str:
    return _CODE.sub(lambda code: chr(int(code[1], 16)), stored)


def joined(names: Iterable[str]) -> str:
    """With commas between them, and quotes around one such as Strain(1,2)."""
    text = io.StringIO()
    csv.writer(text).writerow(names)
    return text.getvalue().removesuffix("\r\n")


def parted(text: str) -> list[str]:
    return next(csv.reader(io.StringIO(text, newline="")), [])
