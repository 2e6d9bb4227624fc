"""What befalls Kafka and InfluxDB."""

import itertools
import time
from collections.abc import Callable
from functools import partial
from random import Random

from deploy.chaos.gates import SOUND
from deploy.chaos.proxy import Answer, Meddling, Write
from deploy.chaos.site import Site
from deploy.chaos.tally import Hit
from deploy.chaos.workers import OWED
from services.influx.database import TIMEOUT_MS

LONG_OUTAGE_S = 125

# None is a connection that breaks.
_PASSING = (
    Answer.refusing(500, "engine: cache-max-memory-size exceeded: (1073842816/1073741824)"),
    Answer.refusing(401, "authorization failed"),
    Answer.refusing(400, "unexpected EOF"),
    Answer.refusing(404, 'database not found: "chaos"'),
    None,
    Answer.refusing(500, "timeout"),
    Answer.refusing(403, "user is not authorized to write to database"),
    Answer.refusing(503, "service unavailable"),
    Answer.refusing(429, "too many requests"),
    Answer(200, b"<html><body>Please log in</body></html>"),
)
_CONFLICT = Answer.refusing(
    400,
    'partial write: field type conflict: input field "gap_cm_mean" on measurement "estimate" is '
    "type float, already exists as type integer dropped=1",
)


def restart_kafka(site: Site, rng: Random, cleanly: bool) -> Hit:
    owed = _owed(site, rng)
    (site.kafka.stop if cleanly else site.kafka.kill)()
    site.waiter.pause(rng.uniform(0, 2))
    site.kafka.start()
    return Hit(owed, OWED)


def influx_down(site: Site, rng: Random, least_s: float = 0) -> Hit:
    """By kill -9, and at least until a worker has missed it."""
    owed, unanswered = _owed(site, rng), site.proxy.unanswered
    site.influx.kill()
    site.waiter.pause(least_s + rng.uniform(0.5, 2))
    site.waiter.until(lambda: site.proxy.unanswered > unanswered, "a write without InfluxDB")
    site.influx.start()
    return Hit(owed, OWED)


def influx_slow(site: Site, rng: Random, too_slow: bool = False) -> Hit:
    """A write that is too slow is given up, and still stored, perhaps after later ones."""
    delay_s = TIMEOUT_MS / 1_000 + 2 if too_slow else rng.uniform(0.5, 2)

    def delay(write: Write) -> Answer | None:
        time.sleep(delay_s)
        return write.store(write.lines)

    return Hit(_meddle(site, rng, delay, writes=1 if too_slow else 2), "estimates delayed")


def refuse_for_a_while(site: Site, rng: Random) -> Hit:
    """Some lines are stored and some not. Each way of saying so comes in its turn."""
    first = next(site.refusals)
    answers = itertools.cycle(_PASSING[(first * 3 + step) % len(_PASSING)] for step in range(3))

    def refuse(write: Write) -> Answer | None:
        write.store(write.lines[1::2])
        return next(answers)

    return Hit(_meddle(site, rng, refuse, writes=3), "estimates in refused writes")


def refuse_until_mended(site: Site, rng: Random) -> Hit:
    """One gate's estimates become dead letters, and are resent once InfluxDB takes them."""
    gate = rng.choice(SOUND)
    series = f"estimate,gate={gate} ".encode()

    def refuse(write: Write) -> Answer | None:
        taken = [line for line in write.lines if not line.startswith(series)]
        answer = write.store(taken)
        return _CONFLICT if answer and len(taken) < len(write.lines) else answer

    def resent_points() -> int:
        report = site.command("dead-letters", "resend", "--cause", "influxdb_refused")
        return sum(one["points"] for one in report["resent"] if one["state"] == "stored")

    letters = site.wire.letters[gate.encode(), "influxdb_refused"]
    site.proxy.meddling = refuse
    site.surge(rng, [gate])
    site.waiter.until(
        lambda: site.wire.letters[gate.encode(), "influxdb_refused"] > letters,
        f"a dead letter of {gate}'s points",
    )
    site.proxy.meddling = None
    return Hit(site.waiter.until(resent_points, "points to be resent"), "points refused and resent")


def _owed(site: Site, rng: Random) -> int:
    def owed() -> int:
        site.surge(rng)
        site.waiter.pause(rng.uniform(0, 0.08))
        return site.owed()

    return site.waiter.until(owed, "work in flight", every_s=0.5)


def _meddle(site: Site, rng: Random, meddling: Meddling, writes: int) -> int:
    """Returns the number of estimates in those writes."""
    met: list[int] = []

    def counting(write: Write) -> Answer | None:
        if len(met) >= writes:
            return write.store(write.lines)
        met.append(write.estimates)
        return meddling(write)

    site.proxy.meddling = counting
    site.surge(rng)
    site.waiter.until(lambda: len(met) >= writes, "writes to meddle with")
    site.proxy.meddling = None
    return sum(met)


FAULTS: dict[str, Callable[[Site, Random], Hit]] = {
    "Kafka restarted": partial(restart_kafka, cleanly=True),
    "Kafka killed": partial(restart_kafka, cleanly=False),
    "InfluxDB killed": influx_down,
    "InfluxDB down for over two minutes": partial(influx_down, least_s=LONG_OUTAGE_S),
    "InfluxDB slow": influx_slow,
    "InfluxDB slower than the timeout": partial(influx_slow, too_slow=True),
    "InfluxDB refuses part of a write for a while": refuse_for_a_while,
    "InfluxDB refuses part of a write until mended": refuse_until_mended,
}
