"""The gates as the workers last reported them, and whether a worker still stands behind that."""

import threading
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from aiokafka import ConsumerRecord
from msgspec.structs import replace

from schemas.api import GateStatus
from schemas.heartbeat import HEARTBEAT_KEY, Heartbeat
from schemas.settings import Settings
from services.fleet.gates import unreported
from services.fleet.records import decoded
from services.fleet.topics import home_partition
from twin.alerts.words import duration

# On top of `takeover_s`, so that a hand-over that goes well alarms nobody.
GRACE_MS = 10_000
# A worker that has been behind for this long shows the past.
BEHIND_S = 60.0


@dataclass(frozen=True)
class _Heard:
    heartbeat: Heartbeat
    gates: frozenset[str]
    at_ms: int


@dataclass(frozen=True)
class Doubt:
    """Why a gate's status may not be the present."""

    error: str | None = None
    behind: bool = False


class Board:
    """Filled by one thread, and read by any."""

    def __init__(self, settings: Settings, clock: Callable[[], int]) -> None:
        self._clock = clock
        self._away_after_ms = 1_000 * settings.kafka.takeover_s + GRACE_MS
        self._statuses = {gate: unreported(gate, own, []) for gate, own in settings.gates.items()}
        self._reported: set[str] = set()
        self._heard: dict[int, _Heard] = {}
        self._homes: dict[str, int] = {}
        self._lock = threading.Lock()

    def divide(self, partitions: int) -> None:
        self._homes = {gate: home_partition(gate, partitions) for gate in self._statuses}

    def take(self, records: Iterable[ConsumerRecord], *, live: bool) -> None:
        """A live heartbeat is timed by this clock, since the worker's may differ."""
        now_ms = self._clock()
        with self._lock:
            for key, record in {record.key or b"": record for record in records}.items():
                if not key.startswith(HEARTBEAT_KEY.encode()):
                    status = decoded(record, GateStatus)
                    if status and status.gate in self._statuses:
                        self._statuses[status.gate] = status
                        self._reported.add(status.gate)
                elif beat := decoded(record, Heartbeat):
                    at_ms = now_ms if live else min(record.timestamp, now_ms)
                    self._heard[beat.partition] = _Heard(beat, frozenset(beat.gates), at_ms)

    def statuses(self, errors: list[str], *, judge_workers: bool) -> list[GateStatus]:
        """In the settings' order, each with the `errors` that concern all."""
        shown = []
        for status, doubt in self._doubted():
            own = [doubt.error] if doubt.error and judge_workers else []
            if errors or own or doubt.behind:
                feed = replace(
                    status.feed,
                    errors=[*errors, *own, *status.feed.errors],
                    catching_up=status.feed.catching_up or doubt.behind,
                )
                status = replace(status, feed=feed)
            shown.append(status)
        return shown

    def failure(self) -> str | None:
        errors = {status.gate: doubt.error for status, doubt in self._doubted() if doubt.error}
        if not errors:
            return None
        gate, error = next(iter(errors.items()))
        count = f"{len(errors):,} of {len(self._statuses):,} gates"
        return f"Not watched at present: {count}, such as {gate}. {error}"

    def faults(self) -> dict[str, tuple[str | None, str | None]]:
        """For each gate, what is wrong with its worker, and what that last said of its twin."""
        return {
            status.gate: (doubt.error, next(iter(status.feed.errors), None))
            for status, doubt in self._doubted()
        }

    def strangers(self) -> list[str]:
        """Gates that workers have, and this service's settings lack."""
        with self._lock:
            known = {gate for heard in self._heard.values() for gate in heard.gates}
        return sorted(known.difference(self._statuses))

    def _doubted(self) -> list[tuple[GateStatus, Doubt]]:
        now_ms = self._clock()
        with self._lock:
            return [(status, self._doubt(gate, now_ms)) for gate, status in self._statuses.items()]

    def _doubt(self, gate: str, now_ms: int) -> Doubt:
        heard = self._heard.get(self._homes.get(gate, -1))
        if heard is None:
            return Doubt("No worker has reported on this gate. Start `gatetwin worker`.")
        beat = heard.heartbeat
        if (quiet_ms := now_ms - heard.at_ms) > self._away_after_ms:
            return Doubt(
                f"No worker has had this gate for {duration(quiet_ms)}, so this is not its present "
                f"state. Its last worker was {beat.worker}. Check that the workers run."
            )
        if gate not in heard.gates:
            return Doubt(
                f"The settings of worker {beat.worker} lack this gate. Add it, and restart the "
                "workers."
            )
        if gate not in self._reported:
            return Doubt("Its worker's report has not arrived, or cannot be read. See the log.")
        return Doubt(beat.trouble, behind=beat.behind_s > BEHIND_S)
