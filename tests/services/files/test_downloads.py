"""Several downloads of one logger, and one that is still being written."""

import gzip
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import msgspec
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from schemas.settings import GateSettings
from services.files.growing import FilePosition, read_more
from services.files.merging import merge, start_ms
from tests.services.files.loggers import GAUGES, MOMENTS, assert_holds, ms, rows, text, toa5
from twin.readings import Readings


def test_one_download_fills_anothers_hole(logger):
    assert_holds(logger.read(toa5(rows()[10:30]), text(rows()[:10] + rows()[30:])))


@pytest.mark.parametrize("year", ["2090", "1990"])
@pytest.mark.parametrize("misdated", [[0], [5, 6, 7], [19], [20], [25]])
def test_misdated_rows_do_not_upset_the_order_of_files(logger, year, misdated):
    table = rows()
    for row in misdated:
        table[row][0] = year + table[row][0][4:]
    time_ms = logger.read(text(table[20:]), text(table[:20])).time_ms
    assert len(time_ms) == 40
    assert time_ms[np.isin(time_ms, ms(MOMENTS))].tolist() == ms(np.delete(MOMENTS, misdated))


def test_an_empty_download_among_others_is_passed_over(logger):
    assert_holds(logger.read("", text(), text().partition("\n")[0] + "\n"))
    assert len(logger.warnings) == 2


@given(
    st.lists(st.sets(st.integers(0, 200), min_size=1).map(sorted), min_size=1, max_size=5),
    st.integers(1, 30),
)
def test_merging_sorted_files_is_sorting(files, size):
    def batches(times):
        whole = Readings(np.array(times), np.zeros((len(times), 4)), np.zeros((len(times), 0)), ())
        return [whole[first : first + size] for first in range(0, len(times), size)]

    merged = merge((start_ms(parts[0]), parts) for parts in map(batches, files))
    assert Readings.concatenate(list(merged)).time_ms.tolist() == sorted(np.concatenate(files))


def drain(path, position, settings, **options):
    batches = []
    while True:
        found, reached = read_more(path, position, settings, GAUGES, warn=pytest.fail, **options)
        batches += found
        if reached.offset == (position.offset if position else 0):
            return batches, reached
        position = msgspec.json.decode(msgspec.json.encode(reached), type=FilePosition)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("bytes_at_a_time", [7, 61, 900])
def test_a_file_read_as_it_grows_gives_every_row_once(tmp_path, encoding, bytes_at_a_time):
    first = datetime(2024, 11, 3, 5, 30, tzinfo=UTC)
    moments = [first + timedelta(minutes=5 * row) for row in range(40)]
    table = rows(lambda at: f"{at.astimezone(ZoneInfo('America/Chicago')):%F %T}", moments)
    content, path = toa5(table).encode(encoding), tmp_path / "gate.dat"
    batches, position = [], None
    for size in range(bytes_at_a_time, len(content) + bytes_at_a_time, bytes_at_a_time):
        path.write_bytes(content[:size])
        found, position = drain(path, position, GateSettings(timezone="America/Chicago"))
        batches += found
    assert_holds(Readings.concatenate(batches), moments)


def test_a_packed_file_is_read_in_pieces(logger):
    (path,) = logger.write(gzip.compress(text().encode()))
    batches, _ = drain(path, None, GateSettings(), max_bytes=300, finished=True)
    assert len(batches) > 5
    assert_holds(Readings.concatenate(batches))
