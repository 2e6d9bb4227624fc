"""Opens a table of any supported format."""

import csv
import io
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from schemas.errors import InputError
from services.files.block import Block, Conventions, Header, Remarks, Warn, ignore
from services.files.bounds import check_count
from services.files.text import PIECE_BYTES, Cursor, TextFile
from services.files.workbook import read_sheets

_NO_CONVENTIONS = Conventions()
_HEADER_PIECE_BYTES = 1 << 14
_FREE_SPREAD = 16


class EmptyFileError(InputError):
    """A file without so much as a header."""


@dataclass(frozen=True)
class Table:
    """A table that can be read any number of times, in bounded memory."""

    path: Path
    # The first one. Later blocks may stand under another.
    header: Header
    conventions: Conventions
    warn: Warn
    # None for Parquet.
    top: Cursor | None

    @property
    def format(self) -> str:
        return "Parquet" if self.top is None else self.top.layout.format

    def blocks(
        self, progress: Callable[[float], None] | None = None, spread_over: int = 1
    ) -> Iterator[Block]:
        """Shorter ones if their few columns are to be `spread_over` far more."""
        remarks = Remarks(self.path, self.warn)
        size = min(PIECE_BYTES, PIECE_BYTES * _FREE_SPREAD * len(self.header.names) // spread_over)
        for block, share in self._blocks(remarks, size):
            if len(block):
                yield block
            if progress is not None:
                progress(share)
        remarks.close()

    def unheard_blocks(self) -> Iterator[Block]:
        return replace(self, warn=ignore).blocks()

    def _blocks(self, remarks: Remarks, size: int) -> Iterator[tuple[Block, float]]:
        if self.top is None:
            from services.files.parquet import parquet_blocks

            yield from parquet_blocks(self.path, self.conventions, remarks)
            return
        with TextFile(self.path, self.conventions, remarks) as file:
            for blocks, _ in file.pieces(self.top, finished=True, size=size):
                for block in blocks:
                    yield block, file.share_read()


def open_table(path: Path, conventions: Conventions = _NO_CONVENTIONS, *, warn: Warn) -> Table:
    path = Path(path)
    unheard = Remarks(path, ignore)
    if is_parquet(path):
        from services.files.parquet import parquet_blocks

        block, _ = next(parquet_blocks(path, conventions, unheard))
        return Table(path, block.header, conventions, warn, None)

    header = None
    with TextFile(path, conventions, unheard) as file:
        if top := file.start(finished=True):
            for blocks, cursor in file.pieces(top, finished=True, size=_HEADER_PIECE_BYTES):
                header = blocks[0].header if blocks else cursor.reached.header
                if blocks:
                    break
    if header is None:
        raise _empty(path)
    return Table(path, header, conventions, warn, top)


def read_texts(path: Path, most_bytes: int, remedy: str) -> dict[str, str]:
    """A whole file as delimited text: by the name of each sheet, or under no name.

    `open_table` tells rows from headers by their numbers and dates. This is for tables in which
    that fails, because most cells are words or because there is no header.
    """
    if is_parquet(path):
        table, text = open_table(path, warn=ignore), io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow(table.header.names)
        for block in table.blocks():
            writer.writerows(zip(*map(block.texts, range(len(block.columns))), strict=True))
            check_count(path, text.tell(), most_bytes, "bytes as text", remedy)
        return {"": text.getvalue()}
    with TextFile(path, _NO_CONVENTIONS, Remarks(path, ignore)) as file:
        if file.is_workbook:
            texts = {sheet.name: sheet.text.decode() for sheet in read_sheets(path)}
            check_count(path, sum(map(len, texts.values())), most_bytes, "bytes as text", remedy)
        else:
            texts = {"": file.whole_text(most_bytes, remedy)}
    if not any(map(str.strip, texts.values())):
        raise _empty(path)
    return texts


def _empty(path: Path) -> EmptyFileError:
    return EmptyFileError(f"{path} is empty. Export or download it again.")


def is_parquet(path: Path) -> bool:
    """Also the place where a path that cannot be read is refused."""
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name the files in it, as in {path / '*.dat'}.")
    if path.exists() and not path.is_file():
        raise InputError(f"{path} is not a regular file. Save the data to a file and name that.")
    try:
        with path.open("rb") as file:
            return file.read(4) == b"PAR1"
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check the path and its permissions.") from None
