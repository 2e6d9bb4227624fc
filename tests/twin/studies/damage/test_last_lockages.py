"""Which lockages the study takes when the logger's clock has been wrong."""

import numpy as np
import pytest

from twin.readings import Readings
from twin.studies.damage.lockages import last_lockages
from twin.times import DAY_MS, from_ms


def days_taken(days, before_day, installed_day=0):
    """Of a record with one loaded reading a day."""
    loads, strain_ue = np.tile([14.0, 4, 15, 15], (len(days), 1)), np.ones((len(days), 1))
    readings = Readings(DAY_MS * np.array(days), loads, strain_ue, ("S0",))
    found = last_lockages(
        [readings], 10.0, True, 4, before_day * DAY_MS, from_ms(installed_day * DAY_MS)
    )
    return [one.time_ms // DAY_MS for one in found]


@pytest.mark.parametrize(
    ("before_day", "expected"),
    [(np.inf, [36, 37, 38, 39]), (30, [26, 27, 28, 29]), (9, [5, 6, 7, 8])],
)
def test_readings_dated_ahead_neither_end_the_record_nor_undo_it(before_day, expected):
    assert days_taken([*range(1, 11), 900, 901, *range(13, 40)], before_day) == expected


def test_lockages_of_the_blocks_before_are_not_taken():
    assert days_taken(range(1, 11), np.inf, installed_day=10) == [9, 10]
