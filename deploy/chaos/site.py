"""The fleet under test: its servers, settings and processes, and the readings that flow into it."""

import asyncio
import json
import random
import threading
from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from datetime import datetime
from itertools import count
from pathlib import Path
from typing import Any

from deploy.chaos import gates
from deploy.chaos.gates import FOLLOWED, FRAGILE, GAPS_CM, SOUND, STREAMED, Logger
from deploy.chaos.processes import Process, Processes
from deploy.chaos.proxy import Proxy
from deploy.chaos.waiting import Waiter
from deploy.chaos.wire import Wire
from deploy.stack.private import Private, free_port, private
from deploy.stack.servers import Influx, Kafka
from services.fleet.topics import Topics, ensure_topics
from services.settings import load_settings
from twin.times import to_ms

NAME = "chaos"
PARTITIONS = 4
TAKEOVER_S = 6
TOPICS = Topics.named(NAME)

_ROWS_IN_LOCKAGE = 30
_TRICKLE_S = 0.5
# A killed broker may register again once its last session has run out.
_BROKER = {"broker.session.timeout.ms": 4_000, "broker.heartbeat.interval.ms": 500}


@dataclass
class Site:
    folder: Path
    kafka: Private
    influx: Private
    proxy: Proxy
    wire: Wire
    processes: Processes
    waiter: Waiter
    loggers: dict[str, Logger]
    # Of each streamed gate, the newest reading that Kafka has acknowledged.
    sent_ms: dict[str, int] = field(default_factory=dict)
    # What was sent besides the files: bad messages by partition and offset, and late readings.
    malformed: list[tuple[int, int]] = field(default_factory=list)
    late: dict[str, int] = field(default_factory=dict)
    # Numbers the passing refusals, which differ.
    refusals: Iterator[int] = field(default_factory=count)
    # Held by whoever takes readings from the streamed or the followed gates.
    feeding: threading.RLock = field(default_factory=threading.RLock)

    def feed(self, rows: dict[str, int], rng: random.Random) -> None:
        """In messages of a few readings, which end anywhere in a lockage."""
        with self.feeding:
            messages: list[tuple[bytes | None, bytes | None]] = []
            for gate, left in rows.items():
                while left:
                    items = self.loggers[gate].take(some := min(left, rng.randint(1, 12)))
                    value = items if len(items) > 1 else items[0]
                    messages.append((gate.encode(), json.dumps(value).encode()))
                    left -= some
            self.wire.send(messages)
            for gate in rows:
                last = self.loggers[gate].last
                assert last is not None
                self.sent_ms[gate] = to_ms(datetime.fromisoformat(last["time"]))

    def trickle(self, rng: random.Random, stop: threading.Event) -> None:
        while not stop.is_set():
            self.feed({gate: rng.randint(1, 10) for gate in STREAMED}, rng)
            with self.feeding:
                self.loggers[FOLLOWED].take(rng.randint(1, 10))
            self.waiter.pause(_TRICKLE_S)

    def surge(self, rng: random.Random, of: Collection[str] = SOUND) -> None:
        self.feed({gate: 2 * _ROWS_IN_LOCKAGE + rng.randint(0, 9) for gate in of}, rng)

    def owed(self, of: Collection[str] = SOUND) -> int:
        """The lockages that Kafka has whole, and whose estimates InfluxDB does not have."""
        estimated_ms = self.proxy.estimated_ms
        return sum(
            self.loggers[gate].lockages_between(estimated_ms.get(gate, 0), self.sent_ms[gate])
            for gate in of
            if gate in self.sent_ms
        )

    def has_absorbed(self, gate: str) -> bool:
        return self.wire.absorbed.get(gate.encode(), 0) >= self.loggers[gate].rows

    def gates_of(self, worker: Process) -> list[str]:
        return [gate for gate in SOUND if self.proxy.writer.get(gate) == worker.name]

    def await_progress(self, of: Collection[str] = SOUND) -> None:
        """Until each of these gates has a newer estimate."""
        estimated_ms = self.proxy.estimated_ms
        before_ms = {gate: estimated_ms.get(gate, 0) for gate in of}
        self.waiter.until(
            lambda: all(estimated_ms.get(gate, 0) > before_ms[gate] for gate in of),
            f"new estimates of {', '.join(of)}",
        )

    def command(self, *arguments: object) -> Any:
        """Its JSON. As a user would, it tries again if Kafka or InfluxDB was away."""

        def attempt() -> Process | None:
            self.waiter.until(self.kafka.server.answers, "Kafka", every_s=0.5)
            process = self.processes.launch([*arguments, "--json"])
            self.waiter.until(lambda: not process.alive, process.name)
            if process.popen.returncode not in (0, 2):
                raise RuntimeError(f"{process.name} failed: see {process.log}")
            return process if process.popen.returncode == 0 else None

        done = self.waiter.until(attempt, f"`gatetwin {arguments[0]}` to succeed", every_s=2)
        return json.loads(done.log.with_suffix(".out").read_text())

    def configure(self, broken: bool) -> None:
        _configure(self.folder, self.kafka, self.proxy, broken)


def _configure(folder: Path, kafka: Private, proxy: Proxy, broken: bool) -> None:
    missing, unknown, unstable = FRAGILE.values()
    if broken:
        (folder / f"{missing}.npz").unlink(missing_ok=True)
    else:
        gates.write_surrogate(folder / f"{missing}.npz")
    gates.write_surrogate(folder / f"{unstable}.npz", ill_conditioned=broken)
    text = (
        f'[kafka]\nservers = "{kafka.address}"\nprefix = "{NAME}"\n'
        f"partitions = {PARTITIONS}\ntakeover_s = {TAKEOVER_S}\n"
        f'[influxdb]\nurl = "{proxy.url}"\nbucket = "{NAME}"\napi = "v1"\n'
    )
    for gate in GAPS_CM:
        if not (broken and gate == unknown):
            text += f"[gates.{gate}]\ninstalled = {gates.INSTALLED}\n"
            text += f'surrogate = "{gate}.npz"\n' if gate in (missing, unstable) else ""
            # `gate_silent` goes by the clock, so no replay could tell when it is due.
            text += "alerts = { silent_after_minutes = 1e7 }\n"
    # In one step, since processes start at any moment.
    (folder / "gatetwin.new").write_text(text)
    (folder / "gatetwin.new").replace(folder / "gatetwin.toml")


@contextmanager
def open_site(folder: Path, seed: int) -> Iterator[Site]:
    """With the servers up, and no worker yet."""
    folder, waiter, ports = folder.resolve(), Waiter(), set[int]()
    while len(ports) < 4:
        ports.add(free_port())
    first, second, third, fourth = ports
    servers = Kafka(ports=(first, second), properties=_BROKER), Influx(ports=(third, fourth))
    with ExitStack() as stack:
        kafka, influx = stack.enter_context(private(folder, *servers))
        proxy = stack.enter_context(Proxy(third))
        threading.Thread(target=proxy.serve_forever, args=(0.05,), daemon=True).start()
        stack.callback(proxy.shutdown)
        _configure(folder, kafka, proxy, broken=False)
        asyncio.run(ensure_topics(load_settings(folder / "gatetwin.toml").kafka))
        wire = Wire(kafka.address, TOPICS, PARTITIONS, waiter)
        stack.callback(wire.close)
        processes = Processes(folder, folder / "gatetwin.toml")
        stack.callback(processes.close)
        stack.callback(waiter.cancelled.set)
        (folder / "files").mkdir()
        loggers = {gate: Logger(gate, seed, folder / "files") for gate in GAPS_CM}
        yield Site(folder, kafka, influx, proxy, wire, processes, waiter, loggers)
