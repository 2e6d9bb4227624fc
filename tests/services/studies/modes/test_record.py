import gzip

import numpy as np
import pytest

from schemas.errors import InputError
from services.studies.modes.record import read_record

SAMPLES = np.random.default_rng(0).standard_normal((300, 2)).round(4)
PLAIN = [f"{a},{b}" for a, b in SAMPLES]
TIMED = [f"{at / 50:.2f},{row}" for at, row in enumerate(PLAIN)]
NUMBERED = ["column 1", "column 2"]


@pytest.fixture
def read(tmp_path):
    def run(lines, rate_hz=50, wanted=()):
        (path := tmp_path / "record.csv").write_text("\n".join(lines) + "\n")
        warnings = []
        return read_record(path, rate_hz, wanted, warnings.append), " ".join(warnings)

    return run


@pytest.mark.parametrize(
    ("lines", "channels"),
    [
        (PLAIN, NUMBERED),
        (["top,mid", *PLAIN], ["top", "mid"]),
        (["# top,mid", *PLAIN], ["top", "mid"]),
        (["0,1", *PLAIN], ["0", "1"]),
        (["Frame test 3", "", "time,top,mid", "s,g,g", *TIMED], ["top", "mid"]),
        (TIMED, ["column 2", "column 3"]),
        (["t,top,mid", *TIMED[::-1]], ["top", "mid"]),
        (["top;mid", *(row.replace(",", ";").replace(".", ",") for row in PLAIN)], ["top", "mid"]),
        ([f"  {a:.4e}  {b:.4e}" for a, b in SAMPLES], NUMBERED),
        ([",".join(map(str, channel)) for channel in SAMPLES.T], NUMBERED),
        ([f"2024-05-01 10:00:{at / 50:05.2f},{row}" for at, row in enumerate(PLAIN)], None),
    ],
)
def test_each_layout_gives_the_same_samples(read, lines, channels):
    record, _ = read(lines)
    assert record.samples.tolist() == SAMPLES.tolist()
    assert record.channels == (channels or ["column 2", "column 3"])


def test_one_column_with_decimal_commas_is_one_channel(read):
    record, _ = read([str(a).replace(".", ",") for a, _ in SAMPLES])
    assert record.samples.tolist() == SAMPLES[:, :1].tolist()


def test_an_array_and_a_packed_file_are_read(tmp_path):
    np.save(tmp_path / "a.npy", SAMPLES.T)
    (tmp_path / "a.csv.gz").write_bytes(gzip.compress("\n".join(PLAIN).encode()))
    for name in ("a.npy", "a.csv.gz"):
        assert read_record(tmp_path / name, 50, (), print).samples.tolist() == SAMPLES.tolist()


def test_times_give_the_rate_and_question_a_wrong_one(read):
    record, warnings = read(["time_s,top,mid", *TIMED], None)
    assert (record.rate_hz, warnings) == (50, "")
    record, warnings = read(["time_s,top,mid", *TIMED], 100)
    assert record.rate_hz == 100
    assert "which is 50 Hz. --rate 100 is used" in warnings


def test_lost_and_unreadable_rows_keep_their_places(read):
    record, warnings = read(
        ["time_s,top,mid", *TIMED[:100], *TIMED[110:200], "4.00,x,1", *TIMED[201:]]
    )
    assert np.flatnonzero(np.isnan(record.samples[:, 0])).tolist() == [*range(100, 110), 200]
    assert record.samples[201:].tolist() == SAMPLES[201:].tolist()
    assert "skips 10 samples" in warnings
    assert 'line 192: "x" is not a number' in warnings


def test_an_empty_line_in_a_lone_channel_keeps_its_place(read):
    lines = [str(a) for a, _ in SAMPLES]
    record, warnings = read([*lines[:100], "", *lines[101:]])
    assert np.flatnonzero(np.isnan(record.samples[:, 0])).tolist() == [100]
    assert "line 101 is empty" in warnings


def test_faults_of_a_channel_are_named(read):
    rows = [f"{-9999 if at == 7 else a},{np.clip(b, -1, 1)},0" for at, (a, b) in enumerate(SAMPLES)]
    record, warnings = read(["a,b,c", *rows])
    assert np.isnan(record.samples[7, 0])
    for part in ("a: sample 8 is -9999", "b is clipped", "c is constant"):
        assert part in warnings


def test_an_empty_column_is_a_dead_channel_unless_it_is_a_margin(read):
    record, warnings = read([f",{a},,{b}," for a, b in SAMPLES])
    assert record.channels == ["column 2", "column 3", "column 4"]
    assert "column 3 is constant or mostly missing" in warnings


def test_channels_are_chosen_by_name_or_number(read):
    record, _ = read(["time_s,top,mid", *TIMED], wanted=["MID", "2"])
    assert record.samples.tolist() == SAMPLES[:, ::-1].tolist()


@pytest.mark.parametrize(
    ("lines", "options", "message"),
    [
        ([""], {}, "is empty"),
        (["a,b", "c,d"], {}, "no rows of numbers"),
        (PLAIN[:50], {}, "has 50 rows of samples"),
        (["1,2"] * 300, {}, "no column holds a vibration"),
        (PLAIN, {"rate_hz": None}, "no column of times"),
        (TIMED, {"rate_hz": None}, "names no unit"),
        (["top,mid", *PLAIN], {"wanted": ["topp"]}, 'Is "top" meant'),
        ([*PLAIN, *["1,2,3"] * 60], {}, "line 301 has 3 cells where most rows have 2"),
    ],
)
def test_what_cannot_be_used_is_refused_with_its_cause(read, lines, options, message):
    with pytest.raises(InputError, match=message):
        read(lines, **options)
