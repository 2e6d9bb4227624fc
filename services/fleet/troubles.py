"""Jobs that ride out any failure, and say what ails them for as long as it does."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable

from schemas.errors import InputError
from services.influx import database
from services.web import ports

PAUSE_S = 1.0
REMINDER_S = 600.0

log = logging.getLogger(__name__)

# Called by a job after each round that went well.
Well = Callable[[], None]


def clock_ms() -> int:
    return time.time_ns() // 1_000_000


class Troubles:
    def __init__(self) -> None:
        self._of_job: dict[str, str] = {}

    def present(self) -> list[str]:
        """From any thread."""
        return list(dict.fromkeys(self._of_job.copy().values()))

    def of(self, name: str) -> str | None:
        return self._of_job.get(name)

    async def keep_up(self, name: str, job: Callable[[Well], Awaitable[None]]) -> None:
        """Starts the job again whenever it fails. Its trouble stands until it is well."""

        def well() -> None:
            if self._of_job.pop(name, None):
                log.info("%s works again", name)

        told_s = 0.0
        while True:
            try:
                return await job(well)
            except (Exception, asyncio.CancelledError) as error:
                # Kafka's client lets its own cancellations escape. Only ours end the job.
                if (task := asyncio.current_task()) and task.cancelling():
                    raise asyncio.CancelledError from error
                foreseen = isinstance(error, InputError | database.Unavailable | ports.Unavailable)
                words = str(error) if foreseen else f"{name} fails: {error!r}. The log has more."
                if name not in self._of_job or time.monotonic() - told_s > REMINDER_S:
                    told_s = time.monotonic()
                    log.warning("%s waits. %s", name, words, exc_info=not foreseen)
                self._of_job[name] = words
            await asyncio.sleep(PAUSE_S)
