import pytest
from msgspec.structs import replace

from schemas.api import Feed
from schemas.lifecycle import ShelveRequest
from services.notify.timing import follow, has_caught_up, judge
from tests.services.notify.rig import NOW_MS, OPERATOR, change, status
from twin.alerts import lifecycle
from twin.times import DAY_MS, HOUR_MS, MINUTE_MS, SECOND_MS, YEAR_MS, from_ms

WEEK_MS = 7 * DAY_MS


def record_of(raised, story):
    record = lifecycle.follow(None, raised, NOW_MS)
    if "acknowledged" in story:
        record = lifecycle.acknowledge(record, OPERATOR, NOW_MS)
    if "shelved" in story:
        request = ShelveRequest(by="operator", until=from_ms(NOW_MS + DAY_MS))
        record = lifecycle.shelve(record, request, NOW_MS, 30)
    if "cleared" in story:
        record = lifecycle.follow(record, replace(raised, state="cleared"), NOW_MS)
    return record


@pytest.mark.parametrize(
    ("age_ms", "story", "newest_age_ms", "verdict"),
    [
        (59 * MINUTE_MS, "racing", 0, "send"),
        (-5 * MINUTE_MS, "racing cleared", 0, "send"),
        (0, "shelved critical", 0, "hold"),
        (0, "shelved cleared critical", 0, "drop"),
        (61 * MINUTE_MS, "racing", 0, "hold"),
        (-YEAR_MS, "racing", -YEAR_MS, "hold"),
        (-6 * HOUR_MS, "", -6 * HOUR_MS, "send"),
        (9 * YEAR_MS, "", 6 * DAY_MS, "send"),
        (9 * YEAR_MS, "critical", 8 * DAY_MS, "hold"),
        (9 * YEAR_MS, "acknowledged", 0, "hold"),
        (9 * YEAR_MS, "unlisted", 0, "hold"),
        (9 * YEAR_MS, "unknown", 0, "hold"),
        (2 * HOUR_MS, "cleared", 0, "drop"),
        (6 * DAY_MS, "critical cleared unlisted", 0, "send"),
        (6 * DAY_MS, "critical cleared racing", 0, "hold"),
        (6 * DAY_MS, "critical cleared unknown", 0, "hold"),
        (8 * DAY_MS, "critical cleared", 0, "drop"),
        (2 * HOUR_MS, "silent", 30 * DAY_MS, "send"),
        (2 * HOUR_MS, "silent", None, "send"),
        (2 * HOUR_MS, "silent unlisted", None, "hold"),
    ],
)
def test_news_is_told_from_history(age_ms, story, newest_age_ms, verdict):
    raised = change(
        "a",
        NOW_MS - age_ms,
        severity="critical" if "critical" in story else "warning",
        kind="gate_silent" if "silent" in story else "rating",
    )
    newest_ms = None if newest_age_ms is None else NOW_MS - newest_age_ms
    seen = status(newest_ms, *[raised] * ("unlisted" not in story))
    progress = follow(None, seen, NOW_MS - (SECOND_MS if "racing" in story else MINUTE_MS))
    progress = None if "unknown" in story else progress
    assert judge(record_of(raised, story), NOW_MS, progress, NOW_MS, WEEK_MS) == verdict


def test_what_was_news_when_it_came_stays_so_if_the_notifier_is_late():
    record = record_of(change("a"), "cleared")
    assert judge(record, NOW_MS, None, NOW_MS + DAY_MS, WEEK_MS) == "send"


def caught_up(newest_at, seconds, **fields):
    progress, answers = None, []
    for passed_ms in range(0, seconds * SECOND_MS, 5 * SECOND_MS):
        seen = status(NOW_MS - 3 * DAY_MS + newest_at(passed_ms), **fields)
        progress = follow(progress, seen, NOW_MS + passed_ms)
        answers.append(has_caught_up(progress, NOW_MS + passed_ms, WEEK_MS))
    return answers


def test_live_readings_settle_and_racing_ones_do_not():
    assert caught_up(lambda passed_ms: passed_ms, 3600) == [False] * 12 + [True] * 708
    assert not any(caught_up(lambda passed_ms: 30 * passed_ms, 3600))
    assert not any(caught_up(lambda _: 0, 600, feed=Feed(catching_up=True)))
    # A logger that writes every quarter of an hour is settled nearly always.
    assert sum(caught_up(lambda passed_ms: passed_ms // 900_000 * 900_000, 3600)) == 720 - 4 * 12
