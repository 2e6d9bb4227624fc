"""Seeded faults against a real `gatetwin serve`.

    python -m tests.services.embedded.faults --faults 30 --seed 1

One simulated gate is posted over HTTP and one is written to a watched file. Each fault strikes
while the next stretch of both is under way. After it, every acknowledged reading must be stored,
and the estimates and alerts so far must be those of the twin alone. Each round ends with a
comparison against `gatetwin replay`.
"""

import argparse
import json
import random
import resource
import shutil
import sqlite3
import subprocess
import sys
import tempfile
import threading
import time
from collections import Counter
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import replace
from datetime import date
from itertools import cycle, islice
from pathlib import Path

import httpx
import numpy as np

from schemas.messages import LOAD_NAMES
from services.embedded.database import open_for_reading
from services.embedded.store import Store
from services.surrogates import load_surrogate, save_surrogate
from services.twins import load_twin
from tests.services.embedded.rig import START_MS, as_json, launched, post, results, wait_until
from twin.simulation.faults import FIELD_FAULTS
from twin.simulation.gate import SimulatedGate
from twin.simulation.growth import ConstantGap
from twin.simulation.schedule import Schedule
from twin.step import advance, start
from twin.surrogate.model import Surrogate
from twin.times import HOUR_MS, from_ms

GAPS_CM = {"posted": 330, "watched": 250}
_FAULTS_IN_A_ROUND = 12
_STRETCH_MS = 6 * HOUR_MS
_ROWS_IN_A_POST = 4


def command(*arguments, status=0):
    line = [sys.executable, "-m", "services.cli.main", *map(str, arguments)]
    done = subprocess.run(line, capture_output=True, text=True)
    assert done.returncode == status, done.stderr
    return done.stdout


def spoiled_surrogate():
    """It loads, and its linear algebra fails at the first lockage."""
    leaf = load_surrogate(None)
    fit = replace(leaf.fit, variance_factors=np.full_like(leaf.fit.variance_factors, 1e50))
    return Surrogate(fit, leaf.gauges, leaf.gap_resolution_cm)


def csv_text(readings, header=True):
    lines = [",".join(["time", *LOAD_NAMES, *readings.gauges])] * header
    rows = np.hstack([readings.loads, readings.strain_ue]).tolist()
    for time_ms, row in zip(readings.time_ms.tolist(), rows, strict=True):
        lines.append(",".join([f"{from_ms(time_ms):%Y-%m-%dT%H:%M:%SZ}", *map(repr, row)]))
    return "".join(line + "\n" for line in lines)


@contextmanager
def small_disk(folder):
    """Yields whether this user may mount one."""
    mount = ["mount", "-t", "tmpfs", "-o", "size=24m", "tmpfs", str(folder)]
    mounted = shutil.which("mount") and subprocess.run(mount, capture_output=True).returncode == 0
    try:
        yield mounted
    finally:
        if mounted:
            subprocess.run(["umount", str(folder)], check=True)


class Round:
    def __init__(self, folder, rng, mounted):
        self.folder, self.rng, self.mounted = folder, rng, mounted
        self.config, self.database = folder / "gatetwin.toml", folder / "disk" / "gatetwin.sqlite"
        self.config.write_text(
            '[server]\ndatabase = "disk/gatetwin.sqlite"\n'
            + "".join(
                f'[gates.{gate}]\ninstalled = 2000-01-01\nsurrogate = "{gate}.npz"\n'
                for gate in GAPS_CM
            )
            + 'files = ["watched.csv"]\n'
        )
        schedule = Schedule(lockages_per_day=24, interval_s=60)
        self.gates = {
            gate: SimulatedGate(
                gate,
                date(2000, 1, 1),
                rng.randrange(1_000),
                ConstantGap(gap_cm),
                schedule=schedule,
                faults=FIELD_FAULTS,
            )
            for gate, gap_cm in GAPS_CM.items()
        }
        self.twins = {name: load_twin(name, gate.settings()) for name, gate in self.gates.items()}
        self.states = {name: start(twin) for name, twin in self.twins.items()}
        self.expected = {name: ([], []) for name in GAPS_CM}
        self.until_ms, self.unsent, self.unwritten = START_MS, [], ""
        self.acknowledged = set()
        self.service = ExitStack()
        for gate in GAPS_CM:
            self.mend(gate)

    def mend(self, gate):
        save_surrogate(load_surrogate(None), self.folder / f"{gate}.npz")

    def start(self):
        self.service.close()
        running = launched("serve", "--config", self.config)
        self.process, self.client = self.service.enter_context(running)

    def kill(self):
        self.process.kill()
        self.process.wait()
        with open_for_reading(self.database) as connection:
            arrivals = Store(connection).arrivals("posted")
            stored = {time_ms for _, one in arrivals for time_ms in one.time_ms.tolist()}
        assert self.acknowledged <= stored, "an acknowledged reading is not on disk"

    def next_stretch(self):
        """It ends at a random minute, and so often in the middle of a lockage."""
        first_ms = self.until_ms
        self.until_ms += _STRETCH_MS + self.rng.randrange(HOUR_MS)
        for name, gate in self.gates.items():
            readings = gate.readings(first_ms, self.until_ms)
            step = advance(self.twins[name], self.states[name], readings)
            self.states[name] = step.state
            self.expected[name][0].extend(as_json(step.estimates))
            self.expected[name][1].extend(as_json(step.alerts))
            text = csv_text(readings, header=first_ms == START_MS)
            if name == "watched":
                self.unwritten += text
                continue
            with (self.folder / "posted.csv").open("a") as file:
                file.write(text)
            starts = range(0, len(readings), _ROWS_IN_A_POST)
            self.unsent += [readings[first : first + _ROWS_IN_A_POST] for first in starts]

    def write(self, share=1.0):
        """As a logger does, perhaps stopping in the middle of a line."""
        cut = round(share * len(self.unwritten))
        with (self.folder / "watched.csv").open("a") as file:
            file.write(self.unwritten[:cut])
        self.unwritten = self.unwritten[cut:]

    def send(self, posts=None):
        """Until one is not acknowledged. Returns the last answer."""
        answer = None
        for batch in self.unsent[:posts]:
            with suppress(httpx.TransportError):
                answer = None
                answer = post(self.client, batch.to_messages("posted"))
            if answer is None or answer.status_code != 200:
                break
            self.acknowledged.update(self.unsent.pop(0).time_ms.tolist())
        return answer

    def status(self, gate):
        return self.client.get(f"/api/gates/{gate}").json()

    def has_caught_up(self, gate):
        return self.status(gate)["counts"]["used"] == self.states[gate].counts.used

    def check(self):
        self.write()
        self.send()
        assert not self.unsent
        for gate, (estimates, alerts) in self.expected.items():
            wait_until(lambda gate=gate: self.has_caught_up(gate))
            assert results(self.client, gate) == [estimates, alerts], gate
            trail = self.client.get("/api/audit", params={"gate": gate}).json()
            told = [(entry["alert"], entry["action"]) for entry in trail]
            assert told == [(alert["id"], alert["state"]) for alert in alerts]
        # A file's place is stored with its readings, so not one is even read twice.
        assert self.status("watched")["counts"] == as_json(self.states["watched"].counts)
        assert self.client.get("/healthz").json() == {"status": "ok"}

    def compare_with_replay(self):
        for gate, (estimates, _) in self.expected.items():
            options = "--config", self.config, "--gate", gate, "--json"
            lines = command("replay", self.folder / f"{gate}.csv", *options).splitlines()
            assert [json.loads(line) for line in lines] == estimates != []

    def kill_while_posting(self):
        self.write(self.rng.random())
        self.send(self.rng.randrange(len(self.unsent) // 2))
        killer = threading.Timer(self.rng.uniform(0, 0.03), self.process.kill)
        killer.start()
        self.send()
        killer.join()
        self.kill()
        self.start()

    def kill_while_reading_files(self):
        """A service reads what is new as it starts, so that is where the kill can be aimed."""
        self.kill()
        self.write(self.rng.uniform(0.5, 1))
        self.start()
        time.sleep(self.rng.uniform(0, 0.08))
        self.kill()
        self.start()

    def full_disk(self):
        self.send(self.rng.randrange(len(self.unsent) // 2))
        with self._no_room():
            self.write()
            refusal = self.send()
            assert (refusal.status_code, "retry-after" in refusal.headers) == (503, True)
            assert "cannot be written" in refusal.json()["error"]
            assert "cannot be written" in self.client.get("/healthz").json()["error"]
            wait_until(lambda: self.status("watched")["feed"]["errors"])
            assert self.client.get("/api/gates/posted/estimates").status_code == 200
        wait_until(lambda: self.client.get("/healthz").status_code == 200)

    def full_disk_and_kill(self):
        with self._no_room():
            self.write()
            assert self.send().status_code == 503
            self.process.kill()
            self.process.wait()
        self.kill()
        self.start()

    def missing_surrogate(self):
        self._halt(lambda path: path.unlink(), "cannot read the surrogate")

    def numerical_failure(self):
        self._halt(lambda path: save_surrogate(spoiled_surrogate(), path), "fail")

    def backup_and_restore(self):
        """What came after the backup is sent again, and the watched file is read on by itself."""
        self.write(self.rng.random())
        everything = list(self.unsent)
        sender = threading.Timer(self.rng.uniform(0, 0.6), self.send)
        sender.start()
        (copy,) = json.loads(command("backup", self.folder, "--config", self.config, "--json"))
        sender.join()
        self.kill()
        (back,) = json.loads(command("restore", copy["file"], "--config", self.config, "--json"))
        shutil.move(back["kept"], self.folder)
        self.unsent = everything
        self.start()

    def _halt(self, spoil, words):
        halted, other = self.rng.sample(sorted(GAPS_CM), 2)
        self.kill()
        spoil(self.folder / f"{halted}.npz")
        self.start()
        self.write()
        receipt = self.send().json()
        assert (receipt["waiting"] == receipt["readings"]) == (halted == "posted")
        wait_until(lambda: self.has_caught_up(other))
        assert words in wait_until(lambda: self.status(halted)["feed"]["errors"])[0]
        assert halted in self.client.get("/healthz").json()["problems"][0]
        if self.rng.random() < 0.3:
            self.kill()
            self.start()
        self.mend(halted)

    @contextmanager
    def _no_room(self):
        if not self.mounted:
            limit = resource.prlimit(self.process.pid, resource.RLIMIT_FSIZE)
            resource.prlimit(self.process.pid, resource.RLIMIT_FSIZE, (1, limit[1]))
            yield
            if self.process.poll() is None:
                resource.prlimit(self.process.pid, resource.RLIMIT_FSIZE, limit)
            return
        # Or the log would go on for a while in the space that it already has.
        with closing(sqlite3.connect(self.database, timeout=60)) as connection:
            connection.execute("PRAGMA wal_checkpoint(TRUNCATE)")
        ballast = self.database.with_name("ballast")
        with suppress(OSError), ballast.open("wb", buffering=0) as file:
            while True:
                file.write(bytes(2**16))
        yield
        ballast.unlink()


KINDS = (
    "kill_while_posting",
    "full_disk",
    "kill_while_reading_files",
    "missing_surrogate",
    "kill_while_posting",
    "numerical_failure",
    "full_disk_and_kill",
    "backup_and_restore",
)


def run(folder, faults, seed, kinds=KINDS, may_mount=True):
    """How many faults of each kind were survived. The first that is not raises AssertionError."""
    rng, tally, due = random.Random(seed), Counter(), list(islice(cycle(kinds), faults))
    rng.shuffle(due)
    for first in range(0, faults, _FAULTS_IN_A_ROUND):
        (disk := folder / f"round-{first}" / "disk").mkdir(parents=True)
        with ExitStack() as stack:
            site = Round(disk.parent, rng, may_mount and stack.enter_context(small_disk(disk)))
            stack.enter_context(site.service)
            site.start()
            for kind in due[first : first + _FAULTS_IN_A_ROUND]:
                site.next_stretch()
                try:
                    getattr(site, kind)()
                    site.check()
                except AssertionError as error:
                    error.add_note(f"Fault {tally.total() + 1} of seed {seed}: {kind}")
                    raise
                tally[kind.replace("_", " ")] += 1
            site.compare_with_replay()
    return tally


def main():
    parser = argparse.ArgumentParser(description="Seeded faults against `gatetwin serve`.")
    parser.add_argument("--faults", type=int, default=24)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--json", action="store_true")
    asked = parser.parse_args()
    with tempfile.TemporaryDirectory(prefix="gatetwin-faults-") as folder:
        tally = run(Path(folder), asked.faults, asked.seed)
    rows = [f"| {kind} | {count} |" for kind, count in sorted(tally.items())]
    table = ["| Embedded fault | Survived |", "|---|---|", *rows, f"| all | {tally.total()} |"]
    print(json.dumps(tally) if asked.json else "\n".join(table))


if __name__ == "__main__":
    main()
