"""Parquet files as blocks of rows."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from schemas.errors import InputError
from services.files.block import Block, Conventions, Header, Remarks

_ROWS_IN_A_BLOCK = 8_192
_BUFFER_BYTES = 1 << 16


def parquet_blocks(
    path: Path, conventions: Conventions, remarks: Remarks, first_row: int = 0
) -> Iterator[tuple[Block, float]]:
    """Each block with the share of the file that has been read. An empty file has one."""
    try:
        with pq.ParquetFile(path, buffer_size=_BUFFER_BYTES, pre_buffer=False) as file:
            total, done = file.metadata.num_rows, 0
            batches = file.iter_batches(_ROWS_IN_A_BLOCK, use_threads=False)
            for batch in batches if total else [pa.RecordBatch.from_pylist([], file.schema_arrow)]:
                done += len(batch)
                if done > first_row or not total:
                    batch = batch[max(first_row - done + len(batch), 0) :]
                    names, units, columns = zip(*_flat_columns(batch), strict=True)
                    rows = np.arange(done - len(batch), done) + 1
                    block = Block(Header(names, units), columns, rows, conventions, remarks, "row")
                    yield block, done / max(total, 1)
    except (pa.ArrowException, OSError) as error:
        raise InputError(
            f"{path} is a damaged or unfinished Parquet file ({error}). Write it again."
        ) from None


def _flat_columns(batch: pa.RecordBatch) -> Iterator[tuple[str, str, pa.Array]]:
    for field, cells in zip(batch.schema, batch.columns, strict=True):
        notes = field.metadata or {}
        unit = (notes.get(b"unit") or notes.get(b"units") or b"").decode(errors="replace")
        for name, part in _flatten(field.name.strip(), cells):
            yield name, unit, part


def _flatten(name: str, cells: pa.Array) -> Iterator[tuple[str, pa.Array]]:
    """A record's fields go by their own names, and an array's as a logger has them: Strain(1)."""
    kind = cells.type
    if pa.types.is_dictionary(kind):
        yield from _flatten(name, cells.dictionary_decode())
    elif pa.types.is_struct(kind):
        for field, part in zip(kind, cells.flatten(), strict=True):
            yield from _flatten(field.name, part)
    elif (
        pa.types.is_list(kind) or pa.types.is_large_list(kind) or pa.types.is_fixed_size_list(kind)
    ):
        lengths = pc.list_value_length(cells).fill_null(0).to_numpy()
        starts, items = np.cumsum(lengths) - lengths, cells.flatten()
        for index in range(lengths.max(initial=0)):
            yield (
                f"{name}({index + 1})",
                items.take(pa.array(starts + index, mask=lengths <= index)),
            )
    elif pa.types.is_large_string(kind):
        yield name, cells.cast(pa.string())
    else:
        yield name, cells
