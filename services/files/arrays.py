"""NumPy archives, read without trusting any size that they claim."""

import math
import zipfile
from io import BytesIO
from pathlib import Path

import numpy as np

from schemas.errors import InputError
from schemas.limits import MAX_FITTED_RUNS, MAX_GAUGES, MAX_NAME_CHARACTERS, MAX_SURROGATE_BYTES

_REMEDY = "Train the surrogate again with `gatetwin surrogate train`."
_HEADER_READERS = {
    (1, 0): np.lib.format.read_array_header_1_0,
    (2, 0): np.lib.format.read_array_header_2_0,
}


def read_archive(path: Path) -> bytes:
    if path.exists() and not (path.is_file() or path.is_dir()):
        raise InputError(f"{path} is not a regular file. Name a surrogate's file.")
    _check(str(path), path.stat().st_size, MAX_SURROGATE_BYTES, "bytes")
    return path.read_bytes()


def check_unpacked(archive: zipfile.ZipFile, name: str) -> None:
    size = sum(member.file_size for member in archive.infolist())
    _check(name, size, MAX_SURROGATE_BYTES, "bytes when unpacked")


def check_shape(name: str, gauges: tuple[str, ...], runs: int, rank: int) -> None:
    """Before a surrogate is built, which takes memory by the square of its runs and gauges."""
    _check(name, len(gauges), MAX_GAUGES, "gauges")
    _check(name, rank, MAX_GAUGES, "components")
    _check(name, runs, MAX_FITTED_RUNS, "fitted runs")
    longest = max(map(len, gauges), default=0)
    _check(name, longest, MAX_NAME_CHARACTERS, "characters in a gauge's name")
    if not all(gauges) or len(set(gauges)) < max(len(gauges), 1):
        raise InputError(f"{name}: the surrogate's gauges need a name each. {_REMEDY}")


def read_array(archive: zipfile.ZipFile, name: str) -> np.ndarray:
    """Raises ValueError if the array is not what its header says."""
    member = archive.getinfo(f"{name}.npy")
    # Of the other methods, zipfile unpacks all that there is, whatever size was asked for.
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise ValueError("packed by an unknown method")
    with archive.open(member) as file:
        # Read whole, so that the checksum is verified before NumPy trusts a byte of it.
        content = BytesIO(raw := file.read(member.file_size + 1))
    try:
        shape, _, dtype = _HEADER_READERS[np.lib.format.read_magic(content)](content)
    except Exception as error:
        # The header is a Python literal, whose parser raises half a dozen kinds of error.
        raise ValueError("no header") from error
    size = math.prod(shape) * dtype.itemsize
    if dtype.kind not in "fu" or not size or size != len(raw) - content.tell():
        raise ValueError("not the size of its shape")
    content.seek(0)
    return np.lib.format.read_array(content, allow_pickle=False)


def _check(name: str, found: int, limit: int, what: str) -> None:
    if found > limit:
        raise InputError(
            f"{name}: the surrogate has {found:,} {what}, and the limit is {limit:,}. {_REMEDY}"
        )
