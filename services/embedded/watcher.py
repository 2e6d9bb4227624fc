"""Feeds the embedded runtime from each gate's logger files."""

import logging
import threading
import time
from collections import deque
from collections.abc import Iterable

from schemas.api import Feed
from schemas.errors import InputError
from services.embedded.gates import say
from services.embedded.runtime import Runtime
from services.files.follow import Batch, Follower
from services.web.ports import Unavailable
from twin.step import Twin

POLL_S = 1.0
_WARNINGS_SHOWN = 5
_RETRY_S = 60.0

log = logging.getLogger(__name__)


class Watcher:
    def __init__(self, gates: Iterable[str], poll_s: float = POLL_S) -> None:
        self._gates = list(gates)
        self._poll_s = poll_s

    def run(self, runtime: Runtime, stop: threading.Event) -> None:
        """Gates take turns a batch at a time, so that one long history holds up no other gate."""
        watches = [_Turns(gate, runtime) for gate in self._gates if runtime.settings[gate].files]
        while watches and not stop.is_set():
            fed = [watch.turn() for watch in watches if not stop.is_set()]
            if not any(fed):
                stop.wait(self._poll_s)


class _Turns:
    """A halted gate's readings wait in its files, and a fault in reading them stops no other."""

    def __init__(self, gate: str, runtime: Runtime) -> None:
        self._gate, self._runtime = gate, runtime
        self._watch: _Watch | None = None
        self._failed_s = float("-inf")
        runtime.report(gate, Feed(catching_up=True))

    def turn(self) -> bool:
        gate, runtime = self._gate, self._runtime
        if runtime.is_halted(gate) or time.monotonic() - self._failed_s < _RETRY_S:
            return False
        try:
            if self._watch is None or self._watch.twin is not runtime.twin(gate):
                self._watch = _Watch(runtime.twin(gate), runtime)
            return self._watch.turn()
        except Exception as error:
            log.exception("The files of gate %s cannot be followed", gate)
            # The next one starts from the stored position.
            self._watch, self._failed_s = None, time.monotonic()
            cause = f"The gate's files cannot be followed: {error!r}. They are tried again."
            runtime.report(gate, Feed(errors=[cause]))
            return False


class _Watch:
    """One gate's files."""

    def __init__(self, twin: Twin, runtime: Runtime) -> None:
        self.twin, self._gate, self._runtime = twin, twin.gate, runtime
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
                say(self._gate, f"{error} Its files are read on once that is mended.")
            self._refusal = str(error)
        else:
            self._refusal = None
        return self._refusal is None

    def _warn(self, message: str) -> None:
        say(self._gate, message)
        # Problems are shown as errors, and only for as long as they last.
        if message not in self._follower.problems:
            self._warnings.append(message)
