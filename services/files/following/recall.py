"""Tells from the marks so far where a file that is new to the follower goes on."""

import os
from pathlib import Path

from msgspec.structs import replace

from services.files.following.fingerprint import (
    Fingerprint,
    begins_with,
    is_packed,
    longest_start,
    take_fingerprint,
)
from services.files.following.marks import Mark


class Recall:
    def __init__(self, marks: list[Mark]) -> None:
        known = sorted((mark for mark in marks if mark.has_rows), key=lambda mark: mark.modified_ns)
        self._by_path = {mark.path: mark for mark in known}
        self._by_first_path = {mark.first_path: mark for mark in known}
        self._by_content = {mark.content: mark for mark in sorted(known, key=lambda one: one.rows)}
        self._heirs: dict[Fingerprint, list[Path]] = {}

    def mark_for(self, path: Path, status: os.stat_result, first_path: bytes | None) -> Mark:
        """Its own if it still fits, else the furthest that the file begins with, else a new one."""
        name = os.fsencode(path)
        mark = self._by_path.get(name)
        packed_since = False
        if mark is None or not begins_with(path, mark.content):
            content = longest_start(path, self._by_content)
            if content is None:
                return Mark(path=name, first_path=first_path or name)
            mark = self._by_content[content]
            packed_since = is_packed(path) and not begins_with(path, content)
        first = path.with_name(Path(os.fsdecode(mark.first_path)).name)
        handed = replace(mark, path=name, first_path=os.fsencode(first))
        if packed_since:
            # Places in it are still those of the unpacked text.
            handed = replace(handed, content=take_fingerprint(path, status.st_size), whole=False)
        self._heirs.setdefault(mark.content, []).append(path)
        return handed

    def forerunner(self, mark: Mark) -> Mark | None:
        """Of the latest file that went by the same name."""
        return self._by_first_path.get(mark.first_path)

    def heir(self, mark: Mark) -> Path | None:
        """A file that goes on from this mark."""
        return next(iter(self._heirs.get(mark.content, [])), None)

    def is_in_place(self, mark: Mark) -> bool:
        return Path(os.fsdecode(mark.path)) in self._heirs.get(mark.content, [])
