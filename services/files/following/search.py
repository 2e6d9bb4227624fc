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

Statuses = dict[Path, os.stat_result]

_NUMBERED = r"([._-]\d+)+"


def matching(pattern: str) -> list[Path]:
    # A name such as gate[1].dat means itself, if there is such a file.
    names = [pattern] if os.path.isfile(pattern) else glob.glob(pattern, recursive=True)
    return [Path(name) for name in sorted(names)]


def statuses(paths: Iterable[Path]) -> Statuses:
    """Of those that are regular files. A file with several names counts once."""
    found: dict[object, tuple[Path, os.stat_result]] = {}
    for path in dict.fromkeys(paths):
        with suppress(OSError):
            status = path.stat()
            if stat.S_ISREG(status.st_mode):
                identity = (status.st_dev, status.st_ino) if status.st_ino else path
                found.setdefault(identity, (path, status))
    return dict(found.values())


def others_in(folder: Path, known: Collection[Path]) -> Statuses:
    try:
        return statuses(sorted(path for path in folder.iterdir() if path not in known))
    except OSError:
        return {}


def find_rotated(mark: Mark, candidates: Statuses) -> Path | None:
    """Which of these the marked file has become."""
    first = Path(os.fsdecode(mark.first_path))
    # The file itself before a copy, since the logger may still be writing to it.
    for path in sorted(candidates, key=lambda path: candidates[path].st_ino != mark.inode):
        with suppress(OSError):
            if path != first and mark.has_rows and longest_start(path, [mark.content]):
                return path
            # A header alone might be another gate's, and inodes are used again.
            same = candidates[path].st_ino == mark.inode and _ending(first, path) is not None
            if same and begins_with(path, mark.content):
                return path
    return None


def rotated_since(mark: Mark, candidates: Statuses) -> list[Path]:
    """Files that came and went unseen, named as gate.dat.1 is or as the marked file now is."""
    first = Path(os.fsdecode(mark.first_path))
    shapes = [re.escape(first.suffix) + _NUMBERED]
    if ending := _ending(first, Path(os.fsdecode(mark.path))):
        shapes.append(re.sub(r"\d+", r"\\d+", re.escape(ending.removesuffix(".gz"))))
    shape = rf"({'|'.join(shapes)})(\.gz)?"
    return [
        path
        for path, status in candidates.items()
        if status.st_mtime_ns >= mark.modified_ns
        and (ending := _ending(first, path))
        and re.fullmatch(shape, ending)
    ]


def _ending(first: Path, other: Path) -> str | None:
    """What rotation put after the file's stem, if the other name can have come about so."""
    ending = other.name.removeprefix(first.stem)
    renamed = other.name not in (first.name, ending) and not ending[:1].isalnum()
    return ending if renamed else None
