import os
import shutil
import tracemalloc
import zlib

import msgspec
import numpy as np
import pytest

from schemas.settings import GateSettings
from services.files import follow
from services.files.readings import read_readings
from services.settings import load_settings
from tests.services.files.followed import Watch, age, append, line, span, write
from twin.readings import Readings


def test_a_folder_that_is_away_for_a_while_is_not_read_again(tmp_path):
    share = tmp_path / "share"
    share.mkdir()
    for day in range(40):
        write(share / f"{day}.csv", range(3 * day, 3 * day + 3))
    watch = Watch(share / "*.csv")
    assert watch.drain() == span(120)
    share.rename(tmp_path / "away")
    assert watch.drain() == []
    (tmp_path / "away").rename(share)
    assert watch.drain() == []


def test_the_position_of_many_files_is_small_and_any_of_them_may_grow(tmp_path):
    for day in range(100):
        write(tmp_path / f"{day}.csv", range(3 * day, 3 * day + 3))
        age(tmp_path / f"{day}.csv", 100 - day)
    watch = Watch(tmp_path / "*.csv")
    assert watch.drain() == span(300)
    assert len(watch.position) < 100 * 60
    watch.restart()
    append(tmp_path / "0.csv", line(300))
    assert watch.drain() == [300]


def test_the_position_holds_when_the_folder_is_copied_elsewhere(tmp_path):
    (tmp_path / "a").mkdir()
    write(tmp_path / "a" / os.fsdecode(b"caf\xe9.csv"), range(5))
    watch = Watch(tmp_path / "a" / "*.csv")
    watch.drain()
    append(tmp_path / "a" / os.fsdecode(b"caf\xe9.csv"), line(5))
    shutil.copytree(tmp_path / "a", tmp_path / "b")
    watch.patterns = [tmp_path / "b" / "*.csv"]
    watch.restart()
    assert watch.drain() == [5]


@pytest.mark.parametrize(
    "position",
    [b"", b"damaged", zlib.compress(msgspec.msgpack.encode({"version": 2, "marks": []}))],
)
def test_an_unknown_position_is_reported_and_the_files_are_read_from_the_top(log, position):
    write(log, range(5))
    watch = Watch(log)
    watch.position = position
    watch.restart()
    assert watch.drain() == span(5)
    assert "another version" in watch.warnings[0]


def test_memory_does_not_grow_with_the_history(tmp_path):
    def peak_bytes(files):
        folder = tmp_path / str(files)
        folder.mkdir()
        for n in range(files):
            write(folder / f"{n}.csv", range(n * 5_000 * files, (n + 1) * 5_000 * files))
        watch, rows = Watch(folder / "*.csv", piece_bytes=100_000), 0
        tracemalloc.start()
        try:
            while more := watch.poll():
                rows += len(more)
            assert rows == 5_000 * files**2
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak_bytes(4) < 1.5 * peak_bytes(2)


def test_the_repeated_hour_of_autumn_is_kept_apart_across_restarts(log):
    clock = ["00:40", "01:00", "01:20", "01:40", "01:00", "01:20", "01:40", "02:00"]
    watch, time_ms = Watch(log, settings=GateSettings(timezone="America/Chicago")), []
    write(log, [])
    for row, time in enumerate(clock):
        append(log, f"2024-11-03 {time}:00".encode() + line(row)[20:])
        assert watch.drain() == [row]
        time_ms += watch.readings.time_ms.tolist()
        watch.restart()
    assert np.diff(time_ms).tolist() == [20 * 60_000] * 7


def test_a_logger_file_that_is_followed_reads_as_it_does_whole(shared_data, tmp_path):
    source, log = shared_data / "gate" / "field-1.dat", tmp_path / "field.dat"
    settings = load_settings(shared_data / "gate" / "gatetwin.toml").gates["field-1"]
    gauges, content, parts = tuple(settings.columns)[4:], source.read_bytes(), []
    position = None
    for first in range(0, len(content), 700_001):
        append(log, content[first : first + 700_001])
        follower = follow.Follower([log], settings, gauges, position, load_ranges=None, warn=print)
        while batch := follower.poll():
            parts, position = [*parts, batch.readings], batch.position
    whole = Readings.concatenate(list(read_readings([source], settings, gauges, warn=print)))
    for name in ("time_ms", "loads", "strain_ue"):
        np.testing.assert_array_equal(
            getattr(Readings.concatenate(parts), name), getattr(whole, name)
        )


def test_a_file_with_its_newest_rows_first_is_left_until_it_is_sorted(log):
    watch = Watch(log)
    write(log, reversed(range(10)))
    assert watch.drain() == []
    assert "newest rows first" in watch.follower.problems[0]
    write(log, range(10))
    assert watch.drain() == span(10)
