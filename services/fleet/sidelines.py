"""All that a worker does beside working off messages, and how it fares."""

import asyncio
import logging
from collections.abc import AsyncIterator, Callable, Mapping
from contextlib import asynccontextmanager, closing

from schemas.settings import Settings
from services.fleet.backlog import Backlog
from services.fleet.outcome import Batch
from services.fleet.records import Records
from services.fleet.roster import Roster
from services.fleet.samples import Present, Raw
from services.fleet.share import Share
from services.fleet.troubles import Troubles, clock_ms
from services.fleet.watch import Watch
from services.influx.database import Database

_FLUSH_S = 5
# Longer than a rebalance that waits for a dead worker.
_UNCONFIRMED_MS = 30_000

log = logging.getLogger(__name__)


class Sidelines:
    def __init__(
        self, settings: Settings, partitions: int, roster: Roster, backlog: Backlog
    ) -> None:
        self._settings = settings
        self._database = Database(settings.influxdb)
        self._troubles = Troubles()
        self.watch = Watch(settings, partitions, roster, backlog)
        self.raw = Raw(self._database)

    async def note(self, batch: Batch) -> None:
        """Once it is delivered."""
        self.watch.count(batch)
        await self.raw.add(raw for outcome in batch.outcomes for raw in outcome.raw)

    def failure(self) -> str | None:
        """Why the worker cannot do all of its work at present. From any thread."""
        now_ms, looked_ms = clock_ms(), self.watch.looked_ms
        if troubles := list(filter(None, [*self._troubles.present(), self.watch.stuck(now_ms)])):
            return " ".join(troubles)
        if looked_ms is None:
            return "The worker is starting."
        if self.watch.replaying:
            return "The worker is going over the messages since its gates' last checkpoint."
        if now_ms - looked_ms > _UNCONFIRMED_MS + 1_000 * self._settings.kafka.takeover_s:
            return "The worker is waiting for its partitions, or loading their states."
        return None

    @asynccontextmanager
    async def running(
        self, shares: Callable[[], Mapping[int, Share] | None]
    ) -> AsyncIterator[None]:
        records, keep_up = Records(self._settings.kafka), self._troubles.keep_up
        recent_days = self._settings.notifications.recent_days
        present = Present(self._database, self.watch, records, recent_days)
        jobs = [
            keep_up("The timer", lambda well: self.watch.run(shares, well)),
            keep_up("Reading alerts' records", records.follow),
            keep_up("Writing statuses", present.run),
            keep_up("Writing raw readings", self.raw.run),
        ]
        tasks = [asyncio.create_task(job) for job in jobs]
        with closing(self._database):
            try:
                yield
            finally:
                for task in tasks:
                    task.cancel()
                await asyncio.wait(tasks, timeout=_FLUSH_S)
                try:
                    await asyncio.wait_for(self.raw.flush(), _FLUSH_S)
                except Exception as error:
                    log.warning("The last raw readings are not in InfluxDB. %s", error)
