"""A crash between any two writes to the table leaves a state that a replay completes."""

import asyncio
from itertools import count

import pytest

from schemas.errors import InputError
from schemas.settings.gate import GateSettings
from schemas.state.codec import encode_part
from services.fleet.ledger import Ledger
from services.twins import load_twin
from tests.services.fleet.rig import INSTALLED, readings
from twin.step import advance, start


class Crash(Exception):
    pass


class Table(dict):
    def __init__(self, writes_left=-1):
        self.writes_left = writes_left

    async def put(self, partition, key, value):
        self.writes_left -= 1
        if self.writes_left == -1:
            raise Crash
        self[key] = value


@pytest.fixture(scope="module")
def states():
    """After each of some messages, of which a few end a lockage."""
    twin = load_twin("sound", GateSettings(installed=INSTALLED))
    record, state, states = readings("sound"), start(twin), []
    for first in range(0, len(record) // 3, len(record) // 36):
        state = advance(twin, state, record[first : first + len(record) // 36]).state
        states.append(state)
    return states


def store(table, states):
    async def run():
        ledger = Ledger(table, 0, 4)
        for offset in range(ledger.next_offset, len(states)):
            await ledger.store(offset, "sound", states[offset])

    asyncio.run(run())


def test_the_state_is_that_of_the_recorded_offset_after_a_crash_at_any_write(states):
    for writes in count():
        table = Table(writes)
        try:
            store(table, states)
            break
        except Crash:
            pass
        ledger = Ledger(table, 0, 4)
        found = ledger.load("sound")
        expected = states[ledger.next_offset - 1] if ledger.next_offset else None
        assert encode_part(found and found.state) == encode_part(expected)
        store(table, states)
        assert encode_part(Ledger(table, 0, 4).load("sound").state) == encode_part(states[-1])
    # The bulk is written again when it changes, and not with every message.
    assert len(states) + 2 < writes < 2 * len(states)


def test_a_damaged_state_and_another_count_of_partitions_are_refused(states):
    table = Table()
    store(table, states[:1])
    with pytest.raises(InputError, match="under 4 partitions"):
        Ledger(table, 0, 8)
    table["0/bulk/sound/0"] += b"x"
    with pytest.raises(InputError, match="gate sound is incomplete"):
        Ledger(table, 0, 4).load("sound")
