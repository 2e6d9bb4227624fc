"""A sheet of a workbook as CSV, so that the text reader's rules hold for it too."""

import subprocess
import sys
import zipfile
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import msgspec

from schemas.errors import InputError
from schemas.limits import (
    MAX_WORKBOOK_BYTES,
    MAX_WORKBOOK_CELLS,
    MAX_WORKBOOK_CPU_S,
    MAX_WORKBOOK_MEMORY_BYTES,
)
from services.files.bounds import check_count

_AS_CSV = "Save its sheet as CSV, which may be of any length."
# A zip archive (xlsx, xlsb, ods) and a compound document (xls).
WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


@dataclass(frozen=True)
class Sheet:
    name: str
    # UTF-8, with a line for each row, so that lines have the rows' numbers.
    text: bytes


def read_sheets(path: Path) -> tuple[Sheet, ...]:
    """The visible sheets that hold anything, in the workbook's order."""
    status = path.stat()
    return _sheets(path, (status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns))


def fullest(sheets: tuple[Sheet, ...]) -> Sheet:
    return max(sheets, key=lambda sheet: len(sheet.text), default=Sheet("", b""))


# A table is passed over several times, and a workbook can only be read whole.
@lru_cache(maxsize=4)
def _sheets(path: Path, edition: tuple[int, ...]) -> tuple[Sheet, ...]:
    check_count(path, _unpacked_bytes(path), MAX_WORKBOOK_BYTES, "bytes when unpacked", _AS_CSV)
    caps = MAX_WORKBOOK_CELLS, MAX_WORKBOOK_BYTES, MAX_WORKBOOK_MEMORY_BYTES, MAX_WORKBOOK_CPU_S
    reader = Path(__file__).with_name("sheets.py")
    done = subprocess.run(
        [sys.executable, "-P", reader, path, *map(str, caps)],
        stdin=subprocess.DEVNULL,
        capture_output=True,
        check=False,
    )
    found = None if done.returncode else msgspec.msgpack.decode(done.stdout)
    if found is None:
        raise InputError(
            f"{path} is beyond the limits of a workbook: {MAX_WORKBOOK_CELLS:,} cells, counted "
            f"from A1 to the last one in use, {MAX_WORKBOOK_MEMORY_BYTES >> 30} GiB of memory and "
            f"{MAX_WORKBOOK_CPU_S} s to read it. Delete any stray cell far from the rest. {_AS_CSV}"
        )
    if isinstance(found, str):
        raise InputError(
            f"{path} is a zip archive, or a workbook that is damaged or has a password ({found}). "
            "Unpack the archive, or save the workbook again without a password."
        )
    return tuple(Sheet(name, text) for name, text in found if text.strip(b',"\n'))


def _unpacked_bytes(path: Path) -> int:
    """As far as the file admits. The caps on its reader hold whatever it says."""
    size = path.stat().st_size
    if size > MAX_WORKBOOK_BYTES:
        return size
    try:
        with zipfile.ZipFile(path) as archive:
            return sum(member.file_size for member in archive.infolist())
    except (zipfile.BadZipFile, NotImplementedError, OSError, ValueError):
        return size
