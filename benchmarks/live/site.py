"""A fleet of its own on the local stack: its workers, its sender, and their removal."""

import asyncio
import os
import re
import signal
import subprocess
import sys
import tempfile
import time
import uuid
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import astuple
from pathlib import Path
from typing import Any

import httpx
from aiokafka import AIOKafkaProducer
from aiokafka.admin import AIOKafkaAdminClient

from benchmarks.live.traffic import INSTALLED, Traffic
from deploy.stack.private import free_port
from deploy.stack.servers import HOST, Influx, Kafka
from services.fleet.connection import client_options
from services.fleet.topics import Topics, ensure_topics, home_partition
from services.settings import load_settings
from twin.times import HOUR_MS

PATIENCE_S = 180
_TICK_S = 0.05


async def until(condition: Callable[[], Awaitable[Any]], what: str, pause_s: float = 0.1) -> None:
    deadline_s = time.monotonic() + PATIENCE_S
    while not await condition():
        if time.monotonic() > deadline_s:
            raise SystemExit(
                f"Gave up waiting for {what} after {PATIENCE_S} s. Is the machine idle?"
            )
        await asyncio.sleep(pause_s)


class Worker:
    def __init__(self, config: Path, http: httpx.AsyncClient) -> None:
        port = free_port()
        self._http, self._url = http, f"http://{HOST}:{port}"
        self._log = config.with_name(f"worker-{port}.log")
        command = [
            "-m",
            "services.cli.main",
            "worker",
            "--config",
            str(config),
            "--port",
            str(port),
        ]
        with self._log.open("w") as log:
            self.process = subprocess.Popen(
                [sys.executable, *command],
                stdout=log,
                stderr=log,
                env={"OPENBLAS_NUM_THREADS": "1"} | dict(os.environ),
            )

    async def figures(self) -> dict[str, float]:
        """Its metrics, summed over their labels. Empty until it answers."""
        if self.process.poll() is not None:
            raise SystemExit(f"A worker has stopped:\n{self._log.read_text()}")
        try:
            text = (await self._http.get(f"{self._url}/metrics")).text
        except httpx.TransportError:
            return {}
        sums: dict[str, float] = {}
        for name, value in re.findall(r"^(?:gatetwin_worker_)?(\w+)\S* (\S+)$", text, re.MULTILINE):
            sums[name] = sums.get(name, 0.0) + float(value)
        return sums

    def kill(self) -> None:
        self.process.kill()
        self.process.wait()


class Site:
    def __init__(self, folder: Path, traffic: Traffic, http: httpx.AsyncClient) -> None:
        self.traffic = traffic
        self.name = f"bench-{uuid.uuid4().hex[:12]}"
        self.topics = Topics.named(self.name)
        self._http = http
        self._config = folder / "gatetwin.toml"
        self._config.write_text(
            f'[kafka]\nservers = "{HOST}:{Kafka().ports[0]}"\nprefix = "{self.name}"\n'
            f'[influxdb]\nurl = "http://{HOST}:{Influx().ports[0]}"\nbucket = "{self.name}"\n'
            'api = "v1"\n'
            + "".join(f"[gates.{gate}]\ninstalled = {INSTALLED}\n" for gate in traffic.gates)
        )
        self.settings = load_settings(self._config)
        self.producer = AIOKafkaProducer(
            **client_options(self.settings.kafka), max_batch_size=2**19, linger_ms=5
        )
        self.workers: list[Worker] = []
        # How many single readings have been sent, in turns over the gates.
        self.sent = 0
        self._homes = [home_partition(g, self.settings.kafka.partitions) for g in traffic.gates]

    def add_worker(self) -> None:
        self.workers.append(Worker(self._config, self._http))

    def signal(self, number: signal.Signals) -> None:
        for worker in self.workers:
            worker.process.send_signal(number)

    async def total(self, name: str) -> float:
        return sum([(await worker.figures()).get(name, 0.0) for worker in self.workers])

    async def ready(self) -> bool:
        """Whether all workers are healthy, and each has its share of the gates."""
        every = [await worker.figures() for worker in self.workers]
        shared = sum(one.get("gates", 0) for one in every) == len(self.traffic.gates)
        return shared and all(one.get("healthy") and one.get("gates") for one in every)

    async def send_histories(self) -> None:
        for number, home in enumerate(self._homes):
            await self.producer.send(self.topics.readings, *self.traffic.history(number), home)
        await self.producer.flush()

    async def send(self, count: int, on_end: Callable[[str], None] | None = None) -> None:
        """`on_end` is told of a gate just before the reading that ends its lockage is sent."""
        traffic, topic = self.traffic, self.topics.readings
        for turn in range(self.sent, self.sent + count):
            second, number = divmod(turn, len(self._homes))
            if on_end and traffic.ends_s[number] == second:
                on_end(traffic.gates[number])
            await self.producer.send(topic, *traffic.reading(number, second), self._homes[number])
            self.sent = turn + 1

    async def send_steadily(
        self, per_s: int, seconds: float, on_end: Callable[[str], None] | None = None
    ) -> float:
        """Returns the rate that the sender achieved."""
        began_s, first, count = time.monotonic(), self.sent, round(per_s * seconds)
        while self.sent - first < count:
            await asyncio.sleep(_TICK_S)
            due = min(round((time.monotonic() - began_s) * per_s), count)
            await self.send(first + due - self.sent, on_end)
        await self.producer.flush()
        return count / (time.monotonic() - began_s)

    async def query(self, text: str) -> list[dict[str, Any]]:
        url = f"{self.settings.influxdb.url}/query"
        answer = await self._http.post(url, data={"db": self.name, "q": text})
        return answer.raise_for_status().json()["results"][0].get("series", [])

    async def remove(self) -> None:
        for worker in self.workers:
            worker.kill()
        await self.producer.stop()
        admin = AIOKafkaAdminClient(**client_options(self.settings.kafka))
        await admin.start()
        await admin.delete_topics(list(astuple(self.topics)))
        await admin.close()
        for bucket in (self.name, self.settings.influxdb.recent_bucket):
            await self.query(f'DROP DATABASE "{bucket}"')


@asynccontextmanager
async def new_site(gates: int, span_s: int) -> AsyncIterator[Site]:
    if absent := [server.name for server in (Kafka(), Influx()) if not server.answers()]:
        raise SystemExit(f"{' and '.join(absent)} not running: make stack-up")
    # Half an hour ago, so that readings sent faster than they were taken stay in the past.
    traffic = Traffic(gates, span_s, zero_ms=round(time.time()) * 1_000 - HOUR_MS // 2)
    async with AsyncExitStack() as resources:
        folder = Path(resources.enter_context(tempfile.TemporaryDirectory()))
        http = await resources.enter_async_context(httpx.AsyncClient(trust_env=False, timeout=30))
        site = Site(folder, traffic, http)
        resources.push_async_callback(site.remove)
        await ensure_topics(site.settings.kafka)
        await site.producer.start()
        yield site
