"""Parquet files as blocks of rows."""

import subprocess
import sys
from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from schemas.errors import InputError
from schemas.limits import MAX_CELLS, MAX_NAME_CHARACTERS, MAX_NESTING
from services.files.block import Block, Conventions, Header, Remarks
from services.files.bounds import check_count, check_names, check_packing, check_width

_ROWS_IN_A_BLOCK = 8_192
_CELLS_IN_A_BLOCK = 1 << 20
_BUFFER_BYTES = 1 << 16
_TEXTS = (pa.string(), pa.large_string(), pa.binary(), pa.large_binary())
_COUNT_VALUES = """
import sys, pyarrow.parquet
metadata = pyarrow.parquet.read_metadata(sys.argv[1])
for group in map(metadata.row_group, range(metadata.num_row_groups)):
    print(sum(max(group.column(at).num_values, 0) for at in range(group.num_columns)))
"""
_AS_CSV = "If the file is sound, export it as CSV."


def parquet_blocks(
    path: Path, conventions: Conventions, remarks: Remarks, first_row: int = 0
) -> Iterator[tuple[Block, float]]:
    """Each block with the share of the file that has been read. An empty file has one."""
    try:
        with _open(path) as file:
            total, done = file.metadata.num_rows, 0
            rows = _rows_in_a_block(path, file.metadata)
            batches = file.iter_batches(rows, use_threads=False)
            empty = [pa.RecordBatch.from_pylist([], file.schema_arrow)]
            for batch in batches if total else empty:
                done += len(batch)
                if done > first_row or not total:
                    batch = batch[max(first_row - done + len(batch), 0) :]
                    batch.validate(full=True)
                    header, columns = _flat_columns(path, batch)
                    lines = np.arange(done - len(batch), done) + 1
                    block = Block(header, columns, lines, conventions, remarks, "row")
                    yield block, done / max(total, 1)
            if total and not done:
                raise OSError("its rows are missing")
    except (pa.ArrowException, OSError, UnicodeDecodeError) as error:
        cause = " ".join(str(error).split())[:200]
        raise InputError(
            f"{path} is a damaged or unfinished Parquet file ({cause}). Write it again."
        ) from None


def _open(path: Path) -> pq.ParquetFile:
    """Texts come as dictionaries, since one long text may stand for every row."""
    metadata = pq.read_metadata(path)
    check_width(path, metadata.num_columns)
    leaves = [metadata.schema.column(index) for index in range(metadata.num_columns)]
    return pq.ParquetFile(
        path,
        metadata=metadata,
        read_dictionary=[leaf.path for leaf in leaves if leaf.physical_type == "BYTE_ARRAY"],
        buffer_size=_BUFFER_BYTES,
        pre_buffer=False,
    )


def _rows_in_a_block(path: Path, metadata: pq.FileMetaData) -> int:
    """Also refuses a file that claims far more than it can hold."""
    leaves = [metadata.schema.column(index) for index in range(metadata.num_columns)]
    groups = [metadata.row_group(index) for index in range(metadata.num_row_groups)]
    status = path.stat()
    if any(leaf.max_repetition_level for leaf in leaves):
        counts = _values_in_groups(path, (status.st_ino, status.st_size, status.st_mtime_ns))
    else:
        counts = [group.num_rows * len(leaves) for group in groups]
    sizes = [max(leaf.length or 0, 8) for leaf in leaves]
    unpacked_bytes, widest = 0, 1
    for group, values in zip(groups, counts, strict=False):
        unpacked_bytes += max(group.total_byte_size, group.num_rows * sum(sizes), 8 * values, 0)
        widest = max(widest, values // max(group.num_rows, 1))
    check_width(path, widest)
    check_packing(path, unpacked_bytes, status.st_size, _AS_CSV)
    return min(_ROWS_IN_A_BLOCK, _CELLS_IN_A_BLOCK // widest)


@lru_cache(maxsize=64)
def _values_in_groups(path: Path, edition: tuple[int, ...]) -> list[int]:
    """Asked in another process, since Arrow aborts if a column's metadata are damaged."""
    command = [sys.executable, "-P", "-c", _COUNT_VALUES, str(path)]
    done = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, check=False)
    if done.returncode:
        raise OSError("the sizes of its lists cannot be read")
    return [int(count) for count in done.stdout.split()]


def _flat_columns(path: Path, batch: pa.RecordBatch) -> tuple[Header, list[pa.Array]]:
    names, units, columns = [], [], []
    for field, cells in zip(batch.schema, batch.columns, strict=True):
        notes = field.metadata or {}
        unit = (notes.get(b"unit") or notes.get(b"units") or b"").decode(errors="replace")
        for name, part in _flatten(path, field.name.strip(), cells, 0):
            names.append(name)
            units.append(unit[:MAX_NAME_CHARACTERS])
            columns.append(part)
            check_width(path, len(columns))
            check_count(path, len(columns) * len(batch), MAX_CELLS, "cells in a block", _AS_CSV)
    if not columns:
        raise OSError("it has no columns")
    check_names(path, names)
    return Header(tuple(names), tuple(units)), columns


def _flatten(path: Path, name: str, cells: pa.Array, depth: int) -> Iterator[tuple[str, pa.Array]]:
    """A record's fields go by their own names, and an array's as a logger has them: Strain(1)."""
    check_count(path, depth, MAX_NESTING, "levels of nesting", _AS_CSV)
    kind = cells.type
    if pa.types.is_dictionary(kind):
        if len(cells.dictionary) and cells.dictionary.type in _TEXTS:
            size = pc.sum(pc.binary_length(cells.dictionary).take(cells.indices)).as_py() or 0
            check_packing(path, size, path.stat().st_size, _AS_CSV)
        yield from _flatten(path, name, cells.dictionary_decode(), depth)
    elif pa.types.is_struct(kind):
        for field, part in zip(kind, cells.flatten(), strict=True):
            yield from _flatten(path, field.name, part, depth + 1)
    elif (
        pa.types.is_list(kind) or pa.types.is_large_list(kind) or pa.types.is_fixed_size_list(kind)
    ):
        lengths = pc.list_value_length(cells).fill_null(0).to_numpy()
        starts, items = np.cumsum(lengths) - lengths, cells.flatten()
        check_width(path, lengths.max(initial=0))
        for index in range(lengths.max(initial=0)):
            part = items.take(pa.array(starts + index, mask=lengths <= index))
            yield from _flatten(path, f"{name}({index + 1})", part, depth + 1)
    elif pa.types.is_large_string(kind):
        yield name, cells.cast(pa.string())
    else:
        yield name, cells
