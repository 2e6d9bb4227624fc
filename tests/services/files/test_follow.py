import gzip
import shutil
from datetime import UTC, datetime

import pyarrow.csv
import pyarrow.parquet
import pytest

from services.files import follow
from services.files.following.source import Source
from tests.services.files.followed import HEADER, Watch, age, append, line, lines, span, write


def test_a_file_that_grows_a_byte_at_a_time_gives_each_row_once_and_whole(log, pause):
    watch, rows = Watch(log), []
    for byte in (HEADER + lines(range(4))).replace(b"\n", b"\r\n"):
        append(log, bytes([byte]))
        if more := watch.drain():
            assert watch.readings.strain_ue[-1, 1] == more[-1] + 0.25
        rows += more
        pause(watch)
    assert (rows, watch.warnings[1:], watch.follower.problems) == (span(4), [], [])


def test_a_file_that_appears_late_is_reported_once_and_then_read(tmp_path):
    watch = Watch(tmp_path / "**" / "*.csv")
    assert watch.drain() == watch.drain() == []
    assert watch.warnings == watch.follower.problems
    assert "No file matches" in watch.warnings[0]

    log = tmp_path / "2024" / "march" / "gate.csv"
    log.parent.mkdir(parents=True)
    write(log, range(5))
    assert watch.drain() == span(5)
    assert (watch.follower.problems, watch.follower.files) == ([], [log])


def test_a_folder_is_named_as_such(tmp_path):
    watch = Watch(tmp_path)
    assert watch.drain() == []
    assert "is a folder" in watch.follower.problems[0]


def test_a_file_counts_once_under_several_patterns_and_names(tmp_path):
    log = tmp_path / "gate[1].csv"
    write(log, range(5))
    assert Watch(log).drain() == span(5)
    (tmp_path / "latest.csv").symlink_to(log)
    assert Watch(log, tmp_path / "*.csv").drain() == span(5)


def rename(log, to):
    log.rename(to)


def copy_and_empty(log, to):
    shutil.copyfile(log, to)
    log.write_bytes(b"")


def pack(log, to):
    to.write_bytes(gzip.compress(log.read_bytes()))
    log.unlink()


@pytest.mark.parametrize("pattern", ["gate.csv", "*"])
@pytest.mark.parametrize("rotate", [rename, copy_and_empty, pack])
def test_the_rest_of_a_rotated_file_comes_before_the_new_file(log, pause, rotate, pattern):
    watch = Watch(log.with_name(pattern))
    write(log, range(10))
    assert watch.drain() == span(10)
    append(log, lines(range(10, 15)))
    rotate(log, log.with_name("old"))
    # Longer than the old file, so that its size does not give it away.
    write(log, range(15, 50))
    pause(watch)
    assert watch.drain() == span(10, 50)
    pause(watch)
    assert (watch.drain(), watch.warnings) == ([], [])


def test_a_renamed_file_is_followed_while_the_logger_still_writes_to_it(log, pause):
    watch, old = Watch(log), log.with_name("gate.csv.1")
    write(log, range(3))
    watch.drain()
    log.rename(old)
    write(log, [])
    assert watch.drain() == []
    pause(watch)
    append(old, lines(range(3, 6)))
    append(log, lines(range(6, 9)))
    assert watch.drain() == span(3, 9)


def test_files_that_were_rotated_away_unseen_are_found_and_no_others(log):
    watch = Watch(log)
    write(log, range(5))
    watch.drain()
    append(log, lines([5]))
    log.rename(log.with_name("gate.csv.3"))
    write(log.with_name("gate.csv.2"), range(6, 10))
    pack(log.with_name("gate.csv.2"), log.with_name("gate.csv.2.gz"))
    write(log.with_name("gate.csv.1"), range(10, 15))
    write(log, range(15, 20))
    for stranger in ["gate2.csv.1", "gate-upper.csv", "gate.csv.4"]:
        write(log.with_name(stranger), range(100, 105))
    age(log.with_name("gate.csv.4"), 3_600)
    watch.restart()
    assert watch.drain() == span(5, 20)


def test_a_file_that_showed_only_its_header_is_followed_through_a_rename(log):
    watch = Watch(log)
    write(log, [])
    write(log.with_name("another-gate.csv"), range(100, 105))
    assert watch.drain() == []
    append(log, lines(range(3)))
    log.rename(log.with_name("gate.csv.1"))
    write(log, range(3, 6))
    assert watch.drain() == span(6)


@pytest.mark.parametrize("rotate", [rename, copy_and_empty])
def test_a_new_file_without_a_header_has_that_of_the_old(log, pause, rotate):
    watch = Watch(log)
    log.write_bytes(b"A title\n" + HEADER + lines(range(5)))
    watch.drain()
    for first in (5, 10):
        rotate(log, log.with_name(f"gate.csv.{first}"))
        assert watch.drain() == []
        pause(watch)
        append(log, lines(range(first, first + 2)))
        assert watch.drain() == span(first, first + 2)
        pause(watch)
        append(log, lines(range(first + 2, first + 5)))
        assert watch.drain() == span(first + 2, first + 5)


def test_a_new_file_may_have_other_columns(log):
    watch = Watch(log)
    write(log, range(5))
    watch.drain()
    log.write_bytes(HEADER.replace(b"row,S02", b"S02,row") + line(12))
    watch.drain()
    assert watch.readings.strain_ue.tolist() == [[5.25, 12.5]]


def test_rotation_in_the_middle_of_a_read_loses_nothing(log, monkeypatch):
    read_more = follow.read_more

    def rotating(path, position, **options):
        if position is not None and not log.with_name("old").exists():
            log.rename(log.with_name("old"))
            write(log, range(20, 60))
        return read_more(path, position, **options)

    monkeypatch.setattr(follow, "read_more", rotating)
    watch = Watch(log)
    write(log, range(10))
    rows = watch.poll()
    append(log, lines(range(10, 20)))
    assert rows + watch.drain() + watch.drain() == span(60)


@pytest.mark.parametrize("pattern", ["gate.csv", "gate.csv*"])
def test_rotation_between_finding_a_file_and_opening_it_loses_nothing(log, monkeypatch, pattern):
    load = Source.load

    def rotating(source, max_bytes):
        if not log.with_name("gate.csv.1").exists():
            log.rename(log.with_name("gate.csv.1"))
            write(log, range(10, 20))
        load(source, max_bytes)

    monkeypatch.setattr(Source, "load", rotating)
    write(log, range(10))
    assert Watch(log.with_name(pattern)).drain() == span(20)


def test_of_a_longer_download_only_the_new_rows_are_read(tmp_path, log, pause):
    watch = Watch(tmp_path / "*.csv")
    write(log, range(10))
    watch.drain()
    log.unlink()
    assert watch.drain() == []
    write(log, range(15))
    pause(watch)
    assert watch.drain() == span(10, 15)
    write(tmp_path / "gate (1).csv", range(20))
    pause(watch)
    assert watch.drain() == span(15, 20)


def test_a_file_that_is_overwritten_before_its_end_was_read_is_reported(log):
    watch = Watch(log, piece_bytes=4_000)
    write(log, range(5_000))
    assert len(watch.poll()) < 5_000
    assert watch.follower.behind
    write(log, range(5_000, 5_010))
    assert watch.drain() == span(5_000, 5_010)
    assert "before it was read to its end" in watch.warnings[0]


def test_a_last_line_without_its_end_waits_for_the_next_file(tmp_path, log, pause):
    watch = Watch(tmp_path / "*.csv")
    log.write_bytes(HEADER + lines(range(5)).rstrip())
    assert watch.drain() == span(4)
    pause(watch)
    write(tmp_path / "later.csv", range(5, 8))
    assert watch.drain() == span(4, 8)
    pause(watch)
    append(log, b"\n" + line(8))
    assert watch.drain() == [8]


def test_a_line_that_was_given_up_on_is_read_if_it_is_completed(tmp_path, log, pause):
    watch = Watch(tmp_path / "*.csv")
    log.write_bytes(HEADER + lines(range(4)) + line(4)[:30])
    write(tmp_path / "later.csv", range(5, 8))
    assert watch.drain() == [0, 1, 2, 3, 5, 6, 7]
    assert "gate.csv, line 6" in watch.warnings[0]
    pause(watch)
    append(log, line(4)[30:])
    assert watch.drain() == [4]


def test_files_of_one_row_without_a_line_end_are_read(tmp_path):
    for row in range(3):
        (tmp_path / f"{row}.csv").write_bytes(HEADER + line(row).rstrip())
        age(tmp_path / f"{row}.csv", 10 - row)
    assert Watch(tmp_path / "*.csv").drain() == [0, 1]


@pytest.mark.parametrize("restarting", [False, True])
def test_files_are_merged_by_time_whatever_their_names_and_formats(tmp_path, restarting):
    write(tmp_path / "a.csv", range(6_000, 9_000))
    write(tmp_path / "b.csv", range(1, 6_000, 3))
    write(tmp_path / "c", range(2, 6_000, 3))
    pack(tmp_path / "c", tmp_path / "c.csv.gz")
    write(tmp_path / "d", range(0, 6_000, 3))
    pyarrow.parquet.write_table(pyarrow.csv.read_csv(tmp_path / "d"), tmp_path / "d.parquet")
    watch = Watch(tmp_path / "*.*", piece_bytes=40_000)
    assert watch.drain(restarting=restarting) == span(9_000)
    assert watch.warnings == []


@pytest.mark.parametrize("year", [1970, 2090])
@pytest.mark.parametrize("stray", range(20, 100, 7))
def test_a_wrongly_dated_row_does_not_change_the_order_of_the_others(tmp_path, year, stray):
    for name, first in [("b.csv", 0), ("a.csv", 100), ("c.csv", 200)]:
        rows = [line(row) for row in range(first, first + 100)]
        rows.insert(stray, line(-1, datetime(year, 1, 1, tzinfo=UTC)))
        (tmp_path / name).write_bytes(HEADER + b"".join(rows))
    rows = Watch(tmp_path / "*.csv", piece_bytes=12_000).drain()
    assert [row for row in rows if row >= 0] == span(300)
    assert rows.count(-1) == 3


def test_an_older_file_that_arrives_late_is_still_given(tmp_path):
    watch = Watch(tmp_path / "*.csv")
    write(tmp_path / "new.csv", range(10, 20))
    watch.drain()
    write(tmp_path / "old.csv", range(10))
    assert watch.drain() == span(10)


def test_a_packed_file_that_is_still_being_copied_is_read_to_its_end(log, pause):
    packed = gzip.compress(HEADER + lines(range(3_000)))
    watch = Watch(log)
    log.write_bytes(packed[: len(packed) // 2])
    rows = watch.drain()
    pause(watch)
    append(log, packed[len(packed) // 2 :])
    assert rows + watch.drain() == span(3_000)


def test_a_bad_file_is_reported_once_holds_up_no_other_and_is_read_when_mended(tmp_path, log):
    watch = Watch(tmp_path / "*.csv")
    log.write_bytes(HEADER.replace(b"upstream_m", b"upstraem_m") + lines(range(5, 10)))
    write(tmp_path / "good.csv", range(5))
    assert watch.drain() + watch.drain() == span(5)
    assert watch.warnings == watch.follower.problems
    assert "upstraem_m" in watch.warnings[0]
    write(log, range(5, 10))
    assert (watch.drain(), watch.follower.problems) == (span(5, 10), [])


def test_a_failing_disk_is_reported_and_tried_again(log, monkeypatch):
    read_more, failures = follow.read_more, [OSError(5, "Input/output error")]

    def failing(*arguments, **options):
        if failures:
            raise failures.pop()
        return read_more(*arguments, **options)

    monkeypatch.setattr(follow, "read_more", failing)
    watch = Watch(log)
    write(log, range(5))
    assert watch.poll() == []
    assert "Input/output error" in watch.follower.problems[0]
    assert (watch.poll(), watch.follower.problems) == (span(5), [])
