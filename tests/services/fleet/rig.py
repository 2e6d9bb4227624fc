"""A fleet of its own on the real Kafka and InfluxDB, and simulated gates to send through it."""

import asyncio
import json
import os
import subprocess
import sys
import time
import uuid
from contextlib import contextmanager
from dataclasses import astuple
from datetime import date, datetime
from functools import cache

import httpx
import msgspec
import pytest
from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, TopicPartition
from aiokafka.admin import AIOKafkaAdminClient
from typer.testing import CliRunner

from deploy.stack.servers import HOST, Influx, Kafka
from schemas.messages import LOAD_NAMES, Event
from services.cli.main import build_app
from services.fleet.topics import Topics
from services.settings import load_settings
from services.twins import load_twin
from twin.readings import Readings
from twin.simulation.faults import FIELD_FAULTS
from twin.simulation.gate import SimulatedGate
from twin.simulation.growth import ConstantGap
from twin.simulation.schedule import Schedule
from twin.step import advance, start
from twin.times import DAY_MS, HOUR_MS, from_ms, to_ms

KAFKA = f"{HOST}:{Kafka().ports[0]}"
INFLUX = f"http://{HOST}:{Influx().ports[0]}"
PARTITIONS = 4
PATIENCE_S = 180

START_MS = to_ms(date(2020, 6, 1))
INSTALLED = date(2000, 1, 1)
# Of four partitions, `worn` and `middling` share one.
GAPS_CM = {"worn": 330, "sound": 40, "middling": 190}
INSPECTION = Event(
    gate="worn", time=from_ms(START_MS + 15 * HOUR_MS), event="inspection", gap_cm=325.0
)
REPAIR = Event(gate="worn", time=from_ms(START_MS + 21 * HOUR_MS), event="repair")


@cache
def readings(gate):
    """A day with twelve lockages."""
    simulated = SimulatedGate(
        gate,
        INSTALLED,
        growth=ConstantGap(GAPS_CM[gate]),
        schedule=Schedule(lockages_per_day=12, interval_s=60),
        faults=FIELD_FAULTS,
    )
    return Readings.concatenate(list(simulated.record(START_MS, START_MS + DAY_MS)))


def csv_lines(gate):
    record = readings(gate)
    lines = [",".join(["time", *LOAD_NAMES, *record.gauges])]
    for time_ms, loads, strain in zip(record.time_ms, record.loads, record.strain_ue, strict=True):
        cells = map(repr, [*loads.tolist(), *strain.tolist()])
        lines.append(",".join([f"{from_ms(int(time_ms)):%Y-%m-%dT%H:%M:%SZ}", *cells]))
    return [line + "\n" for line in lines]


def as_json(value):
    return json.loads(msgspec.json.encode(value))


def flat(estimate):
    """An estimate's JSON as the row that InfluxDB should hold."""
    row = {"gate": estimate["gate"], "time": to_ms(datetime.fromisoformat(estimate["time"]))}
    for name in ("gap_cm", "b_ratio", "rul_years", "rating", "failure_probability"):
        row |= {f"{name}_{part}": value for part, value in estimate[name].items()}
    row |= {f"weight_{name}": share for name, share in estimate["prognosis_weights"].items()}
    row |= {f"load_{name}": value for name, value in estimate["loads"].items()}
    for name in ("forecast", "b_ratio_evidence"):
        row[name] = msgspec.json.encode(estimate[name]).decode()
    return row | {
        "maintain_in_years": estimate["maintain_in_years"],
        "excluded_gauges": ",".join(estimate["excluded_gauges"]),
        "alerts": ",".join(estimate["alerts"]),
        "caveats": " ".join(estimate["caveats"]),
    }


def command(*arguments):
    """Runs it in this process, which saves seconds of imports. Returns its standard output."""
    done = CliRunner().invoke(build_app(), list(map(str, arguments)), catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done.stdout


def until(condition, what):
    deadline = time.monotonic() + PATIENCE_S
    while not (result := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.1)
    return result


def require_servers():
    if absent := [server.name for server in (Kafka(), Influx()) if not server.answers()]:
        stop = pytest.fail if os.environ.get("CI") == "true" else pytest.skip
        stop(f"{' and '.join(absent)} not running: make stack-up")


def query(database, text):
    """Rows with their tags, and times in milliseconds."""
    answer = httpx.post(
        f"{INFLUX}/query", data={"db": database, "q": text, "epoch": "ms"}, trust_env=False
    ).json()
    assert "error" not in answer, answer
    (result,) = answer["results"]
    assert "error" not in result, result
    return [
        series.get("tags", {}) | dict(zip(series["columns"], row, strict=True))
        for series in result.get("series", [])
        for row in series.get("values", [])
    ]


class Process:
    def __init__(self, arguments, log):
        self._log = log
        with log.open("w") as output:
            self.popen = subprocess.Popen(
                [sys.executable, "-m", "services.cli.main", *map(str, arguments)],
                stdout=output,
                stderr=output,
            )

    @property
    def log(self):
        return self._log.read_text()

    def wait_for(self, text, times=1):
        def said():
            alive = self.popen.poll() is None
            found = self.log.count(text) >= times
            assert found or alive, self.log
            return found

        until(said, repr(text))

    def stop(self):
        self.popen.terminate()
        assert self.popen.wait(PATIENCE_S) == 0, self.log
        assert "Traceback" not in self.log

    def kill(self):
        self.popen.kill()
        self.popen.wait()


class Site:
    """One prefix, one database, and the processes that use them."""

    def __init__(self, folder):
        self.folder = folder
        self.name = f"test-{uuid.uuid4().hex[:12]}"
        self.topics = Topics.named(self.name)
        self.config = folder / "gatetwin.toml"
        self.processes = []
        self.configure()

    def configure(self, url=INFLUX, api="v1", more=""):
        gates = "".join(f"[gates.{gate}]\ninstalled = {INSTALLED}\n" for gate in GAPS_CM)
        self.config.write_text(
            f'[kafka]\nservers = "{KAFKA}"\nprefix = "{self.name}"\n'
            f"partitions = {PARTITIONS}\ntakeover_s = 6\n"
            f'[influxdb]\nurl = "{url}"\nbucket = "{self.name}"\napi = "{api}"\n{gates}{more}'
        )
        self.settings = load_settings(self.config)

    def launch(self, *arguments):
        log = self.folder / f"process-{len(self.processes)}.log"
        self.processes.append(Process([*arguments, "--config", self.config], log))
        return self.processes[-1]

    def worker(self, *options):
        worker = self.launch("worker", *options)
        worker.wait_for("Ready")
        return worker

    def undisturbed(self, gate, items):
        """The estimates and alerts of the twin alone."""
        twin = load_twin(gate, self.settings.gates[gate])
        state, estimates, alerts = start(twin), [], []
        for item in items:
            step = advance(twin, state, item)
            state = step.state
            estimates += step.estimates
            alerts += step.alerts
        return as_json(estimates), as_json(alerts)

    def query(self, text):
        return query(self.name, text)

    def estimates(self, gate):
        rows = self.query(f"SELECT * FROM estimate WHERE gate = '{gate}'")
        # An event's estimate has no loads.
        return [{name: cell for name, cell in row.items() if cell is not None} for row in rows]

    def produce(self, *messages):
        """As any client would: (key, value) or (key, value, partition)."""

        async def produce():
            async with AIOKafkaProducer(bootstrap_servers=KAFKA) as producer:
                for key, value, *partition in messages:
                    await producer.send_and_wait(self.topics.readings, value, key, *partition)

        asyncio.run(produce())

    def consume(self, topic):
        """Everything on a topic, as (key, decoded JSON), in order within each partition."""

        async def consume():
            async with AIOKafkaConsumer(
                bootstrap_servers=KAFKA, auto_offset_reset="earliest", fetch_max_wait_ms=20
            ) as consumer:
                every = await self._partitions(topic)
                consumer.assign(every)
                records = []
                for where, end in (await consumer.end_offsets(every)).items():
                    while await consumer.position(where) < end:
                        records += (await consumer.getmany(where, timeout_ms=100)).get(where, [])
                return records

        return [(record.key, json.loads(record.value)) for record in asyncio.run(consume())]

    def admin(self, call):
        return asyncio.run(self._admin(call))

    async def _admin(self, call):
        admin = AIOKafkaAdminClient(bootstrap_servers=KAFKA)
        await admin.start()
        try:
            return await call(admin)
        finally:
            await admin.close()

    async def _partitions(self, topic):
        (described,) = await self._admin(lambda admin: admin.describe_topics([topic]))
        assert described["partitions"], described
        return [TopicPartition(topic, number) for number in range(len(described["partitions"]))]

    def settle(self):
        """Waits until the workers have no lag."""

        async def lag(admin):
            done = await admin.list_consumer_group_offsets(self.name)
            every = await self._partitions(self.topics.readings)
            async with AIOKafkaConsumer(bootstrap_servers=KAFKA) as consumer:
                ends = await consumer.end_offsets(every)
            return sum(end - (done[at].offset if at in done else 0) for at, end in ends.items())

        def settled():
            assert any(each.popen.poll() is None for each in self.processes), self.processes[-1].log
            time.sleep(0.2)
            return self.admin(lag) == 0

        until(settled, "the workers to catch up")

    def close(self):
        for process in self.processes:
            process.kill()
            print(process.log)
        self.admin(lambda admin: admin.delete_topics(list(astuple(self.topics))))
        for bucket in (self.name, self.settings.influxdb.recent_bucket):
            self.query(f'DROP DATABASE "{bucket}"')


@contextmanager
def new_site(folder):
    require_servers()
    site = Site(folder)
    try:
        yield site
    finally:
        site.close()
