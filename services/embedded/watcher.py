"""Feeds the embedded runtime from each gate's logger files."""

import threading
from collections import deque
from collections.abc import Mapping

from schemas.api import Feed
from schemas.errors import InputError
from services.cli.console import warn
from services.embedded.runtime import Runtime
from services.files.follow import Batch, Follower
from services.web.ports import Unavailable
from twin.step import Twin

POLL_S = 1.0
_WARNINGS_SHOWN = 5


class Watcher:
    def __init__(self, twins: Mapping[str, Twin], poll_s: float = POLL_S) -> None:
        self._twins = [twin for twin in twins.values() if twin.settings.files]
        self._poll_s = poll_s

    def run(self, runtime: Runtime, stop: threading.Event) -> None:
        """Gates take turns a batch at a time, so that one long history holds up no other gate."""
        watches = [_Watch(twin, runtime) for twin in self._twins]
        while watches and not stop.is_set():
            fed = [watch.turn() for watch in watches if not stop.is_set()]
            if not any(fed):
                stop.wait(self._poll_s)


class _Watch:
    """One gate's files."""

    def __init__(self, twin: Twin, runtime: Runtime) -> None:
        self._gate, self._runtime = twin.gate, runtime
        self._warnings: deque[str] = deque(maxlen=_WARNINGS_SHOWN)
        self._follower = Follower(
            twin.settings.files,
            twin.settings,
            twin.surrogate.gauges,
            runtime.position(twin.gate),
            load_ranges=twin.surrogate.load_ranges,
            warn=self._warn,
        )
        # The follower has moved past this batch, so it is offered until it is stored.
        self._unstored: Batch | None = None
        self._refusal: str | None = None
        runtime.report(twin.gate, Feed(catching_up=True))

    def turn(self) -> bool:
        """Whether readings were stored."""
        batch = self._unstored or self._follower.poll()
        stored = batch is not None and self._store(batch)
        self._unstored = None if stored else batch
        problems = self._follower.problems
        feed = Feed(
            catching_up=stored and self._follower.behind,
            errors=[self._refusal, *problems] if self._refusal else problems,
            warnings=list(self._warnings),
        )
        self._runtime.report(self._gate, feed)
        return stored

    def _store(self, batch: Batch) -> bool:
        try:
            self._runtime.feed([(self._gate, batch.readings)], {self._gate: batch.position})
        except (Unavailable, InputError) as error:
            if str(error) != self._refusal:
                warn(f"gate {self._gate}: {error} Its files are read on once that is mended.")
            self._refusal = str(error)
        else:
            self._refusal = None
        return self._refusal is None

    def _warn(self, message: str) -> None:
        warn(f"gate {self._gate}: {message}")
        # Problems are shown as errors, and only for as long as they last.
        if message not in self._follower.problems:
            self._warnings.append(message)
