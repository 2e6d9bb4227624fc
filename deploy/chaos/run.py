"""One run: three series of faults go on side by side while readings flow, and then the oracle."""

import sys
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from dataclasses import dataclass
from random import Random

from deploy.chaos import oracle, senders, servers, workers
from deploy.chaos.gates import FOLLOWED
from deploy.chaos.oracle import Expected, Verdict
from deploy.chaos.processes import Process
from deploy.chaos.site import NAME, Site
from deploy.chaos.tally import Hit
from deploy.chaos.waiting import Stuck

FAULTS = workers.FAULTS | servers.FAULTS | senders.FAULTS
# Steps among the workers' faults. Mending counts a fault for each of the three broken gates.
BREAK, MEND = "gates break", "gates are mended"

FULL = {
    "worker killed at a random moment": 6,
    "worker killed in mid-lockage": 4,
    "worker killed in mid-write": 3,
    "worker back with an empty disk": 3,
    "worker joins": 4,
    "worker leaves": 4,
    "worker stalls": 3,
    "Kafka restarted": 2,
    "Kafka killed": 2,
    "InfluxDB killed": 4,
    "InfluxDB down for over two minutes": 1,
    "InfluxDB slow": 6,
    "InfluxDB slower than the timeout": 2,
    "InfluxDB refuses part of a write for a while": 10,
    "InfluxDB refuses part of a write until mended": 4,
    "file sent twice": 6,
    "ingest killed in mid-file": 6,
    "ingest --follow killed": 5,
    "message malformed": 16,
    "reading late": 5,
}
_ATTEMPTS = 5
# Statuses and lag are published every few seconds.
_LAST_WORD_S = 45


@dataclass(frozen=True)
class Plan:
    workers: Sequence[str]
    servers: Sequence[str]
    senders: Sequence[str]


def full_plan(seed: int, counts: Mapping[str, int] = FULL) -> Plan:
    """Gates are broken before their first reading, and again later, with faults in between."""
    rng = Random(seed)
    lanes = [
        rng.sample(kinds := [kind for kind in lane for _ in range(counts.get(kind, 0))], len(kinds))
        for lane in (workers.FAULTS, servers.FAULTS, senders.FAULTS)
    ]
    # Joining and leaving take turns, so that there are two or three workers.
    turns = [n for n, kind in enumerate(lanes[0]) if kind in ("worker joins", "worker leaves")]
    for turn, place in enumerate(turns):
        lanes[0][place] = "worker leaves" if turn % 2 else "worker joins"
    places = [0, *sorted(rng.randint(0, len(lanes[0])) for _ in range(3))]
    for place, step in reversed(list(zip(places, (BREAK, MEND, BREAK, MEND), strict=True))):
        lanes[0].insert(place, step)
    return Plan(*lanes)


def strike(site: Site, plan: Plan, seed: int, worker_count: int = 2) -> list[tuple[str, Hit]]:
    """The seed decides the faults, their order and the readings; the machine decides the rest."""
    hits: list[tuple[str, Hit]] = []
    began_s, over = time.monotonic(), threading.Event()

    def note(kind: str, hit: Hit) -> None:
        hits.append((kind, hit))
        elapsed = f"{time.strftime('%H:%M:%S')} {time.monotonic() - began_s:4.0f} s"
        print(f"{elapsed} {len(hits):4d}. {kind}: {hit.amount:,} {hit.unit}", file=sys.stderr)

    def lane(name: str, kinds: Sequence[str]) -> None:
        for number, kind in enumerate(kinds):
            rng = Random(f"{seed}/{name}/{number}")
            # Each fault meets a fleet that has got going again since this series' last.
            site.await_progress()
            if kind == BREAK:
                workers.break_gates(site)
            elif kind == MEND:
                for cause, hit in workers.mend_gates(site, rng).items():
                    note(cause, hit)
            else:
                note(kind, _land(site, kind, rng))

    def supervise() -> None:
        while not over.wait(0.5):
            if site.kafka.server.answers():
                site.processes.supervise()

    from_start = plan.workers[:1] == [BREAK]
    site.configure(broken=from_start)
    for _ in range(worker_count):
        site.processes.keep(["worker"])
    senders.start_following(site)
    lanes = {"workers": plan.workers[from_start:], "servers": plan.servers, "senders": plan.senders}
    with ThreadPoolExecutor(len(lanes) + 2) as pool:
        helpers = [pool.submit(site.trickle, Random(seed), over), pool.submit(supervise)]
        running = [pool.submit(lane, *one) for one in lanes.items()]
        try:
            while not all(one.done() for one in running):
                for ended in wait([*running, *helpers], 0.2, FIRST_EXCEPTION).done:
                    ended.result()
            for one in running:
                one.result()
        except BaseException:
            site.waiter.cancelled.set()
            raise
        finally:
            over.set()
    return hits


def _land(site: Site, kind: str, rng: Random) -> Hit:
    """A fault that met no work does not count, and is struck again."""
    for _ in range(_ATTEMPTS):
        if (hit := FAULTS[kind](site, rng)).amount > 0:
            return hit
    raise Stuck(f"'{kind}' met no work in flight in {_ATTEMPTS} attempts.")


def expectations(site: Site) -> dict[str, Expected]:
    config = site.folder / "gatetwin.toml"
    return {gate: oracle.replay(logger, config) for gate, logger in site.loggers.items()}


def judge(site: Site, expected: dict[str, Expected]) -> Verdict:
    """Once the workers have no lag, and the refused points that are left have been resent."""
    _patiently(site, lambda: site.has_absorbed(FOLLOWED))
    _patiently(site, lambda: site.wire.lag(NAME) == 0, strictly=True)
    letters = site.command("dead-letters")
    if any(one["cause"] == "influxdb_refused" for one in letters):
        site.command("dead-letters", "resend", "--cause", "influxdb_refused")
        letters = site.command("dead-letters")

    def accounts() -> Verdict:
        oracle.check_accounts(site, expected, letters, verdict := Verdict())
        return verdict

    _patiently(site, lambda: not accounts().differences)
    verdict = accounts()
    oracle.check_influx(site, expected, verdict)
    oracle.check_topics(site, expected, verdict)
    verdict.differences += [
        f"{one.name} ended with status {one.popen.returncode} {when}: see {one.log}"
        for when, processes in (
            ("on SIGTERM", site.processes.stopped_badly),
            ("by itself", [one for one in site.processes.ended_unasked if not _had_cause(one)]),
        )
        for one in processes
    ]
    return verdict


def _had_cause(process: Process) -> bool:
    """A command that starts while Kafka is away says so and exits."""
    return process.popen.returncode == 2 and process.has_said("Kafka at ")


def _patiently(site: Site, condition: Callable[[], bool], strictly: bool = False) -> None:
    """Unless `strictly`, it gives up quietly: the oracle then says what is amiss."""
    deadline_s = time.monotonic() + _LAST_WORD_S

    def ready() -> bool:
        site.processes.supervise()
        return condition() or (not strictly and time.monotonic() > deadline_s)

    site.waiter.until(ready, "the workers to catch up", every_s=0.5)
