from datetime import UTC, datetime, timedelta, timezone
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from schemas.errors import InputError
from tests.services.files.loggers import (
    MOMENTS,
    NAMES,
    START,
    VALUES,
    assert_holds,
    ms,
    rows,
    text,
)

CHICAGO = ZoneInfo("America/Chicago")


def timed(stamps, name="time"):
    values = rows()[0][1:]
    return text([[stamp, *values] for stamp in stamps], [name, *NAMES[1:]], ";")


def with_2400(at):
    midnight = at.strftime("%T") == "00:00:00"
    return f"{at - timedelta(days=1):%F} 24:00:00" if midnight else f"{at:%F %T}"


@pytest.mark.parametrize(
    "spell",
    [
        "%Y-%m-%dT%H:%M:%SZ",
        "%Y-%m-%d %H:%M:%S.000 UTC",
        "%Y-%m-%dT%H:%M:%S,000+0000",
        "%Y/%m/%d %H:%M:%S",
        "%Y%m%dT%H%M%SZ",
        "%Y%m%d%H%M%S",
        "%Y-%m-%d_%H-%M-%S",
        "%d.%m.%Y %H:%M:%S",
        "%d.%m.%Y %H.%M.%S",
        "%d/%m/%Y %H:%M:%S",
        "%m/%d/%Y %I:%M:%S %p",
        "%m/%d/%y %H:%M:%S",
        "%d %b %Y %H:%M:%S",
        "%d-%b-%Y %H:%M:%S",
        "%B %d, %Y, %I:%M:%S %p",
        "%a, %d %b %Y %H:%M:%S GMT",
        "%Y年%m月%d日 %H:%M:%S",
        "%a %b %d %H:%M:%S %Y",
        with_2400,
        lambda at: at.astimezone(timezone(timedelta(hours=5.5))).isoformat(),
        lambda at: f"{at.timestamp():.0f}",
        lambda at: f"{at.timestamp() * 1000:.0f}",
    ],
)
def test_each_spelling_is_the_same_time(logger, spell):
    assert_holds(logger.read(text(rows(spell), separator=";")))
    assert logger.warnings == []


def test_a_spreadsheets_day_numbers_are_read_and_that_is_said(logger):
    assert_holds(logger.read(text(rows(lambda at: f"{at.timestamp() / 86400 + 25569:.6f}"))))
    assert "start them on 2024-01-31" in logger.warnings[0]


@pytest.mark.parametrize(
    ("names", "spell"),
    [
        (["Date", "Time"], "%d/%m/%Y,%H:%M:%S"),
        (["Time", "Date"], "%I:%M:%S %p,%F"),
        (["Datum", "Uhrzeit"], "%d.%m.%Y,%H:%M:%S"),
        (["Year", "Month", "Day", "Hour", "Minute", "Second"], "%Y,%m,%d,%H,%M,%S"),
        (["Date", "Timestamp"], "%F,%F %T"),
    ],
)
def test_a_time_may_be_spread_over_columns(logger, names, spell):
    assert_holds(logger.read(text(rows(spell), [*names, *NAMES[1:]])))


def test_fractions_of_a_second_are_kept(logger):
    stamps = ["2024-01-31 23:50:00", "2024-01-31 23:50:00.1", "2024-01-31 23:50:00.25"]
    for extra in ([], ["2024-01-31 24:00:00"]):
        assert (logger.read(timed(stamps + extra)).time_ms[:3] - ms([START])).tolist() == [
            0,
            100,
            250,
        ]


def test_day_and_month_are_never_guessed(logger):
    content = timed(["01/02/2024 10:00", "01/03/2024 10:00"])
    with pytest.raises(InputError, match=r'line 2.*date_order to "dmy" for 01 February 2024 or'):
        logger.read(content)
    for order, day in (("dmy", (2, 1)), ("mdy", (1, 2))):
        first_ms = logger.read(content, date_order=order).time_ms[0]
        assert [first_ms] == ms([datetime(2024, *day, 10, tzinfo=UTC)])


def test_a_date_far_down_the_file_settles_the_order(logger):
    first = datetime(2024, 2, 1, tzinfo=UTC)
    moments = [first + timedelta(seconds=25 * row) for row in range(42_000)]
    content = timed([f"{at:%d/%m/%Y %T}" for at in moments])
    assert content.index("13/02/2024") > 2**21
    assert logger.read(content).time_ms.tolist() == ms(moments)


def test_two_digit_years_stand_last_once_the_days_show_it(logger):
    days = [datetime(2024, 1, 29, tzinfo=UTC) + timedelta(days=day) for day in range(5)]
    assert logger.read(timed([f"{day:%d.%m.%y}" for day in days])).time_ms.tolist() == ms(days)
    with pytest.raises(InputError, match="date_order"):
        logger.read(timed([f"{day:%y/%m/%d}" for day in days]))


@pytest.mark.parametrize(
    ("stamps", "settings", "cause"),
    [
        (["31/01/2024", "01/31/2024"], {}, "line 3.*the file's other dates"),
        (["31/01/2024"], {"date_order": "mdy"}, "the setting date_order"),
        (["0", "15", "30"], {}, '"0" in column time is no date'),
        (["10:00:00", "10:00:30"], {}, "is no date"),
        (["2024-01-31 10:00 CST"], {}, "CST.*timezone"),
        (["2024-01-31"], {"columns": {"time": "tmie"}}, 'Did you mean "time"'),
    ],
)
def test_times_that_cannot_be_read_name_the_cause(logger, stamps, settings, cause):
    with pytest.raises(InputError, match=cause):
        logger.read(timed(stamps), **settings)


def test_a_row_without_a_time_is_skipped_and_named(logger):
    table = rows()
    table[7][0] = "2024-02-30 10:00:00"
    assert_holds(logger.read(text(table)), np.delete(MOMENTS, 7), np.delete(VALUES, 7, axis=0))
    assert "line 9 was skipped" in logger.warnings[0]


def test_dropped_seconds_are_noticed(logger):
    logger.read(text(rows("%F %H:%M")))
    assert "dropped the seconds" in logger.warnings[0]


@pytest.mark.parametrize("step_s", [15, 600, 1_800, 3_600])
@pytest.mark.parametrize("change", [(3, 10, 8), (11, 3, 7)])
@pytest.mark.parametrize("from_hours", [-3, -0.5, 0.25])
@pytest.mark.parametrize("direction", [1, -1])
def test_daylight_saving_loses_and_repeats_nothing(logger, step_s, change, from_hours, direction):
    first = datetime(2024, *change, tzinfo=UTC) + timedelta(hours=from_hours)
    moments = [first + timedelta(seconds=at) for at in range(0, 6 * 3_600, step_s)]
    stamps = [f"{at.astimezone(CHICAGO):%F %T}" for at in moments][::direction]
    assert logger.read(timed(stamps), timezone="America/Chicago").time_ms.tolist() == ms(moments)
    assert logger.warnings == []


def test_a_clock_that_ignores_daylight_saving_is_noticed(logger):
    logger.read(timed(["2024-03-10 01:30", "2024-03-10 02:30"]), timezone="America/Chicago")
    assert "02:30 does not exist" in logger.warnings[0]


@pytest.mark.parametrize(
    ("name", "stamp", "zone"),
    [
        ("time", "2024-01-31 17:50", "UTC-6"),
        ("time", "2024-01-31 17:50 CST", "America/Chicago"),
        ("time", "2024-01-31T23:50Z", "America/Chicago"),
        ("time_utc", "2024-01-31 23:50", "America/Chicago"),
        ("Date Time, GMT-05:00", "2024-01-31 18:50", "UTC"),
    ],
)
def test_the_files_own_zone_comes_before_the_setting(logger, name, stamp, zone):
    assert logger.read(timed([stamp], name), timezone=zone).time_ms.tolist() == ms([START])
