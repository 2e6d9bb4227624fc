"""The notifier on its threads, beside the real embedded runtime, and in a process that dies."""

import subprocess
import sys
import threading
from datetime import date

import pytest

from services.notify import notifying
from services.notify.service import open_notifier
from services.settings import load_settings
from services.twins import load_twin
from tests.services.embedded.rig import in_process, wait_until
from tests.services.notify.rig import NOW_MS, Receiver, route
from twin.simulation.faults import Fault
from twin.simulation.gate import SimulatedGate
from twin.simulation.growth import Wear
from twin.simulation.schedule import MONTHLY, Schedule
from twin.times import DAY_MS, SECOND_MS, YEAR_MS, to_ms

RUN = """
import sys, threading
from pathlib import Path
from services.notify import notifying
from services.settings import load_settings
with notifying(load_settings(sys.argv[1]).notifications, Path(sys.argv[2]), list):
    threading.Event().wait()
"""


def test_a_receiver_that_hangs_holds_up_neither_another_route_nor_the_stop(room, hook, monkeypatch):
    monkeypatch.setattr("services.notify.service._FAREWELL_S", 0.1)
    release = threading.Event()
    with Receiver() as slow:
        slow.answer = lambda _: release.wait() and 200
        room.start(route("slow", url=slow.url), route("quick", url=hook.url))
        try:
            with notifying(room.settings, room.path, list, room.book.clock):
                room.raise_("a")
                wait_until(lambda: hook.taken and slow.requests)
            assert slow.taken == []
        finally:
            release.set()
        wait_until(lambda: len(room.queue("sent")) == 2)


def test_killed_while_sending_it_repeats_that_one_and_loses_none(room, hook):
    room.start(route("r", url=hook.url))
    for name in "abc":
        room.raise_(name)
    with subprocess.Popen([sys.executable, "-c", RUN, room.config, room.path]) as process:
        hook.answer = lambda body: (body["alert"]["id"] == "b" and process.kill()) or 200
        try:
            wait_until(lambda: process.poll() is not None)
        finally:
            process.kill()
    hook.answer = lambda _: 200
    wait_until(lambda: len(hook.taken) == 2)
    room.run()
    assert [name for _, name in hook.got()] == list("abbc")
    assert hook.taken[1] == hook.taken[2]


def test_twenty_years_page_nobody_about_the_past(tmp_path, hook, box):
    """Two simulated gates: the record of one ends today, and that of the other five years ago."""
    gates = {
        name: SimulatedGate(
            name,
            date(year, 3, 1),
            growth=Wear(life_years=11, roughness=0.1),
            schedule=Schedule(lockages_per_day=MONTHLY / 4, logging="lone"),
            faults=(Fault("repair", to_ms(date(year + 11, 3, 1))),),
        )
        for name, year in [("present", 2004), ("past", 1999)]
    }
    records = {
        name: [
            list(gate.record(start_ms, start_ms + YEAR_MS))
            for start_ms in range(gate.installed_ms, gate.installed_ms + 20 * YEAR_MS, YEAR_MS)
        ]
        for name, gate in gates.items()
    }
    now_ms = int(records["present"][-1][-1].time_ms[-1]) + DAY_MS
    assert now_ms == pytest.approx(NOW_MS, abs=125 * DAY_MS)
    everything = {"severity_from": "advisory", "steps": ["raised", "returned", "cleared"]}
    config, path = tmp_path / "site.toml", tmp_path / "site.sqlite"
    mail = route("mail", to=["a@example.org"], **everything)
    config.write_text(box.table + mail + route("hook", url=hook.url, **everything))
    settings = load_settings(config).notifications
    twins = {name: load_twin(name, gate.settings()) for name, gate in gates.items()}

    with (
        in_process(path, twins, lambda: now_ms) as service,
        open_notifier(settings, path, service.runtime.statuses, lambda: now_ms) as notifier,
    ):

        def work():
            for job in notifier.jobs.values():
                while job():
                    pass

        changes = []
        for year in range(20):
            arrivals = [(name, part) for name in gates for part in records[name][year]]
            changes += service.runtime.feed(arrivals).alerts
            # An upload so slow that the gates settle after each year.
            for _ in range(2):
                assert hook.requests == []
                work()
                now_ms += 90 * SECOND_MS
        work()
        active = {one.gate: one.alerts for one in service.runtime.statuses()}

    assert sum(one.state == "cleared" for one in changes) >= 10
    assert active["past"] and active["present"]
    assert sorted(hook.got()) == sorted(("raised", one.id) for one in active["present"])
    (digest,) = box.taken
    assert all(one.id in digest.get_content() for one in active["present"])
