"""What the control room makes of the workers' reports."""

from types import SimpleNamespace

import msgspec
import pytest

from schemas.heartbeat import Heartbeat
from schemas.settings import GateSettings, Settings
from services.control_room.board import Board
from services.fleet.gates import unreported
from twin.times import HOUR_MS, from_ms

NOW_MS = 1_800_000_000_000


def record(key, value, sent_ms=NOW_MS):
    value = value if isinstance(value, bytes) else msgspec.json.encode(value)
    place = {"topic": "status", "partition": 0, "offset": 0}
    return SimpleNamespace(key=key.encode(), value=value, timestamp=sent_ms, **place)


def heartbeat(sent_ms=NOW_MS, **fields):
    usual = {"worker": "w1", "partition": 0, "gates": ["upper"], "lag": 0, "behind_s": 0.0}
    return record("partition/0", Heartbeat(time=from_ms(sent_ms), **usual | fields), sent_ms)


STATUS = record("upper", unreported("upper", GateSettings(), []))


def board_after(records, live=True):
    board = Board(Settings(gates={"upper": GateSettings()}), lambda: NOW_MS)
    board.divide(1)
    board.take(records, live=live)
    return board


@pytest.mark.parametrize(
    ("records", "words"),
    [
        ([STATUS], "No worker has reported"),
        ([STATUS, heartbeat(NOW_MS - 3 * HOUR_MS)], "for 3 hours"),
        ([STATUS, heartbeat(gates=[])], "settings of worker w1 lack"),
        ([STATUS, heartbeat(trouble="It is stuck.")], "It is stuck."),
        ([record("upper", b"\xff{"), heartbeat()], "cannot be read"),
    ],
)
def test_a_status_that_no_worker_stands_behind_says_so(records, words):
    board = board_after(records, live=False)
    (status,) = board.statuses([], judge_workers=True)
    assert words in status.feed.errors[0]
    assert words in board.failure()


def test_a_worker_whose_clock_is_wrong_is_still_heard():
    assert board_after([STATUS, heartbeat(NOW_MS - HOUR_MS)]).failure() is None


def test_a_backlog_and_gates_that_the_settings_lack_are_told():
    board = board_after([STATUS, heartbeat(lag=900, behind_s=300.0, gates=["upper", "lower"])])
    assert board.statuses([], judge_workers=True)[0].feed.catching_up
    assert board.strangers() == ["lower"]
