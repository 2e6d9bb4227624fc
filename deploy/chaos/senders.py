"""What goes wrong on the way into Kafka."""

import json
from collections.abc import Callable
from datetime import datetime, timedelta
from random import Random

from deploy.chaos.gates import FILED, FOLLOWED, SOUND, write_events
from deploy.chaos.site import Site
from deploy.chaos.tally import Hit
from services.fleet.producer import MESSAGE_ROWS

_MESSAGES_IN_LONG_FILE = 6


def start_following(site: Site) -> None:
    logger = site.loggers[FOLLOWED]
    logger.take(1)
    events = write_events(site.folder / "files" / f"{FOLLOWED}-story.jsonl", logger.story())
    site.processes.keep(
        ["ingest", logger.files[0], "--follow", "--gate", FOLLOWED, "--events", events]
    )


def send_twice(site: Site, rng: Random) -> Hit:
    """The second `ingest` races the first."""
    arguments = _new_file(site, rng.randint(600, 1_400))
    rival = site.processes.launch(arguments)
    receipt = site.command(*arguments)
    site.waiter.until(lambda: not rival.alive, rival.name)
    if rival.popen.returncode:
        site.command(*arguments)
    return Hit(receipt["readings"], "readings sent twice")


def kill_ingest(site: Site, rng: Random) -> Hit:
    key, counted = FILED.encode(), site.wire.messages
    site.wire.catch_up()
    before, enough = counted[key], rng.randint(1, 2)
    arguments = _new_file(site, _MESSAGES_IN_LONG_FILE * MESSAGE_ROWS)
    ingest = site.processes.launch(arguments)
    site.waiter.until(
        lambda: counted[key] >= before + enough or not ingest.alive, "ingest to send", 0.002
    )
    ingest.kill()
    site.wire.catch_up()
    sent = counted[key] - before
    site.command(*arguments)
    site.wire.catch_up()
    whole = counted[key] - before - sent
    return Hit(whole - sent if sent else 0, "messages of the file unsent")


def kill_follower(site: Site, rng: Random) -> Hit:
    """Between its readings and its position, as a rule, since it is killed as they arrive."""
    key, counted = FOLLOWED.encode(), site.wire.messages
    before = counted[key]
    site.waiter.until(lambda: counted[key] > before, "ingest --follow to send", 0.002)
    for follower in site.processes.running("ingest"):
        if site.processes.release(follower):
            follower.kill()
            with site.feeding:
                rows = len(site.loggers[FOLLOWED].take(rng.randint(20, 60)))
            site.processes.again(follower)
            return Hit(rows, "rows written while it was dead")
    return Hit(0, "")


def send_malformed(site: Site, rng: Random) -> Hit:
    """Each is made from a good reading, and travels between the gate's good ones."""
    gate = rng.choice(SOUND)
    with site.feeding:
        site.feed({gate: 5}, rng)
        reading = site.loggers[gate].last or {}
        good, key = json.dumps(reading).encode(), gate.encode()
        bad: list[tuple[bytes | None, bytes | None]] = [
            (key, good[: rng.randrange(1, len(good))]),
            (key, rng.randbytes(200)),
            (key, None),
            (key, b"[" * 5_000),
            (key, json.dumps(reading | {"upstream_m": float("nan")}).encode()),
            (key, json.dumps(reading | {"time": "yesterday"}).encode()),
            (key, json.dumps([reading, reading | {"strain": "none"}]).encode()),
            (None, good),
            (b"another", good),
        ]
        places = site.wire.send(rng.sample(bad, rng.randint(1, 3)))
        site.malformed += places
        site.feed({gate: 5}, rng)
    return Hit(len(places), "bad messages between good ones")


def send_late(site: Site, rng: Random) -> Hit:
    """A reading that is in no file, and so must change no estimate."""
    gate = rng.choice(SOUND)
    with site.feeding:
        site.feed({gate: 20}, rng)
        reading = site.loggers[gate].last or {}
        time = datetime.fromisoformat(reading["time"]) - timedelta(minutes=5, seconds=7)
        site.wire.send([(gate.encode(), json.dumps(reading | {"time": f"{time:%FT%TZ}"}).encode())])
        site.late[gate] = site.late.get(gate, 0) + 1
        site.feed({gate: 5}, rng)
    return Hit(1, "late reading between good ones")


def _new_file(site: Site, rows: int) -> list[object]:
    """The arguments that send it, with its events."""
    logger = site.loggers[FILED]
    events = [item for item in logger.take(rows, new_file=True) if "event" in item]
    file = logger.files[-1]
    options = ["--events", write_events(file.with_suffix(".jsonl"), events)] if events else []
    return ["ingest", file, "--gate", FILED, *options]


FAULTS: dict[str, Callable[[Site, Random], Hit]] = {
    "file sent twice": send_twice,
    "ingest killed in mid-file": kill_ingest,
    "ingest --follow killed": kill_follower,
    "message malformed": send_malformed,
    "reading late": send_late,
}
