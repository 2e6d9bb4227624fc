"""A gate's readings from its logger files, in bounded memory."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain, islice
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from schemas.errors import InputError
from schemas.settings import GateSettings
from services.files.block import Conventions, Remarks, Warn, ignore
from services.files.converter import Converter, Learnt, Wanted
from services.files.merging import merge, start_ms
from services.files.sorting import is_unsorted, sort_rows
from services.files.table import EmptyFileError, Table, open_table
from twin.arrays import Floats
from twin.readings import Readings

if TYPE_CHECKING:
    from twin.gate import Twin

Progress = Callable[[float], None]


def read_readings(
    paths: Sequence[Path],
    settings: GateSettings,
    gauges: Sequence[str],
    *,
    load_ranges: Floats | None = None,
    warn: Warn,
    progress: Progress | None = None,
) -> Iterator[Readings]:
    """Oldest first, whatever the order of the files. Repeated and late rows are left in."""
    wanted = Wanted(settings, gauges, load_ranges)
    tables = open_tables(paths, settings, warn)
    sizes = [table.path.stat().st_size for table in tables]
    total, done = sum(sizes), np.zeros(len(tables))

    def advance(index: int, share: float) -> None:
        done[index] = share * sizes[index]
        if progress is not None:
            progress(float(done.sum()) / total)

    # The top of every file is checked before any reading is passed on.
    files = []
    for index, table in enumerate(tables):
        first = next(table_readings(replace(table, warn=ignore), wanted), None)
        batches = table_readings(table, wanted, partial(advance, index))
        if first is not None:
            files.append((start_ms(first), batches))
        else:
            next(batches, None)
            if len(tables) > 1:
                warn(f"{table.path} has a header but no readings.")
    if not files:
        named = ", ".join(str(table.path) for table in tables[:3])
        raise InputError(f"{named}: there is a header but no reading. Download the data again.")
    yield from merge(files)


def twin_readings(
    twin: "Twin", paths: Sequence[Path], warn: Warn, progress: Progress | None = None
) -> Iterator[Readings]:
    gauges, ranges = twin.surrogate.gauges, twin.surrogate.load_ranges
    return read_readings(
        paths, twin.settings, gauges, load_ranges=ranges, warn=warn, progress=progress
    )


def column_uses(
    paths: Sequence[Path],
    settings: GateSettings,
    gauges: Sequence[str],
    load_ranges: Floats,
    warn: Warn,
) -> dict[str, str]:
    """What each column stands for. Refuses the top of a file as `read_readings` would."""
    uses: dict[str, str] = {}
    for table in open_tables(paths, settings, ignore):
        converter = Converter(Wanted(settings, gauges, load_ranges), Learnt(), table.unheard_blocks)
        for block in islice(table.unheard_blocks(), 1):
            mapping = converter.mapping(replace(block, remarks=Remarks(table.path, warn)))
            converter.rows(block)
            uses |= {source.name: str(source) for source in mapping.sources}
    return uses


def open_tables(paths: Sequence[Path], settings: GateSettings, warn: Warn) -> list[Table]:
    """An empty file among others, as a logger leaves on a restart, is passed over."""
    tables: list[Table] = []
    for index, path in enumerate(paths):
        try:
            tables.append(open_table(path, Conventions.of(settings), warn=warn))
        except EmptyFileError:
            if not tables and index == len(paths) - 1:
                raise
            warn(f"{path} is empty.")
    return tables


def table_readings(
    table: Table, wanted: Wanted, progress: Progress | None = None
) -> Iterator[Readings]:
    """Batches of one file, none of them empty."""
    converter = Converter(wanted, Learnt(), table.unheard_blocks)
    remarks = Remarks(table.path, table.warn)
    to_utc = partial(converter.times_ms, remarks=remarks)
    blocks = table.blocks(progress, spread_over=4 + len(wanted.gauges))
    parts = (rows for rows in map(converter.rows, blocks) if len(rows.time_ms))
    if (first := next(parts, None)) is None:
        return
    if is_unsorted(first.time_ms):
        timed = sort_rows(chain([first], parts), to_utc)
    else:
        timed = ((to_utc(rows.time_ms, rows.in_utc), rows.values) for rows in chain([first], parts))
    for time_ms, values in timed:
        yield converter.readings(time_ms, values, remarks)
    remarks.close()
