"""Whatever is left of a checkpoint, going on from it gives the states of the twin alone."""

import asyncio
import zlib
from itertools import count

import pytest

from schemas.errors import InputError
from schemas.state.codec import encode_part, encode_state
from services.fleet import ledger as ledgers
from services.fleet.changelog import encode_bulk, encode_rest
from services.fleet.ledger import Ledger
from tests.services.fleet.desk import GATES, Crash, Desk, Table, in_turns, numbered, undisturbed

MESSAGES = numbered(in_turns(rows=4))
# Between some of these no lockage ends.
STOPS = (3, 6, 20, 21, 33, len(MESSAGES))


def assert_completes(table):
    desk = Desk(MESSAGES, table).make_up().work().checkpoint()
    for one in (desk, Desk(MESSAGES, table)):
        assert not one.ledger.behind
        for gate in GATES:
            assert one.state(gate) == encode_state(undisturbed(gate).state)


def first_layout(stop):
    table, desk = Table(), Desk(MESSAGES).work(stop)
    for gate in GATES:
        entry = desk.ledger.load(gate)
        bulk, rest = encode_bulk(entry.state), encode_rest(entry.state)
        record = {"offset": entry.offset, "partitions": 1, "slot": 1, "rest": rest}
        table[f"0/record/{gate}"] = encode_part(record | {"bulk_crc": zlib.crc32(bulk)})
        table |= {f"0/bulk/{gate}/0": b"older", f"0/bulk/{gate}/1": bulk}
    return table


@pytest.mark.parametrize("begun", [Table, lambda: first_layout(2)], ids=["new", "first layout"])
def test_a_crash_at_any_write_changes_nothing(begun):
    for writes in count():
        table = begun()
        table.writes_left = writes
        desk = Desk(MESSAGES, table)
        try:
            for stop in STOPS:
                desk.work(stop).checkpoint()
            break
        except Crash:
            table.writes_left = -1
            assert_completes(table)
    assert writes > 2 * len(STOPS)
    kinds = {key.split("/")[1]: len(value) for key, value in table.items()}
    assert kinds.keys() == {"state", "change", "cursor"}
    assert kinds["change"] < kinds["state"] / 4


def test_the_first_layout_goes_on_where_it_stopped():
    desk = Desk(MESSAGES, first_layout(21))
    assert desk.ledger.next_offset == 21
    assert desk.state("worn") == Desk(MESSAGES).work(21).state("worn")


def test_whatever_a_stalled_worker_writes_late_is_found_out():
    desk = Desk(MESSAGES).work(3).checkpoint().work(6).checkpoint()
    late = dict(desk.table)
    desk.work().checkpoint()
    for key, value in late.items():
        table = Table()
        table |= desk.table | {key: value}
        assert_completes(table)


def test_a_state_too_large_for_kafka_is_worked_out_again(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(ledgers, "LARGEST_RECORD_BYTES", 20_000)
        table = Desk(MESSAGES).work(3).checkpoint().work().checkpoint().table
    assert max(map(len, table.values())) < 20_000
    assert_completes(table)


def test_a_damaged_state_holds_up_only_its_gate():
    table = Desk(MESSAGES).work(20).checkpoint().table
    raw = bytearray(table["0/state/sound"])
    raw[len(raw) // 2] ^= 1
    table["0/state/sound"] = bytes(raw)
    desk = Desk(MESSAGES, table).work()
    assert desk.state("worn") == encode_state(undisturbed("worn").state)
    ((cause, reason),) = set(desk.all("faults", "sound"))
    assert cause == "no_twin"
    assert "gate sound is incomplete" in reason


def test_another_count_of_partitions_is_refused():
    table = Table()
    ledger = Ledger(table, 0, 4)
    ledger.next_offset = 1
    asyncio.run(ledger.checkpoint())
    with pytest.raises(InputError, match="under 4 partitions"):
        Ledger(table, 0, 8)
    with pytest.raises(InputError, match="under 1 partitions"):
        Ledger(first_layout(2), 0, 8)
