"""Which files are followed, as they appear, grow, change names and vanish."""

import os
from collections.abc import Sequence
from pathlib import Path

from msgspec.structs import replace

from services.files.block import Warn
from services.files.following.fingerprint import (
    begins_with,
    is_packed,
    longest_start,
    take_fingerprint,
)
from services.files.following.marks import Mark
from services.files.following.search import find_rotated, matching, rotated_since, statuses
from services.files.following.source import Read, Source, describe_failure
from services.files.growing import FilePosition

# A file that vanished may come back, as when a download replaces it in two steps.
_VANISHED_KEPT = 32


class Roster:
    def __init__(self, patterns: Sequence[str], marks: list[Mark], read: Read, warn: Warn) -> None:
        self._patterns, self._read, self._warn = patterns, read, warn
        self.sources: dict[Path, Source] = {}
        self._problems: list[str] = []
        # Marks whose files are to be looked for, and those for which that was in vain.
        self._missing, self._vanished = marks, list[Mark]()

    @property
    def marks(self) -> list[Mark]:
        return [source.mark for source in self.sources.values()] + self._missing + self._vanished

    @property
    def problems(self) -> list[str]:
        return self._problems + [one.problem for one in self.sources.values() if one.problem]

    def scan(self) -> None:
        # Names first, sizes after: once a new file is seen, so is all that its forerunner got.
        matches = {pattern: matching(pattern) for pattern in self._patterns}
        matched = [path for paths in matches.values() for path in paths]
        present = statuses([*self.sources, *sorted(matched)])
        self._problems = [
            _nothing_matches(pattern)
            for pattern, paths in matches.items()
            if not any(path.is_file() for path in paths)
        ]
        for path in list(self.sources):
            self._check(path, present.get(path))
        for path in matched:
            if path in present and path not in self.sources:
                self._admit(path, present[path])
        self._search()

    def _check(self, path: Path, status: os.stat_result | None) -> None:
        source = self.sources[path]
        if status is not None and source.is_current(status):
            return
        mark = source.mark
        try:
            if status is not None and mark.has_rows and begins_with(path, mark.content):
                source.refresh(status)
                return
        except FileNotFoundError:
            pass
        except OSError as error:
            source.problem = describe_failure(path, error)
            return
        del self.sources[path]
        self._missing.append(mark)

    def _admit(self, path: Path, status: os.stat_result, first_path: bytes | None = None) -> None:
        """A file goes on from the furthest mark that it begins with, whichever file set that."""
        name = os.fsencode(path)
        marks = sorted(self.marks, key=lambda mark: (mark.path == name, mark.rows))
        by_content = {mark.content: mark for mark in marks if mark.has_rows}
        try:
            content = longest_start(path, by_content)
            if content is None:
                mark = Mark(path=name, first_path=first_path or name)
            else:
                mark = self._hand_on(by_content[content], path, status)
        except FileNotFoundError:
            return
        except OSError as error:
            self._problems.append(describe_failure(path, error))
            return
        self.sources[path] = Source(mark, status, self._forerunner(mark), self._read, self._warn)

    def _forerunner(self, mark: Mark) -> FilePosition | None:
        """A place in the latest file that went by the same name."""
        earlier = [
            one
            for one in self.marks
            if one.first_path == mark.first_path and one.has_rows and one.anchor is not None
        ]
        return max(earlier, key=lambda one: one.modified_ns).anchor if earlier else None

    def _hand_on(self, mark: Mark, path: Path, status: os.stat_result) -> Mark:
        first_path = path.with_name(Path(os.fsdecode(mark.first_path)).name)
        handed = replace(mark, path=os.fsencode(path), first_path=os.fsencode(first_path))
        if is_packed(path) and not begins_with(path, mark.content):
            content = take_fingerprint(path, status.st_size)
            handed = replace(handed, content=content, whole=False)
        # A rotated file is looked into further, but a mark that has found its file is used up.
        self._vanished = [one for one in self._vanished if one is not mark]
        if mark.path == handed.path:
            self._missing = [one for one in self._missing if one is not mark]
        return handed

    def _search(self) -> None:
        while self._missing:
            mark = self._missing[-1]
            found = self._follow_rotation(mark)
            self._missing = [one for one in self._missing if one is not mark]
            if not found and mark.has_rows:
                self._give_up(mark)
        # With no file in sight, the likely cause is a share that is down.
        if self.sources:
            self._vanished.sort(key=lambda mark: mark.modified_ns)
            del self._vanished[:-_VANISHED_KEPT]

    def _follow_rotation(self, mark: Mark) -> bool:
        path = next(
            (path for path, one in self.sources.items() if _same_rows(one.mark, mark)), None
        ) or find_rotated(mark, self.sources)
        unseen = rotated_since(mark, path, self.sources)
        for one, status in statuses([path, *unseen] if path else unseen).items():
            if one not in self.sources:
                self._admit(one, status, mark.first_path)
        return path is not None

    def _give_up(self, mark: Mark) -> None:
        self._vanished.append(mark)
        if not mark.whole:
            self._warn(
                f"{os.fsdecode(mark.path)} was removed or overwritten before it was read to its "
                "end. If it was moved, put it back under a name that matches."
            )


def _same_rows(one: Mark, other: Mark) -> bool:
    return other.has_rows and one.content == other.content


def _nothing_matches(pattern: str) -> str:
    if os.path.isdir(pattern):
        return f"{pattern} is a folder. Name the files in it, as in {Path(pattern) / '*.dat'}."
    return f"No file matches {pattern} yet. It is read once it appears; check the path."
