"""One gate of the embedded service: its twin and its state, or why it has none."""

import logging
from collections.abc import Mapping
from contextlib import suppress
from math import isfinite

from msgspec.structs import replace

from schemas.api import Feed, GateStatus
from schemas.errors import InputError
from schemas.messages import Estimate, Silence
from schemas.settings import GateSettings
from schemas.state.gate import GateState
from services.cli.console import warn
from services.embedded.store import Store
from services.fleet.gates import unreported
from services.twins import load_twin
from twin.alerts.silence import SilenceTimer
from twin.status import status_of
from twin.step import Step, Twin, start
from twin.surrogate.model import Surrogate
from twin.times import MINUTE_MS, SECOND_MS, from_ms

# How often a halted gate's surrogate is looked for, and how often the same one is tried again.
_LOOK_MS, _RETRY_MS = 2 * SECOND_MS, 10 * MINUTE_MS
_KEPT = "Its readings are kept, and processed once that is mended."

log = logging.getLogger(__name__)


def load_twins(gates: Mapping[str, GateSettings]) -> dict[str, Twin]:
    """Those that can be loaded. With none there is nothing to serve, and the first fault stands."""
    twins, faults = {}, []
    for name, settings in gates.items():
        try:
            twins[name] = load_twin(name, settings)
        except Exception as error:
            faults.append(error)
    if faults and not twins:
        raise faults[0]
    return twins


def require_finite(step: Step) -> Step:
    for one in step.estimates:
        if not isfinite(one.gap_cm.mean + one.rul_years.mean + one.b_ratio.mean):
            raise FloatingPointError(f"the estimate of {one.time:%Y-%m-%d %H:%M} is not a number")
    return step


class Gate:
    """Changed only on the twins' thread."""

    def __init__(self, name: str, settings: GateSettings) -> None:
        self.name, self._settings = name, settings
        self.twin: Twin | None = None
        self.state: GateState | None = None
        # Why the twin cannot run, and whether stored arrivals wait for it.
        self.fault: str | None = None
        self.is_behind = False
        self._estimate: Estimate | None = None
        self._timer: SilenceTimer | None = None
        self._looked_ms = 0
        self._failed_ms: int | None = None
        self._tried: Surrogate | None = None
        self._said: str | None = None

    @property
    def is_halted(self) -> bool:
        return self.fault is not None or self.is_behind

    def is_due(self, now_ms: int) -> bool:
        return self.fault is not None and abs(now_ms - self._looked_ms) >= _LOOK_MS

    def open(self, store: Store, now_ms: int, twin: Twin | None = None) -> None:
        """Loads what it lacks. A twin that failed is soon tried again only if its file changed."""
        self._looked_ms = now_ms
        try:
            self.is_behind = store.waiting_after(self.name) is not None
            if self.state is None:
                self._estimate = store.latest_estimate(self.name)
                self.state = _stored_state(store, self.name)
            twin = twin or load_twin(self.name, self._settings)
            resting = self._failed_ms is not None and abs(now_ms - self._failed_ms) < _RETRY_MS
            if resting and twin.surrogate is self._tried:
                return
            self._tried, self._failed_ms = twin.surrogate, now_ms
            self.state = self.state or start(twin)
            if self.state.basis not in (None, twin.basis):
                _require_trial(twin, self.state)
        except Exception as error:
            self._blame(error)
            return
        self.twin, self.fault, self._failed_ms = twin, None, None
        self._timer = SilenceTimer(self.name, self._settings.alerts, now_ms, self.state.latest_ms)

    def halt(self, error: Exception, now_ms: int) -> None:
        self._failed_ms = now_ms
        self._blame(error)

    def silence(self, now_ms: int) -> Silence | None:
        if self.is_halted or self._timer is None or self.state is None:
            return None
        return self._timer.check(self.state, now_ms)

    def feed(self, of_files: Feed) -> Feed:
        if fault := self.fault:
            return replace(of_files, catching_up=False, errors=[fault, *of_files.errors])
        return replace(of_files, catching_up=True) if self.is_behind else of_files

    def status(self) -> GateStatus:
        """A state from a database of format 1 lacks its estimate, until the next one is made."""
        state = self.state
        if state is not None and self.twin is not None:
            return replace(status_of(self.twin, state), estimate=state.estimate or self._estimate)
        status = replace(unreported(self.name, self._settings, []), estimate=self._estimate)
        if state is None:
            return status
        latest = None if state.latest_ms is None else from_ms(state.latest_ms)
        return replace(
            status, alerts=state.alerts.active, counts=state.counts, latest_reading=latest
        )

    def _blame(self, error: Exception) -> None:
        known = isinstance(error, InputError)
        cause = f"It failed with {type(error).__name__}: {error}. Check its surrogate and settings."
        self.fault = f"The gate's twin cannot run. {error if known else cause} {_KEPT}"
        if self.fault != self._said:
            self._said = self.fault
            say(self.name, self.fault)
            if not known:
                log.error("The twin of gate %s failed", self.name, exc_info=error)


def say(gate: str, message: str) -> None:
    # The log may lie on the disk that is full.
    with suppress(OSError):
        warn(f"gate {gate}: {message}")


def _require_trial(twin: Twin, state: GateState) -> None:
    """Or a spoiled surrogate would reopen the belief, before its first lockage showed it up."""
    from services.fleet.roster import stands_trial

    if not stands_trial(twin, state):
        raise InputError("Its new surrogate or settings fail on a trial lockage. Check them.")


def _stored_state(store: Store, gate: str) -> GateState | None:
    try:
        return store.state(gate)
    except InputError as error:
        raise InputError(f"{error} Or stop the service and run `gatetwin recompute`.") from None
