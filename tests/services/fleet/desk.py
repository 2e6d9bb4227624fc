"""One partition's work without Kafka: its messages are a list, and its changelog a dictionary."""

import asyncio
from functools import cache

import msgspec

from schemas.settings import GateSettings, Settings
from schemas.state.codec import encode_state
from services.fleet.batches import enter, mended_gates, work_out
from services.fleet.ledger import Ledger
from services.fleet.outcome import Batch, Message
from services.fleet.roster import Roster
from services.twins import load_twin
from tests.services.fleet.rig import INSTALLED, readings
from twin.step import advance, start

GATES = ("worn", "sound")
SOUND = GateSettings(installed=INSTALLED)


class Crash(Exception):
    pass


class Table(dict):
    def __init__(self, writes_left=-1):
        self.writes_left = writes_left

    async def put(self, partition, key, value):
        if self.writes_left == 0:
            raise Crash
        self.writes_left -= 1
        self[key] = value
        if value is None:
            del self[key]


@cache
def record(gate):
    """Three lockages."""
    whole = readings(gate)
    return whole[: len(whole) // 4]


def numbered(pairs):
    return [
        Message(0, offset, 0, gate.encode(), body if type(body) is bytes else encoded(body))
        for offset, (gate, body) in enumerate(pairs)
    ]


def encoded(body):
    return msgspec.json.encode(body)


def in_turns(rows=1):
    """The gates' readings, this many a message."""
    sent = {gate: record(gate).to_messages(gate) for gate in GATES}
    return [
        (gate, part)
        for first in range(0, max(map(len, sent.values())), rows)
        for gate in GATES
        if (part := sent[gate][first : first + rows])
    ]


@cache
def undisturbed(gate):
    twin = load_twin(gate, SOUND)
    return advance(twin, start(twin), record(gate))


class Desk:
    def __init__(self, messages, table=None, **gates):
        self.messages = messages
        self.table = Table() if table is None else table
        known = {gate: one for gate, one in (dict.fromkeys(GATES, SOUND) | gates).items() if one}
        self.roster = Roster(Settings(gates=known), 1)
        self.ledger = Ledger(self.table, 0, 1)
        self.outcomes, self.caught_up = [], {}

    def work(self, stop=None, size=50):
        stop = len(self.messages) if stop is None else stop
        while (first := self.ledger.next_offset) < stop:
            end = min(first + size, stop)
            self._settle(Batch(0, self.messages[first:end], end))
        return self

    def make_up(self, size=50, rounds=1_000):
        while rounds and (gates := mended_gates(self.roster, self.ledger)):
            first = min(self.ledger.behind[gate].offset for gate in gates)
            end = min(first + size, self.ledger.next_offset)
            own = [one for one in self.messages[first:end] if one.key.decode() in gates]
            self._settle(Batch(0, own, end, gates))
            rounds -= 1
        return self

    def checkpoint(self):
        asyncio.run(self.ledger.checkpoint())
        return self

    def state(self, gate):
        return encode_state(self.ledger.load(gate).state)

    def all(self, name, gate):
        return [item for one in self.outcomes if one.gate == gate for item in getattr(one, name)]

    def _settle(self, batch):
        work_out(batch, self.roster, self.ledger)
        self.caught_up |= enter(batch, self.roster, self.ledger)
        self.outcomes += batch.outcomes
