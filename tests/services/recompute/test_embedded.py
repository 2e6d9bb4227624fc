"""`gatetwin recompute` on the embedded service's database, held against `gatetwin replay`."""

import json
import shutil
import sqlite3
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

import msgspec
import pytest

from schemas.errors import InputError
from schemas.messages import Event
from services.recompute import history
from services.settings import load_settings
from services.twins import load_twin
from tests.services.embedded.faults import csv_text
from tests.services.embedded.rig import GATES, START_MS, as_json, in_process, kept, post, results
from tests.services.fleet.rig import command
from twin.step import advance
from twin.times import HOUR_MS, from_ms

READINGS = GATES["worn"].readings(START_MS, START_MS + 16 * HOUR_MS)
HALF = len(READINGS) // 2
FOUND = Event(gate="worn", time=from_ms(START_MS + 5 * HOUR_MS), event="inspection", gap_cm=325.0)
# Under these the gate, which was rated F, is rated D.
LENIENT = "[gates.worn.ratings]\nlimits_cm = [100, 200, 300, 360, 381]\n"


@dataclass
class Site:
    folder: Path

    def configure(self, more=""):
        gates = "[gates.sound]\n[gates.worn]\ninstalled = 2000-01-01\n"
        (self.folder / "gatetwin.toml").write_text(gates + more)

    def serving(self):
        gates = load_settings(self.folder / "gatetwin.toml").gates
        twins = {gate: load_twin(gate, own) for gate, own in gates.items()}
        return in_process(self.folder / "gatetwin.sqlite", twins)

    def file(self, readings):
        (path := self.folder / "worn.csv").write_text(csv_text(readings))
        return path

    def run(self, *arguments):
        options = "--config", self.folder / "gatetwin.toml", "--gate", "worn", "--json"
        return [json.loads(line) for line in command(*arguments, *options).splitlines()]

    def replay(self):
        (events := self.folder / "events.jsonl").write_bytes(msgspec.json.encode(FOUND))
        return self.run("replay", self.file(READINGS), "--events", events)

    def dump(self):
        with closing(sqlite3.connect(self.folder / "gatetwin.sqlite")) as connection:
            return list(connection.iterdump())


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    site = Site(tmp_path_factory.mktemp("served"))
    site.configure()
    with site.serving() as service:
        # The inspection is recorded late, as most are.
        service.runtime.feed([("worn", READINGS), ("worn", FOUND), ("sound", READINGS[:HALF])])
        for alert in service.client.get("/api/alerts?gate=worn").json():
            service.client.post(f"/api/alerts/{alert['id']}/acknowledge", json={"by": "Operator"})
    return site.folder


@pytest.fixture
def site(served, tmp_path):
    return Site(shutil.copytree(served, tmp_path / "site"))


def open_alerts(client):
    alerts = client.get("/api/alerts?gate=worn").json()
    return {(one["kind"], one["subject"]): one for one in alerts if one["cleared"] is None}


def test_the_stored_history_becomes_that_of_replay_and_the_open_alerts_are_settled(site):
    with site.serving() as service:
        client = service.client
        before, trail = open_alerts(client), client.get("/api/audit").json()
        other, arrivals = results(client, "sound"), kept(client, "worn")
    site.configure("noise_ue = 8.0\n" + LENIENT)

    (summary,) = site.run("recompute")

    assert (summary["alerts_ended"], summary["alerts_raised"]) == (1, 1)
    with site.serving() as service:
        client = service.client
        assert results(client, "worn")[0] == site.replay()
        assert (results(client, "sound"), kept(client, "worn")) == (other, arrivals)
        after = open_alerts(client)
        assert after.pop(("rating", "D"))["state"] == "active"
        ended = before.pop(("rating", "F"))
        assert after == before != {}
        assert {one["state"] for one in after.values()} == {"acknowledged"}
        *old, cleared, raised = client.get("/api/audit").json()
        assert (old, cleared["alert"], raised["subject"]) == (trail, ended["id"], "D")

        # The alerts that went on are still the twin's to end.
        post(client, Event(gate="worn", time=from_ms(START_MS + 17 * HOUR_MS), event="repair"))
        assert open_alerts(client) == {}


def test_an_alert_that_comes_back_is_a_new_one(site):
    for more in (LENIENT, ""):
        site.configure(more)
        site.run("recompute")
    with site.serving() as service:
        assert open_alerts(service.client)["rating", "F"]["state"] == "active"


@pytest.mark.parametrize(
    "part", [READINGS[:HALF], READINGS[HALF:], READINGS[::2]], ids=["end", "start", "holes"]
)
def test_a_shorter_history_is_refused(site, part):
    before = site.dump()
    with pytest.raises(InputError, match="--allow-shorter"):
        site.run("recompute", site.file(part))
    assert site.dump() == before


def test_files_take_the_place_of_the_stored_readings_and_newer_ones_may_follow(site):
    site.run("recompute", site.file(READINGS[:HALF]), "--keep-newer")
    site.run("recompute")
    with site.serving() as service:
        assert results(service.client, "worn")[0] == site.replay()
        assert len(kept(service.client, "worn")) == len(READINGS) + 1
        assert service.connection.execute("SELECT count(*) FROM replaced_arrivals").fetchone()[0]


def test_readings_that_follow_a_shortened_history_raise_their_alerts_again(site):
    (summary,) = site.run("recompute", site.file(READINGS[:9]), "--allow-shorter")
    assert (summary["readings"], summary["alerts_open"]) == (9, 0)
    with site.serving() as service:
        service.runtime.feed([("worn", READINGS[9:])])
        active = service.client.get("/api/gates/worn").json()["alerts"]
        listed = open_alerts(service.client).values()
        assert {one["id"] for one in listed} == {one["id"] for one in active} != set()


def test_an_interrupted_run_changes_nothing(site, monkeypatch):
    def interrupted(twin, state, item):
        if state.estimate is not None:
            raise KeyboardInterrupt
        return advance(twin, state, item)

    before = site.dump()
    monkeypatch.setattr(history, "advance", interrupted)
    with pytest.raises(AssertionError):
        site.run("recompute", site.file(READINGS))
    assert site.dump() == before


def test_it_is_refused_under_a_running_service(site):
    with site.serving(), pytest.raises(InputError, match="Stop that one first"):
        site.run("recompute")


def test_it_mends_a_damaged_state_that_halted_only_its_gate(site):
    with site.serving() as service:
        before = open_alerts(service.client)
        service.connection.execute("UPDATE gates SET state = x'9201c1' WHERE gate = 'worn'")
    later = GATES["worn"].readings(START_MS + 16 * HOUR_MS, START_MS + 17 * HOUR_MS)
    with site.serving() as service:
        receipt = service.runtime.feed([("worn", later), ("sound", READINGS[HALF:])])
        assert (receipt.waiting, receipt.used) == (len(later), len(READINGS) - HALF)
        assert "recompute" in service.client.get("/api/gates/worn").json()["feed"]["errors"][0]

    assert site.run("recompute")[0]["readings"] == len(READINGS) + len(later)

    with site.serving() as service:
        assert open_alerts(service.client) == before
        assert as_json(service.runtime.problems()) == []
        assert not service.runtime.is_halted("worn")
