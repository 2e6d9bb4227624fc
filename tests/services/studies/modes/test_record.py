import gzip

import numpy as np
import pytest

from schemas.errors import InputError
from services.studies.modes.record import read_record

SAMPLES = np.random.default_rng(0).standard_normal((300, 2)).round(4)
PLAIN = [f"{a},{b}" for a, b in SAMPLES]
TIMED = [f"{at / 50:.2f},{row}" for at, row in enumerate(PLAIN)]
NUMBERED = ["column 1", "column 2"]


def stacked(*sensors):
    return ["time_s,sensor,value"] + [
        f"{at / 50:.2f},{sensor},{value}"
        for at, row in enumerate(SAMPLES)
        for sensor, value in zip(sensors, row, strict=True)
    ]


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


@pytest.mark.parametrize("rate_hz", [952, None])
def test_whole_milliseconds_that_skip_in_a_beat_lose_no_rows(read, rate_hz):
    rows = [f"{at * 1000 // 952},{row}" for at, row in enumerate(PLAIN * 4)]
    record, warnings = read(["time_ms,top,mid", *rows], rate_hz)
    assert (len(record.samples), warnings) == (1200, "")
    assert record.rate_hz == pytest.approx(952, rel=1e-3)


def test_rows_lost_in_a_beat_are_gaps_if_the_rate_says_so(read):
    rows = [f"{at},{row}" for at, row in enumerate(PLAIN) if at % 20 != 9]
    record, _ = read(["time_ms,top,mid", *rows], 1000)
    assert np.flatnonzero(np.isnan(record.samples[:, 0])).tolist() == [*range(9, 300, 20)]


def test_a_rate_that_changes_is_not_averaged(read):
    rows = [f"{at / 50 + max(at - 150, 0) / 200:.3f},{row}" for at, row in enumerate(PLAIN)]
    with pytest.raises(InputError, match="uneven"):
        read(["time_s,top,mid", *rows], None)
    assert "steps unevenly" in read(["time_s,top,mid", *rows])[1]


def test_rows_written_twice_are_read_once(read):
    rows = [row for at, row in enumerate(TIMED) for _ in range(1 + (at % 50 == 0))]
    record, warnings = read(["time_s,top,mid", *rows], None)
    assert (record.rate_hz, record.samples.tolist()) == (50, SAMPLES.tolist())
    assert "6 row(s) repeat" in warnings


@pytest.mark.parametrize(
    ("stamp", "rate_hz"),
    [
        (
            lambda at: f"2024-05-0{1 + (22 + at // 60) // 24} {(22 + at // 60) % 24}:{at % 60:02}",
            1 / 60,
        ),
        (lambda at: f"{(59 + at // 120) % 60:02}:{at / 2 % 60:04.1f}", 2),
    ],
)
def test_a_clock_of_two_parts_counts_minutes_only_after_a_date(read, stamp, rate_hz):
    rows = [f"{stamp(at)},{row}" for at, row in enumerate(PLAIN)]
    record, warnings = read(["time,top,mid", *rows], None)
    assert (record.rate_hz, warnings) == (pytest.approx(rate_hz), "")


@pytest.mark.parametrize("dated", [False, True])
def test_counts_with_points_between_thousands_are_whole(read, dated):
    counts = (900 * SAMPLES).astype(int)
    rows = [
        f"01.05.2024 10:{at // 60:02}:{at % 60:02};" * dated + f"{a:,};{b:,}".replace(",", ".")
        for at, (a, b) in enumerate(counts)
    ]
    assert read(rows, 1)[0].samples.tolist() == counts.tolist()


def test_a_fault_code_of_any_value_is_a_gap(read):
    record, warnings = read([*PLAIN[:7], "32767,-999", *PLAIN[8:]])
    assert np.argwhere(np.isnan(record.samples)).tolist() == [[7, 0], [7, 1]]
    assert "sample 8 is 32767" in warnings


def test_an_empty_row_is_a_gap_only_if_the_times_leave_room_for_it(read):
    record, _ = read(["time_s,top,mid", *TIMED[:100], ",,", *TIMED[100:200], ",,", *TIMED[201:]])
    assert np.flatnonzero(np.isnan(record.samples[:, 0])).tolist() == [200]
    assert len(record.samples) == 300


def test_a_spreadsheets_error_in_the_first_column_is_no_comment(read):
    record, _ = read([*PLAIN[:100], "#DIV/0!,1", "# paused", *PLAIN[101:]])
    assert np.argwhere(np.isnan(record.samples)).tolist() == [[100, 0]]
    assert len(record.samples) == 300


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


def test_held_samples_are_warned_of_but_a_coarse_converter_is_not(read):
    assert "repeats its last value in 50%" in read(np.repeat(PLAIN, 2))[1]
    assert "repeats" not in read([f"{level:.0f}" for level in 9 * np.sin(np.arange(900) / 20)])[1]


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
        (["Time (10 ms),top,mid", *TIMED], {"rate_hz": None}, "names no unit"),
        (["Time (1/100 s),top,mid", *TIMED], {"rate_hz": None}, "names no unit"),
        (stacked("top", "mid"), {}, "sensor names 2 sensors in turn"),
        (stacked(11, 12), {}, "sensor names 2 sensors in turn"),
        (["top,mid", *PLAIN], {"wanted": ["topp"]}, 'Is "top" meant'),
        ([*PLAIN, *["1,2,3"] * 60], {}, "line 301 has 3 cells where most rows have 2"),
    ],
)
def test_what_cannot_be_used_is_refused_with_its_cause(read, lines, options, message):
    with pytest.raises(InputError, match=message):
        read(lines, **options)
