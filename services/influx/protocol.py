"""InfluxDB's line protocol. Every number is written as a float, and every time in ns."""

import math
import re
import zlib
from collections.abc import Mapping, Sequence
from functools import lru_cache

import numpy as np

from twin.arrays import Floats, Ints

NS_PER_MS = 1_000_000

Fields = Mapping[str, float | str]

_IN_NAME = str.maketrans(
    {",": r"\,", "=": r"\=", " ": r"\ ", "\n": r"\n", "\t": r"\t", "\r": r"\r"}
)
_IN_TEXT = str.maketrans({'"': r"\"", "\\": r"\\"})


def line(
    measurement: str, time_ms: int, tags: Mapping[str, str], fields: Fields, apart: str = ""
) -> list[str]:
    """One line, or none when no field is finite.

    Points of one instant would overwrite each other, and a tag each would swell the index. So
    those that differ in `apart` are moved by different parts of a millisecond.
    """
    cells = ",".join(
        f'{_name(key)}="{value.translate(_IN_TEXT)}"'
        if isinstance(value, str)
        else f"{_name(key)}={float(value)!r}"
        for key, value in fields.items()
        if isinstance(value, str) or math.isfinite(value)
    )
    time_ns = time_ms * NS_PER_MS + zlib.crc32(apart.encode()) % NS_PER_MS
    return [f"{_series(measurement, tags)} {cells} {time_ns}"] if cells else []


def table_lines(
    measurement: str, times_ms: Ints, tags: Mapping[str, str], names: Sequence[str], table: Floats
) -> list[str]:
    """A line for each row, with a field for each column that has a value."""
    series = _series(measurement, tags).replace("%", "%%")
    cells = [_name(name).replace("%", "%%") + "=%r" for name in names]
    lines: list[str] = []
    if not table.size:
        return lines
    # Rows that lack the same columns share a template, and as a rule there are one or two.
    patterns, pattern_of = np.unique(
        np.packbits(np.isfinite(table), 1), axis=0, return_inverse=True
    )
    for number, pattern in enumerate(patterns):
        columns = np.flatnonzero(np.unpackbits(pattern))
        if len(columns):
            rows = pattern_of.ravel() == number
            template = f"{series} {','.join(cells[column] for column in columns)} %d"
            values = table[rows][:, columns].tolist()
            lines += [
                template % (*row, time_ms * NS_PER_MS)
                for row, time_ms in zip(values, times_ms[rows].tolist(), strict=True)
            ]
    return lines


def time_ms_of(written: str) -> int:
    return int(written.rpartition(" ")[2]) // NS_PER_MS


def _series(measurement: str, tags: Mapping[str, str]) -> str:
    return ",".join([measurement, *(f"{key}={_name(tags[key])}" for key in sorted(tags))])


@lru_cache(maxsize=4_096)
def _name(name: str) -> str:
    # The protocol has no way to write a backslash that stands last or before a special character.
    return re.sub(r'\\(?=[,= "\\]|$)', "/", name).translate(_IN_NAME)
