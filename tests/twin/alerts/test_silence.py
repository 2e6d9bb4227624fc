import numpy as np

from schemas.settings import GateSettings
from schemas.settings.alerts import AlertSettings
from services.twins import load_twin
from tests.twin.rig import START_MS, at_times, day
from twin.alerts.silence import SilenceTimer
from twin.status import status_of
from twin.step import advance, start
from twin.times import DAY_MS, HOUR_MS, MINUTE_MS


class Driver:
    def __init__(self, minutes=None, now_ms=START_MS):
        limits = AlertSettings(silent_after_minutes=minutes)
        self.twin = load_twin("g", GateSettings(alerts=limits))
        self.state, self.changes = start(self.twin), []
        self.restart(now_ms)

    def restart(self, now_ms):
        self.timer = SilenceTimer("g", self.twin.settings.alerts, now_ms, self.state.latest_ms)

    def give(self, item):
        step = advance(self.twin, self.state, item)
        self.state = step.state
        self.changes += [change for change in step.alerts if change.kind == "gate_silent"]

    def tick(self, now_ms):
        if silence := self.timer.check(self.state, now_ms):
            self.give(silence)
        return [change.state for change in self.changes]

    @property
    def limit_days(self):
        return status_of(self.twin, self.state).silent_after_minutes * MINUTE_MS / DAY_MS


def test_a_gate_that_never_reported_is_raised_once_and_cleared_by_any_new_reading():
    driver = Driver(minutes=10)
    assert driver.tick(START_MS + 9 * MINUTE_MS) == []
    assert driver.tick(START_MS + 10 * MINUTE_MS) == ["raised"]
    assert driver.tick(day(5)) == ["raised"]
    driver.give(at_times([day(-400)]))
    up, down = driver.changes
    assert "never reported, in 10 minutes" in up.message
    assert (down.id, down.state) == (up.id, "cleared")
    assert down.time > up.time


def test_a_back_fill_is_no_silence_but_its_end_is_and_so_are_repeats():
    driver = Driver(minutes=10)
    for number in range(30):
        driver.give(at_times([day(-3000 + number)]))
        assert driver.tick(START_MS + number * 5 * MINUTE_MS) == []
    driver.give(at_times([day(-3000)]))
    assert driver.tick(START_MS + 155 * MINUTE_MS) == ["raised"]


def test_a_report_that_readings_have_overtaken_is_ignored():
    driver = Driver(minutes=10)
    silence = driver.timer.check(driver.state, day(1))
    driver.give(at_times([day(1)]))
    driver.give(silence)
    assert driver.changes == []


def test_a_restart_gives_waiting_readings_five_minutes_and_not_a_new_day():
    driver = Driver()
    driver.give(at_times([day(-0.1), day(0)]))
    driver.restart(day(2))
    assert driver.tick(day(2) + 4 * MINUTE_MS) == []
    assert driver.tick(day(2) + 5 * MINUTE_MS) == ["raised"]


def test_the_limit_follows_the_gates_own_rhythm():
    driver = Driver()
    assert driver.limit_days == 26 / 24
    driver.give(at_times([day(0)]))
    assert driver.limit_days == 45
    driver.give(at_times([day(30 * month) for month in range(1, 6)]))
    assert driver.limit_days == 90
    driver.give(at_times(day(151) + MINUTE_MS * np.arange(2000)))
    assert driver.limit_days == 3
    hours = np.arange(24 * 40)
    driver.give(at_times(day(153) + HOUR_MS * hours))
    assert driver.limit_days == 26 / 24
    driver.give(at_times(day(193) + HOUR_MS * hours[hours % 168 <= 120]))
    assert driver.limit_days == 6
