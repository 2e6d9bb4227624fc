"""One followed file: the rows read ahead of those that were handed over."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from msgspec.structs import replace

from schemas.errors import InputError
from services.files.block import Warn
from services.files.following.fingerprint import (
    Fingerprint,
    begins_with,
    is_packed,
    take_fingerprint,
)
from services.files.following.headless import carried_over
from services.files.following.marks import Mark
from services.files.following.schedule import due_times
from services.files.growing import FilePosition
from services.files.sorting import share_backwards
from twin.arrays import Ints
from twin.readings import Readings

# `read_more` for one gate.
Read = Callable[..., tuple[list[Readings], FilePosition]]

_ROWS_THAT_SHOW_ORDER = 5
_NO_TIMES: Ints = np.empty(0, dtype=np.int64)


class Replaced(Exception):
    """The path stopped leading to the same file while it was being read."""


@dataclass(frozen=True)
class _Place:
    position: FilePosition | None
    rows_above: int

    @property
    def offset(self) -> int:
        return 0 if self.position is None else self.position.offset


@dataclass
class _Piece:
    readings: Readings
    end: _Place
    # Given with the piece's first rows, so that looking ahead does not repeat them.
    warnings: list[str]


class Source:
    def __init__(
        self,
        mark: Mark,
        status: os.stat_result,
        forerunner: FilePosition | None,
        read: Read,
        warn: Warn,
    ) -> None:
        self.path = Path(os.fsdecode(mark.path))
        self.mark = mark
        self.problem: str | None = None
        self._forerunner, self._read, self._warn = forerunner, read, warn
        self._next = _Place(mark.anchor, mark.anchor_rows)
        self._pieces: list[_Piece] = []
        # When each row of the first piece is due.
        self._due_ms = _NO_TIMES
        # When the next row is due. It is remembered while the rows themselves are let go.
        self.next_ms: int | None = None
        self.refresh(status)
        if mark.whole and status.st_size == mark.content.size:
            self._unread, self._end_was_read = False, True

    def refresh(self, status: os.stat_result) -> None:
        """The file has changed, but still begins as it did."""
        self.size, self._edition = status.st_size, _edition(status)
        self.mark = replace(self.mark, inode=status.st_ino, modified_ns=status.st_mtime_ns)
        self._unread, self._end_was_read = True, False

    def is_current(self, status: os.stat_result) -> bool:
        return self._edition == _edition(status)

    @property
    def is_behind(self) -> bool:
        return self._unread or self.next_ms is not None

    @property
    def has_open_line(self) -> bool:
        """Whether all that is left is a last line without its line end."""
        waits = not (self.is_behind or self.problem or self._end_was_read)
        return waits and self.size > self._next.offset

    @property
    def horizon_ms(self) -> int:
        """Up to when the loaded rows can be handed over."""
        return int(self._due_ms[-1])

    def load(self, max_bytes: int) -> None:
        """Holds a piece to hand over, and a second that shows which of its last rows are strays."""
        while self._unread and len(self._pieces) < 2:
            self._try_reading(max_bytes, open_line=False)
        self._schedule()

    def load_open_line(self, max_bytes: int) -> None:
        """The anchor stays above the line, so the file reads on correctly if it does grow."""
        self._end_was_read = True
        self._try_reading(max_bytes, open_line=True)
        self._schedule()

    def unload(self) -> None:
        if self._pieces:
            self._pieces, self._due_ms = [], _NO_TIMES
            self._next = _Place(self.mark.anchor, self.mark.anchor_rows)
            self._unread, self._end_was_read = True, False

    def take(self, until_ms: int) -> tuple[Readings, Ints]:
        """The loaded rows that are due by then, and when each is due."""
        piece = self._pieces[0]
        count = int(np.searchsorted(self._due_ms, until_ms, side="right"))
        readings, due_ms = piece.readings[:count], self._due_ms[:count]
        piece.readings, self._due_ms = piece.readings[count:], self._due_ms[count:]
        if count:
            self.mark = replace(self.mark, rows=self.mark.rows + count, last_ms=int(due_ms[-1]))
            self._say(piece.warnings)
        if not len(piece.readings):
            self._anchor(self._pieces.pop(0).end)
        self._schedule()
        return readings, due_ms

    def _schedule(self) -> None:
        self.next_ms, self._due_ms = None, _NO_TIMES
        if self._pieces:
            time_ms = np.concatenate([piece.readings.time_ms for piece in self._pieces])
            self._due_ms = due_times(time_ms)[: len(self._pieces[0].readings)]
            self.next_ms = int(self._due_ms[0])
        whole = not (self.is_behind or self.problem or self.has_open_line)
        self.mark = replace(self.mark, whole=whole)

    def _try_reading(self, max_bytes: int, *, open_line: bool) -> None:
        try:
            self._read_piece(max_bytes, open_line)
            self.problem = None
        except (Replaced, FileNotFoundError):
            # A network share may go on showing the old size and time.
            self._edition = ()
            raise Replaced from None
        except InputError as error:
            self.problem, self._unread = str(error), False
        except OSError as error:
            self.problem, self._unread = describe_failure(self.path, error), False
            # A lock or a lost share passes without any change to the file.
            self._edition = ()

    def _read_piece(self, max_bytes: int, open_line: bool) -> None:
        # The reader opens the file by its name, so both before and after, it must be the same.
        before = take_fingerprint(self.path, self.path.stat().st_size)
        if not begins_with(self.path, self.mark.content):
            raise Replaced
        packed = is_packed(self.path)
        self._find_header()
        start, warnings = self._next, list[str]()
        parts, position = self._read(
            self.path,
            start.position,
            warn=warnings.append,
            max_bytes=max_bytes,
            finished=packed or open_line,
        )
        content = before if packed else take_fingerprint(self.path, position.offset)
        if not begins_with(self.path, before):
            raise Replaced

        rows = sum(map(len, parts))
        if rows and not start.rows_above:
            _refuse_newest_first(self.path, parts[0].time_ms)
        moved = rows > 0 or position.offset > start.offset
        if moved and not open_line:
            self._next = _Place(position, start.rows_above + rows)
        self._unread = moved and not open_line and (packed or position.offset < before.size)
        self._end_was_read |= packed
        self._note(content, has_rows=rows > 0)
        handed = max(self.mark.rows - start.rows_above, 0)
        if rows > handed:
            self._pieces.append(_Piece(Readings.concatenate(parts)[handed:], self._next, warnings))
        elif self._pieces:
            self._pieces[-1].end = self._next
            self._pieces[-1].warnings += warnings
        else:
            self._anchor(self._next)
            self._say([] if handed else warnings)

    def _find_header(self) -> None:
        if self._next.position is None and self._forerunner is not None:
            self._next = _Place(carried_over(self.path, self._forerunner), 0)
            self._anchor(self._next)
            self.mark = replace(self.mark, headless=self._next.position is not None)

    def _note(self, content: Fingerprint, *, has_rows: bool) -> None:
        content = max(self.mark.content, content, key=lambda one: one.size)
        self.mark = replace(self.mark, content=content, has_rows=has_rows or self.mark.has_rows)

    def _anchor(self, place: _Place) -> None:
        self.mark = replace(self.mark, anchor=place.position, anchor_rows=place.rows_above)

    def _say(self, warnings: list[str]) -> None:
        while warnings:
            self._warn(warnings.pop(0))


def _refuse_newest_first(path: Path, time_ms: Ints) -> None:
    """All rows but the first would come too late for the twin, and could not be given again."""
    if len(np.unique(time_ms)) >= _ROWS_THAT_SHOW_ORDER and share_backwards(time_ms) > 0.5:
        raise InputError(
            f"{path} has its newest rows first, and a followed file must grow at its end. Sort it "
            "oldest first, or read it once with `gatetwin replay` or `gatetwin ingest`."
        )


def describe_failure(path: Path, error: OSError) -> str:
    return f"{path} cannot be read: {error.strerror}. Check its disk and permissions."


def _edition(status: os.stat_result) -> tuple[int, ...]:
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns
