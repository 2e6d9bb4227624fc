"""Finds files by pattern, and finds again those that rotation took out of the patterns."""

import glob
import os
import re
import stat
from collections.abc import Collection, Iterable
from contextlib import suppress
from pathlib import Path

from services.files.following.fingerprint import begins_with, longest_start
from services.files.following.marks import Mark

_NUMBERED = r"([._-]\d+)+"


def matching(pattern: str) -> list[Path]:
    # A name such as gate[1].dat means itself, if there is such a file.
    names = [pattern] if os.path.isfile(pattern) else glob.glob(pattern, recursive=True)
    return [Path(name) for name in names]


def statuses(paths: Iterable[Path]) -> dict[Path, os.stat_result]:
    """Of those that are regular files. A file with several names counts once."""
    found: dict[object, tuple[Path, os.stat_result]] = {}
    for path in paths:
        with suppress(OSError):
            status = path.stat()
            if stat.S_ISREG(status.st_mode):
                identity = (status.st_dev, status.st_ino) if status.st_ino else path
                found.setdefault(identity, (path, status))
    return dict(found.values())


def find_rotated(mark: Mark, known: Collection[Path]) -> Path | None:
    """Where in its folder the marked file now is, leaving out the `known` files."""
    first = Path(os.fsdecode(mark.first_path))
    neighbours = _neighbours(first, known)
    # The file itself before a copy, since the logger may still be writing to it.
    for path in sorted(neighbours, key=lambda path: neighbours[path].st_ino != mark.inode):
        with suppress(OSError):
            if mark.has_rows and longest_start(path, [mark.content]):
                return path
            # A header alone might be another gate's, and inodes are used again.
            same = neighbours[path].st_ino == mark.inode and _ending(first, path) is not None
            if same and begins_with(path, mark.content):
                return path
    return None


def rotated_since(mark: Mark, rotated: Path | None, known: Collection[Path]) -> list[Path]:
    """Files that came and went unseen, named as gate.dat.1 is or as the `rotated` one is."""
    first = Path(os.fsdecode(mark.first_path))
    shapes = [re.escape(first.suffix) + _NUMBERED]
    if rotated is not None and (ending := _ending(first, rotated)):
        shapes.append(re.sub(r"\d+", r"\\d+", re.escape(ending.removesuffix(".gz"))))
    shape = re.compile(rf"({'|'.join(shapes)})(\.gz)?")
    return [
        path
        for path, status in _neighbours(first, known).items()
        if shape.fullmatch(_ending(first, path) or "") and status.st_mtime_ns >= mark.modified_ns
    ]


def _neighbours(path: Path, known: Collection[Path]) -> dict[Path, os.stat_result]:
    try:
        others = sorted(one for one in path.parent.iterdir() if one != path and one not in known)
    except OSError:
        return {}
    return statuses(others)


def _ending(first: Path, other: Path) -> str | None:
    """What rotation put after the file's stem, if the other name can have come about so."""
    ending = other.name.removeprefix(first.stem)
    return ending if ending != other.name and not ending[:1].isalnum() else None
