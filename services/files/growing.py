"""Reads what has been added to a logger file since the last look."""

from collections.abc import Iterator, Sequence
from copy import deepcopy
from pathlib import Path

from msgspec import Struct, field
from msgspec.structs import replace

from schemas.settings import GateSettings
from services.files.block import Block, Conventions, Remarks, Warn, ignore
from services.files.converter import Converter, Learnt, Wanted
from services.files.table import is_parquet
from services.files.text import PIECE_BYTES, Cursor, TextFile
from twin.arrays import Floats
from twin.readings import Readings


class FilePosition(Struct, frozen=True, kw_only=True):
    """A place in a file, with all that is needed to go on from there."""

    # None at the top of a text file, and throughout a Parquet file.
    cursor: Cursor | None = None
    parquet_rows: int = 0
    learnt: Learnt = field(default_factory=Learnt)

    @property
    def offset(self) -> int:
        """Bytes of text read, after unpacking. For Parquet, rows."""
        return self.parquet_rows if self.cursor is None else self.cursor.offset


def read_more(
    path: Path,
    position: FilePosition | None,
    settings: GateSettings,
    gauges: Sequence[str],
    *,
    load_ranges: Floats | None = None,
    warn: Warn,
    max_bytes: int = PIECE_BYTES,
    finished: bool = False,
) -> tuple[list[Readings], FilePosition]:
    """About `max_bytes` more, in the file's order. At the end, the offset stays as it was.

    A last line without a line end is left for later, unless the file is `finished`.
    """
    position = position or FilePosition()
    conventions, remarks = Conventions.of(settings), Remarks(path, warn)

    def whole_file() -> Iterator[Block]:
        unheard = Remarks(path, ignore)
        for blocks, _ in _pieces(path, FilePosition(), conventions, unheard, PIECE_BYTES, finished):
            yield from blocks

    pieces = _pieces(path, position, conventions, remarks, max_bytes, finished)
    blocks, reached = next(pieces, ([], position))
    learnt = deepcopy(position.learnt)
    converter = Converter(Wanted(settings, gauges, load_ranges), learnt, whole_file)
    batches = []
    for rows in map(converter.rows, blocks):
        if len(rows.time_ms):
            time_ms = converter.times_ms(rows.time_ms, rows.in_utc, remarks)
            batches.append(converter.readings(time_ms, rows.values, remarks))
    remarks.close()
    return batches, FilePosition(
        cursor=reached.cursor, parquet_rows=reached.parquet_rows, learnt=learnt
    )


def at_top(position: FilePosition) -> FilePosition:
    """The top of a new file that goes on from this one, and may not repeat its header."""
    if position.cursor is None:
        return FilePosition()
    layout = replace(position.cursor.layout, first_line=1)
    cursor = Cursor(offset=0, layout=layout, reached=replace(position.cursor.reached, line=0))
    return FilePosition(cursor=cursor, learnt=position.learnt)


def _pieces(
    path: Path,
    position: FilePosition,
    conventions: Conventions,
    remarks: Remarks,
    size: int,
    finished: bool,
) -> Iterator[tuple[list[Block], FilePosition]]:
    if is_parquet(path):
        from services.files.parquet import parquet_blocks

        for block, _ in parquet_blocks(path, conventions, remarks, position.parquet_rows):
            if len(block):
                yield [block], FilePosition(parquet_rows=int(block.lines[-1]))
        return
    with TextFile(path, conventions, remarks) as file:
        if cursor := position.cursor or file.start(finished=finished):
            for blocks, reached in file.pieces(cursor, finished=finished, size=size):
                yield blocks, FilePosition(cursor=reached)
