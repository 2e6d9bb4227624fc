"""Which files are followed, as they appear, grow, change names and vanish."""

import os
from collections.abc import Callable, Sequence
from functools import cache, partial
from pathlib import Path

from msgspec.structs import replace

from services.files.block import Warn
from services.files.following.fingerprint import begins_with
from services.files.following.marks import Mark
from services.files.following.recall import Recall
from services.files.following.search import (
    Statuses,
    find_rotated,
    matching,
    others_in,
    rotated_since,
    statuses,
)
from services.files.following.source import Read, Source, describe_failure

# A file that vanished may come back, as when a download replaces it in two steps.
_VANISHED_KEPT = 32


class Roster:
    def __init__(self, patterns: Sequence[str], marks: list[Mark], read: Read, warn: Warn) -> None:
        self._patterns, self._read, self._warn = patterns, read, warn
        self.sources: dict[Path, Source] = {}
        self._problems: list[str] = []
        # Marks whose files are to be looked for, and those for which that was in vain.
        self._missing, self._vanished = marks, list[Mark]()
        # Until a file shows rows, it could be rotated unnoticed. For each such file, the last
        # that is known under its name.
        self._unproven: dict[Path, Mark] = {}

    @property
    def marks(self) -> list[Mark]:
        return [source.mark for source in self.sources.values()] + self._missing + self._vanished

    @property
    def problems(self) -> list[str]:
        return self._problems + [one.problem for one in self.sources.values() if one.problem]

    @property
    def needs_scan(self) -> bool:
        """Whether a file has shown its first rows, which another may have to go before."""
        return any(self.sources[path].mark.has_rows for path in self._unproven)

    def scan(self) -> None:
        proven = [path for path in self._unproven if self.sources[path].mark.has_rows]
        earlier = [self._unproven.pop(path) for path in proven]
        # Names first, sizes after: once a new file is seen, so is all that its forerunner got.
        matches = {pattern: matching(pattern) for pattern in self._patterns}
        matched = [path for paths in matches.values() for path in paths]
        present = statuses([*self.sources, *matched])
        self._problems = [
            _nothing_matches(pattern)
            for pattern, paths in matches.items()
            if not any(path.is_file() for path in paths)
        ]
        for path in list(self.sources):
            self._check(path, present.get(path))
        new = {path: present[path] for path in matched if path in present}
        new = {path: status for path, status in new.items() if path not in self.sources}
        if new or earlier or self._missing:
            recall = Recall(self.marks)
            for path, status in new.items():
                self._admit(path, status, recall, None)
            self._search(recall, earlier)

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
        self._unproven.pop(path, None)
        self._missing.append(mark)

    def _admit(
        self, path: Path, status: os.stat_result, recall: Recall, first_path: bytes | None
    ) -> None:
        try:
            mark = recall.mark_for(path, status, first_path)
        except FileNotFoundError:
            return
        except OSError as error:
            self._problems.append(describe_failure(path, error))
            return
        forerunner = recall.forerunner(mark)
        anchor = None if forerunner is None else forerunner.anchor
        source = self.sources[path] = Source(mark, status, anchor, self._read, self._warn)
        if not mark.has_rows:
            self._unproven[path] = forerunner or source.mark

    def _search(self, recall: Recall, earlier: list[Mark]) -> None:
        listing = cache(partial(others_in, known=self.sources))

        def neighbours(mark: Mark) -> Statuses:
            return listing(Path(os.fsdecode(mark.first_path)).parent)

        for mark in self._missing:
            if not recall.is_in_place(mark):
                earlier.append(self._find_again(mark, recall, neighbours))
        for mark in earlier:
            for path in rotated_since(mark, neighbours(mark)):
                if path not in self.sources:
                    self._admit(path, neighbours(mark)[path], recall, mark.first_path)
        self._missing = []
        self._vanished = [mark for mark in self._vanished if recall.heir(mark) is None]
        # With no file in sight, the likely cause is a share that is down.
        if self.sources:
            self._vanished.sort(key=lambda mark: mark.modified_ns)
            del self._vanished[:-_VANISHED_KEPT]

    def _find_again(
        self, mark: Mark, recall: Recall, neighbours: Callable[[Mark], Statuses]
    ) -> Mark:
        """The mark, with the path of its file if that was found."""
        path = recall.heir(mark)
        if path is None:
            recent = [
                one
                for one, source in self.sources.items()
                if source.mark.modified_ns >= mark.modified_ns
            ]
            candidates = statuses(recent) | neighbours(mark)
            path = find_rotated(mark, candidates)
            if path is not None and path not in self.sources:
                self._admit(path, candidates[path], recall, mark.first_path)
        if path is not None:
            return replace(mark, path=os.fsencode(path))
        if mark.has_rows:
            self._vanished.append(mark)
        if mark.has_rows and not mark.whole:
            self._warn(
                f"{os.fsdecode(mark.path)} was removed or overwritten before it was read to its "
                "end. If it was moved, put it back under a name that matches."
            )
        return mark


def _nothing_matches(pattern: str) -> str:
    if os.path.isdir(pattern):
        return f"{pattern} is a folder. Name the files in it, as in {Path(pattern) / '*.dat'}."
    return f"No file matches {pattern} yet. It is read once it appears; check the path."
