"""What is measured on a running site. Each trial leaves the workers level with the messages."""

import asyncio
import signal
import time
from collections.abc import Awaitable, Callable
from dataclasses import dataclass

import numpy as np
from aiokafka import AIOKafkaConsumer, TopicPartition

from benchmarks.live.site import Site, until
from services.fleet.connection import client_options

_POLL_S = 0.05
_LAG_POLL_S = 0.5
# A rate is held if the lag ends below this much of its traffic, and grows by less than this share.
_HELD_LAG_S, _HELD_GROWTH = 2.0, 0.05


@dataclass(frozen=True)
class Steady:
    """A spell at one rate."""

    per_s: float
    # Messages sent and not yet delivered, twice a second.
    lags: list[float]
    growth_per_s: float
    cpu_share: float
    memory_mb: float
    latencies_s: list[float]

    def holds(self, asked_per_s: int) -> bool:
        level = self.lags[-1] < _HELD_LAG_S * self.per_s
        steady = self.growth_per_s < _HELD_GROWTH * self.per_s
        return level and steady and self.per_s > (1 - _HELD_GROWTH) * asked_per_s


async def start(site: Site) -> float:
    """Seconds until a first worker is healthy. It then works off the gates' histories."""
    began_s = time.monotonic()
    site.add_worker()
    await until(site.ready, "the worker")
    seconds = time.monotonic() - began_s
    await site.send_histories()

    async def done() -> bool:
        return await site.total("messages_total") >= len(site.traffic.gates)

    await until(done, "the histories", 0.5)
    # Their raw readings and statuses are still on their way.
    await asyncio.sleep(5)
    return seconds


async def steady(site: Site, per_s: int, seconds: float, *, timed: bool = False) -> Steady:
    lag, ended_s, latencies_s = await _lag_meter(site), {}, list[float]()

    def on_end(gate: str) -> None:
        ended_s[gate] = time.monotonic()

    async def watch_influxdb() -> None:
        while ended_s or not sending.done():
            await asyncio.sleep(_POLL_S)
            if ended_s:
                which = " OR ".join(f"gate = '{gate}'" for gate in ended_s)
                asked = f"SELECT count(gap_cm_mean) FROM estimate WHERE {which} GROUP BY gate"
                for series in await site.query(asked):
                    # The history gave the first.
                    if series["values"][0][1] == 2:
                        latencies_s.append(time.monotonic() - ended_s.pop(series["tags"]["gate"]))

    began_s, cpu_s = time.monotonic(), await site.total("process_cpu_seconds_total")
    sending = asyncio.create_task(site.send_steadily(per_s, seconds, on_end if timed else None))
    watching = asyncio.create_task(watch_influxdb())
    samples = []
    while not (await asyncio.wait([sending], timeout=_LAG_POLL_S))[0]:
        samples.append((time.monotonic() - began_s, await lag()))
    cpu_s = await site.total("process_cpu_seconds_total") - cpu_s
    cpu_share = cpu_s / (time.monotonic() - began_s)
    await _level(lag)
    await asyncio.wait_for(watching, 60)
    times_s, lags = np.array(samples).T
    # The lag first rises to that of the rate's batches.
    later = times_s > seconds / 4
    return Steady(
        sending.result(),
        lags.tolist(),
        float(np.polyfit(times_s[later], lags[later], 1)[0]),
        cpu_share,
        await site.total("process_resident_memory_bytes") / 1e6,
        latencies_s,
    )


async def recover(site: Site, per_s: int) -> float:
    """Seconds from kill -9 under load until a new worker is healthy and under a second behind."""
    sending = asyncio.create_task(site.send_steadily(per_s, 600))
    await asyncio.sleep(3)
    began_s = time.monotonic()
    site.workers.pop().kill()
    site.add_worker()

    async def level() -> bool:
        return await site.ready() and await site.total("lag") < per_s

    async def idle() -> bool:
        return not await site.total("lag")

    try:
        await until(level, "the recovery", 0.25)
    finally:
        sending.cancel()
    seconds = time.monotonic() - began_s
    await site.producer.flush()
    # The metric is up to a second old.
    await asyncio.sleep(2)
    await until(idle, "the worker to catch up")
    return seconds


async def drain(site: Site, count: int) -> tuple[float, float]:
    """Messages a second out of a backlog: by the workers, and by a consumer that does nothing."""
    kafka, lag = site.settings.kafka, await _lag_meter(site)
    every = [TopicPartition(site.topics.readings, number) for number in range(kafka.partitions)]
    async with AIOKafkaConsumer(**client_options(kafka)) as bare:
        bare.assign(every)
        starts = await bare.end_offsets(every)
        bare.pause(*every)
        site.signal(signal.SIGSTOP)
        try:
            await asyncio.wait_for(site.send(count), kafka.takeover_s * 0.7)
            await site.producer.flush()
        finally:
            site.signal(signal.SIGCONT)
        began_s = time.monotonic()
        await _level(lag)
        workers_per_s = count / (time.monotonic() - began_s)

        await asyncio.sleep(3)
        for where, offset in starts.items():
            bare.seek(where, offset)
        bare.resume(*every)
        began_s, read = time.monotonic(), 0
        while read < count:
            read += sum(map(len, (await bare.getmany(timeout_ms=1_000)).values()))
        return workers_per_s, count / (time.monotonic() - began_s)


async def changelog_bytes(site: Site) -> tuple[int, int]:
    """Of the newest record of each key, which compaction leaves, and of all that are there now."""
    kafka, newest, every_record = site.settings.kafka, {}, 0
    every = [TopicPartition(site.topics.changelog, number) for number in range(kafka.partitions)]
    async with AIOKafkaConsumer(**client_options(kafka), auto_offset_reset="earliest") as consumer:
        consumer.assign(every)
        for where, end in (await consumer.end_offsets(every)).items():
            while await consumer.position(where) < end:
                for record in (await consumer.getmany(where, timeout_ms=100)).get(where, []):
                    newest[record.key] = len(record.key) + len(record.value or b"")
                    every_record += newest[record.key]
    return sum(newest.values()), every_record


async def _lag_meter(site: Site) -> Callable[[], Awaitable[float]]:
    """From now, when nothing waits."""
    ahead = await site.total("messages_total") - site.sent

    async def lag() -> float:
        done = await site.total("messages_total")
        return site.sent + ahead - done

    return lag


async def _level(lag: Callable[[], Awaitable[float]]) -> None:
    async def level() -> bool:
        return await lag() <= 0

    await until(level, "the workers to catch up", 0.2)
