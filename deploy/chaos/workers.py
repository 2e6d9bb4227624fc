"""What befalls the workers, and single gates."""

import signal
import threading
from collections.abc import Callable
from functools import partial
from random import Random

from deploy.chaos.gates import FRAGILE, SOUND
from deploy.chaos.processes import Process
from deploy.chaos.proxy import Write
from deploy.chaos.site import PARTITIONS, TAKEOVER_S, Site
from deploy.chaos.tally import Hit

OWED = "estimates owed"
_CAUSES = dict(zip(FRAGILE, ("no_twin", "unknown_gate", "twin_failed"), strict=True))


def kill(site: Site, rng: Random, empty_disk: bool = False) -> Hit:
    victim, owed = _busy_worker(site, rng)
    victim.kill()
    site.processes.again(victim, empty_disk)
    return Hit(owed, OWED)


def kill_in_mid_lockage(site: Site, rng: Random) -> Hit:
    """The gate's readings stop at full head, and go on only once the worker is dead."""
    gate = rng.choice(SOUND)
    logger = site.loggers[gate]
    with site.feeding:
        site.surge(rng, [gate])
        while not logger.is_loaded():
            site.feed({gate: 1}, rng)
        site.waiter.until(lambda: site.has_absorbed(gate), f"a worker to take {gate}'s readings")
        owners = [one for one in site.processes.running("worker") if gate in site.gates_of(one)]
        if not owners or not site.processes.release(owners[0]):
            return Hit(0, "")
        owners[0].kill()
        half_done = sum(site.loggers[one].is_loaded() for one in site.gates_of(owners[0]))
    site.processes.again(owners[0])
    return Hit(half_done, "lockages half read")


def kill_before_the_answer(site: Site, rng: Random) -> Hit:
    """InfluxDB has stored a write, and its worker never learns of it."""
    killed: list[tuple[Process, int]] = []
    once = threading.Lock()

    def strike(write: Write) -> None:
        with once:
            for one in site.processes.running("worker"):
                if one.name == write.worker and not killed and site.processes.release(one):
                    one.kill()
                    killed.append((one, write.estimates))

    site.proxy.on_stored = strike
    site.waiter.until(lambda: killed, "a worker to write")
    site.proxy.on_stored = None
    victim, estimates = killed[0]
    site.processes.again(victim)
    return Hit(estimates, "estimates stored but unconfirmed")


def join(site: Site, rng: Random) -> Hit:
    newcomer, before = site.processes.keep(["worker"]), site.wire.messages.total()
    site.waiter.until(lambda: _is_ready(newcomer), f"{newcomer.name} to join")
    return Hit(site.wire.messages.total() - before, "messages arrived while it joined")


def leave(site: Site, rng: Random) -> Hit:
    if len(site.processes.running("worker")) < 2:
        join(site, rng)
    victim, owed = _busy_worker(site, rng)
    _stop(site, [victim])
    return Hit(owed, OWED)


def stall(site: Site, rng: Random) -> Hit:
    """Frozen until another worker has taken over its gates, and has worked on them."""
    if len(site.processes.running("worker")) < 2:
        join(site, rng)
    victim, owed = _busy_worker(site, rng)
    victim.popen.send_signal(signal.SIGSTOP)
    site.waiter.pause(TAKEOVER_S)
    site.await_progress()
    victim.popen.send_signal(signal.SIGCONT)
    site.processes.adopt(victim)
    return Hit(owed, OWED)


def break_gates(site: Site) -> None:
    site.configure(broken=True)
    _restart(site)


def mend_gates(site: Site, rng: Random) -> dict[str, Hit]:
    """Not before each has dead letters, while the sound gates get their estimates."""

    def waiting() -> dict[str, Hit] | None:
        letters = [one for one in site.command("dead-letters") if one["state"] == "waiting"]
        hits = {
            kind: Hit(
                sum(
                    letter["readings"]
                    for letter in letters
                    if letter["gates"] == [gate] and letter["cause"] == _CAUSES[kind]
                ),
                "readings in dead letters",
            )
            for kind, gate in FRAGILE.items()
        }
        return hits if all(hit.amount for hit in hits.values()) else None

    site.surge(rng, FRAGILE.values())
    site.await_progress()
    hits = site.waiter.until(waiting, "dead letters of the broken gates", every_s=1)
    site.await_progress()
    site.configure(broken=False)
    _restart(site)
    # Whether or not the workers have made up for them by now.
    site.command("dead-letters", "resend", "--wait", 0, *(f"--gate={g}" for g in FRAGILE.values()))
    site.await_progress(FRAGILE.values())
    return hits


def _busy_worker(site: Site, rng: Random) -> tuple[Process, int]:
    """One that owes estimates at this moment. It is no longer started again if it ends."""

    def find() -> tuple[Process, int] | None:
        site.surge(rng)
        site.waiter.pause(rng.uniform(0, 0.08))
        workers = site.processes.running("worker")
        for worker in rng.sample(workers, len(workers)):
            if (owed := site.owed(site.gates_of(worker))) and site.processes.release(worker):
                return worker, owed
        return None

    return site.waiter.until(find, "a worker with work in hand", every_s=1)


def _restart(site: Site) -> None:
    """Workers read their settings at the start."""
    workers = site.processes.running("worker")
    site.waiter.until(lambda: all(map(_is_ready, workers)), "the workers to start")
    workers = [one for one in workers if site.processes.release(one)]
    _stop(site, workers)
    for worker in workers:
        site.processes.again(worker)


def _stop(site: Site, workers: list[Process]) -> None:
    for worker in workers:
        worker.popen.terminate()
    site.waiter.until(lambda: not any(one.alive for one in workers), "workers to heed SIGTERM")
    site.processes.stopped_badly += [one for one in workers if one.popen.returncode]


def _is_ready(worker: Process) -> bool:
    return worker.has_said(f"of the {PARTITIONS} partitions") or not worker.alive


FAULTS: dict[str, Callable[[Site, Random], Hit]] = {
    "worker killed at a random moment": kill,
    "worker killed in mid-lockage": kill_in_mid_lockage,
    "worker killed in mid-write": kill_before_the_answer,
    "worker back with an empty disk": partial(kill, empty_disk=True),
    "worker joins": join,
    "worker leaves": leave,
    "worker stalls": stall,
}
