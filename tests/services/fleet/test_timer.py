"""The decisions of a worker's timer, on a clock of the test's own."""

import asyncio

import pytest

from schemas.settings import GateSettings
from schemas.settings.alerts import AlertSettings
from schemas.settings.fleet import InfluxSettings
from services.fleet import samples, troubles
from services.fleet.gates import BACK_FILL_ENDS_MS, RESEND_MS, Watched
from services.fleet.outcome import RawReadings
from services.fleet.progress import Progress
from services.fleet.troubles import clock_ms
from services.influx.database import Database, Unavailable
from services.twins import load_twin
from tests.services.fleet.rig import START_MS, readings
from twin.step import advance, start
from twin.times import DAY_MS, MINUTE_MS, SECOND_MS

NOW_MS = START_MS + 1_000 * DAY_MS
LIMIT_MS = 10 * MINUTE_MS


@pytest.fixture(scope="module")
def twin():
    return load_twin("sound", GateSettings(alerts=AlertSettings(silent_after_minutes=10)))


def sent_at(watched, state, now_ms, kafka_back_ms=None):
    watched.look(state, now_ms)
    return watched.silence_to_send(now_ms, kafka_back_ms)


def test_a_silence_is_sent_again_only_if_it_failed_or_came_to_nothing(twin):
    state, due_ms = start(twin), NOW_MS + LIMIT_MS
    watched = Watched(twin, state, NOW_MS)
    assert not sent_at(watched, state, due_ms - 1)
    assert sent_at(watched, state, due_ms)
    assert not sent_at(watched, state, due_ms + 1)
    watched.sending_failed()
    assert sent_at(watched, state, due_ms + 2)
    assert not sent_at(watched, state, due_ms + RESEND_MS)
    silence = sent_at(watched, state, due_ms + RESEND_MS + 2)
    assert not sent_at(watched, advance(twin, state, silence).state, due_ms + 3 * RESEND_MS)


def test_loggers_get_time_to_deliver_after_kafka_was_away(twin):
    state, back_ms = start(twin), NOW_MS + DAY_MS
    watched = Watched(twin, state, NOW_MS)
    assert not sent_at(watched, state, back_ms + 4 * MINUTE_MS, back_ms)
    assert sent_at(watched, state, back_ms + 5 * MINUTE_MS, back_ms)


@pytest.mark.parametrize("racing", [True, False])
def test_old_readings_are_a_back_fill_only_while_they_outrun_the_clock(twin, racing):
    state, now_ms, record = start(twin), NOW_MS, readings("sound")[:4]
    watched = Watched(twin, state, now_ms)
    for row in range(len(record)):
        pause_ms = int(record.time_ms[row] - record.time_ms[max(row - 1, 0)])
        now_ms += SECOND_MS if racing else pause_ms
        state = advance(twin, state, record[row : row + 1]).state
        status = watched.look(state, now_ms)
    assert status.feed.catching_up == racing
    assert not watched.look(state, now_ms + BACK_FILL_ENDS_MS).feed.catching_up


def test_a_busy_partition_is_level_and_one_that_falls_behind_is_not():
    progress = Progress(NOW_MS)
    looks = [(0, 5, False), (5, 9, True), (9, 14, True), (12, 20, False), (19, 25, False)]
    for second, (done, end, level) in enumerate(looks):
        progress.look(done, end, NOW_MS + second * SECOND_MS)
        assert (progress.level, progress.lag) == (level, end - done)
    assert progress.behind_s(NOW_MS + 4 * SECOND_MS) == 2


def test_raw_readings_that_influxdb_refuses_neither_wait_nor_pile_up(monkeypatch):
    class Refusing(Database):
        def write(self, lines, recent=False):
            raise Unavailable("forbidden", 403)

    batch = RawReadings("sound", readings("sound")[:10], None, clock_ms())
    monkeypatch.setattr(samples, "MOST_VALUES", 3 * batch.values)

    async def fill():
        raw = samples.Raw(Refusing(InfluxSettings()))
        await raw.add([batch])
        monkeypatch.setattr(samples.points, "reading_lines", lambda *_: ["a line"])
        with pytest.raises(Unavailable):
            await raw.flush()
        for _ in range(9):
            await raw.add([batch])
        return raw.dropped

    assert asyncio.run(fill()) == 70


def test_a_job_outlives_a_cancellation_that_escapes_from_kafkas_client(monkeypatch):
    monkeypatch.setattr(troubles, "PAUSE_S", 0)
    jobs, seen = troubles.Troubles(), []

    async def job(well):
        seen.append(jobs.present())
        if len(seen) == 1:
            raise asyncio.CancelledError
        well()

    asyncio.run(jobs.keep_up("Following", job))
    assert [len(present) for present in (*seen, jobs.present())] == [0, 1, 0]
