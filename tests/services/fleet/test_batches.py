"""Batches give what one message at a time gives, and a mended gate what an undisturbed one does."""

import random
import shutil
from dataclasses import replace as changed
from datetime import timedelta
from importlib import resources

import pytest
from msgspec.structs import asdict, replace

from schemas.messages import Event
from schemas.state.codec import encode_state
from services.fleet import ledger, roster
from services.fleet.echoes import Echoes
from services.fleet.inbox import Inbox
from services.influx import points
from tests.services.fleet.desk import GATES, SOUND, Desk, in_turns, numbered, record, undisturbed
from twin import step

MESSAGES = numbered(in_turns())
THIRD = len(MESSAGES) // 3


def disorderly(seed):
    chance, pairs = random.Random(seed), []
    for gate, (one,) in in_turns():
        ahead = replace(one, time=one.time + timedelta(days=9_000))
        oddities = [
            one,
            replace(one, time=one.time - timedelta(seconds=1)),
            ahead,
            replace(one, strain=one.strain | {"stray": 1.0}),
            Event(gate=gate, time=one.time, event="inspection", gap_cm=300.0),
            Event(gate=gate, time=one.time, event="gauge_replaced", gauge="none"),
            b"{",
            [],
        ]
        pairs += [(gate, one)] + [(gate, odd) for odd in oddities if chance.random() < 0.02]
    return numbered([*pairs, ("worn", b"junk")])


def raw_lines(desk, gate):
    every = desk.all("raw", gate)
    return sorted(
        line
        for raw in every
        if points.has_new_step(raw.before_ms, raw.after_ms, 0)
        for line in points.reading_lines(gate, raw.readings, raw.before_ms, raw.after_ms, 0)
    )


def assert_undisturbed(desk, gate, earlier=()):
    estimates = [one for each in (*earlier, desk) for one in each.all("estimates", gate)]
    assert estimates == undisturbed(gate).estimates
    assert len(estimates) >= 2
    assert desk.state(gate) == encode_state(undisturbed(gate).state)
    assert desk.ledger.dead_lettered(gate) == 0


def accounted(desk, gate):
    counts = desk.roster.entry(gate, desk.ledger).state.counts
    return sum(asdict(counts).values()) + desk.ledger.dead_lettered(gate)


@pytest.mark.parametrize("seed", range(3))
def test_batches_give_what_one_message_at_a_time_gives(seed):
    messages = disorderly(seed)
    slow = Desk(messages).work(size=1)
    for size in (7, 1_000):
        fast = Desk(messages).work(size=size)
        assert len(fast.outcomes) < len(slow.outcomes)
        for gate in GATES:
            assert fast.state(gate) == slow.state(gate)
            assert sorted(fast.all("lines", gate)) == sorted(slow.all("lines", gate))
            assert raw_lines(fast, gate) == raw_lines(slow, gate) != []
            for name in ("estimates", "alerts", "faults"):
                assert fast.all(name, gate) == slow.all(name, gate)
        assert fast.all("faults", "") == slow.all("faults", "") != []


def test_a_message_that_is_passed_on_twice_counts_once():
    marked = [changed(one, origin_header=b"3:%d" % one.offset) for one in MESSAGES]
    twice = [changed(one, offset=n) for n, one in enumerate(marked[: 2 * THIRD] + marked[THIRD:])]
    assert_undisturbed(Desk(twice).work(size=70), "worn")


def test_a_gate_that_joins_the_settings_has_its_old_readings_before_its_new_ones():
    before = Desk(MESSAGES, worn=None).work(THIRD).checkpoint()
    letters = before.all("faults", "worn")
    assert {cause for cause, _ in letters} == {"unknown_gate"}
    assert len(letters) == before.ledger.dead_lettered("worn") == (THIRD + 1) // 2

    # New readings come first, and a restart falls in the middle of making up.
    halfway = Desk(MESSAGES, before.table).work(2 * THIRD).make_up(size=40, rounds=2).checkpoint()
    assert halfway.all("estimates", "worn")
    after = Desk(MESSAGES, before.table).work().make_up()
    assert_undisturbed(after, "worn", [halfway])
    assert_undisturbed(after, "sound", [before, halfway])
    assert (after.caught_up["worn"].first, after.caught_up["worn"].offset) == (0, len(MESSAGES))
    assert not halfway.all("faults", "worn") + after.all("faults", "worn")


def test_a_surrogate_that_appears_is_found_without_a_restart(tmp_path, monkeypatch):
    monkeypatch.setattr(roster, "RETRY_S", 0)
    monkeypatch.setattr(roster, "_RETRY_S_PER_GATE", 0)
    path = tmp_path / "leaf.npz"
    desk = Desk(MESSAGES, worn=replace(SOUND, surrogate=str(path))).work(THIRD)
    desk.roster.retry(desk.ledger, float("inf"))
    assert not desk.make_up().caught_up
    shutil.copy(resources.files("services") / "data" / "reference-leaf.npz", path)
    desk.roster.retry(desk.ledger, float("inf"))
    desk.work(2 * THIRD).make_up().work()
    assert desk.all("estimates", "worn") == undisturbed("worn").estimates
    assert [cause for cause, _ in desk.all("faults", "worn")] == ["no_twin"] * ((THIRD + 1) // 2)


def fail_in_lockages(monkeypatch, when):
    assess = step.assess_lockage

    def failing(twin, so_far, lockage):
        if twin.gate == "worn" and when(lockage):
            raise FloatingPointError("overflow")
        assess(twin, so_far, lockage)

    monkeypatch.setattr(step, "assess_lockage", failing)


def test_a_gate_whose_twin_fails_waits_and_then_loses_nothing(monkeypatch):
    for gate in GATES:
        undisturbed(gate)
    with monkeypatch.context() as patch:
        fail_in_lockages(patch, lambda lockage: True)
        before = Desk(MESSAGES).work(2 * THIRD).checkpoint()
        still = Desk(MESSAGES, before.table).make_up().work().checkpoint()
    assert {cause for cause, _ in still.all("faults", "worn")} == {"twin_failed"}
    letters = len(before.all("faults", "worn") + still.all("faults", "worn"))
    assert still.ledger.dead_lettered("worn") == letters
    assert accounted(still, "worn") == len(record("worn"))
    assert_undisturbed(still, "sound", [before])
    assert_undisturbed(Desk(MESSAGES, before.table).make_up(), "worn")


def test_a_lockage_that_the_twin_cannot_digest_costs_only_that_lockage(monkeypatch):
    expected = [estimate.time for estimate in undisturbed("worn").estimates]
    rows = record("worn").strain_ue.astype("float32")
    poison = rows[record("worn").loads[:30, 0].argmax(), 0]
    fail_in_lockages(monkeypatch, lambda lockage: (lockage.loaded_rows[:, 4] == poison).any())
    desk = Desk(MESSAGES).work()
    assert [cause for cause, _ in desk.all("faults", "worn")] == ["twin_failed"]
    assert [estimate.time for estimate in desk.all("estimates", "worn")] == expected[1:]
    assert (accounted(desk, "worn"), desk.ledger.dead_lettered("worn")) == (len(rows), 1)


def test_names_that_the_settings_lack_are_remembered_within_a_bound(monkeypatch):
    monkeypatch.setattr(ledger, "MOST_STRANGERS", 5)
    pairs = []
    for number, one in enumerate(record("worn").to_messages("worn")[:20]):
        pairs += [("worn", one), (f"junk{number}", replace(one, gate=f"junk{number}"))]
    messages = numbered(pairs)
    behind = Desk(messages, worn=None).work(size=4).ledger.behind
    assert len(behind) == 5
    assert behind["worn"].offset == 0


def test_the_inbox_gives_messages_once_in_order_and_stops_at_a_gap():
    inbox = Inbox()
    inbox.put(MESSAGES[offset] for offset in (2, 3, 4, 3, 4, 5, 8))
    assert [one.offset for one in inbox.take(0, 3).messages] == [3, 4, 5]
    assert (inbox.take(0, 6), inbox.end(0)) == (None, 9)
    assert inbox.take(0, 8).stop == 9


def test_each_record_on_a_topic_stands_for_one_repeat():
    echoes = Echoes()
    for value in (b"a", b"b", b"a"):
        echoes.hear(value)
    assert [echoes.swallow(one) for one in (b"a", b"c", b"a", b"a")] == [True, False, True, False]
