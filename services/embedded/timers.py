"""What the passing of time does: shelvings run out, gates fall silent, and faults get mended."""

import threading
from concurrent.futures import Future
from contextlib import suppress

from schemas.api import Receipt
from services.embedded.runtime import Runtime
from services.web.ports import Unavailable

TICK_S = 1.0


def keep_time(runtime: Runtime, stop: threading.Event, tick_s: float = TICK_S) -> None:
    """Never waits for the twins, so a shelving ends on time during a back-fill too."""
    check: Future[Receipt] | None = None
    # What cannot be written now is still due at the next tick.
    while not stop.wait(tick_s):
        with suppress(Unavailable):
            runtime.book.expire()
        if check is not None:
            if not check.done():
                continue
            with suppress(Unavailable):
                check.result()
        check = runtime.check_silence()


def keep_mending(runtime: Runtime, stop: threading.Event, tick_s: float = TICK_S) -> None:
    while not stop.is_set():
        more = False
        with suppress(Unavailable):
            more = runtime.mend().result()
        if not more:
            stop.wait(tick_s)
