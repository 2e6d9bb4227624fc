"""The twins of the gates in the settings, and which of them can work."""

import logging
import time
from bisect import bisect

import numpy as np
from msgspec.structs import replace

from schemas.errors import InputError
from schemas.settings import Settings
from schemas.state.diagnosis import Order
from schemas.state.gate import GateState
from services.fleet.ledger import Entry, Ledger
from services.fleet.outcome import Fault
from services.fleet.topics import home_partition
from services.settings.convert import suggestion
from services.twins import load_twin
from twin.readings import Readings
from twin.step import Twin, advance, start
from twin.times import MINUTE_MS

# A gate that cannot work is tried again this often, and less often the more of them there are.
RETRY_S = 2.0
_RETRY_S_PER_GATE = 0.05
_NAMES_COMPARED = 5
_TRIAL_ROWS = 8
_ABSURD_UE = 1e6
_FAILS_WHEN_CHANGED = (
    "With its new surrogate or settings, the twin fails on a trial lockage. Go back to the old "
    "ones, or mend them."
)

log = logging.getLogger(__name__)


class Roster:
    def __init__(self, settings: Settings, partitions: int) -> None:
        self._settings = settings
        self._partitions = partitions
        self._homes = {gate: home_partition(gate, partitions) for gate in settings.gates}
        self._names = sorted(settings.gates)
        self._twins: dict[str, Twin] = {}
        self._new_states: dict[str, GateState] = {}
        self._tried: dict[str, Twin] = {}
        self._faults: dict[str, tuple[Fault, float]] = {}

    def __contains__(self, gate: str) -> bool:
        return gate in self._homes

    def home(self, gate: str) -> int:
        return self._homes[gate] if gate in self else home_partition(gate, self._partitions)

    def twin(self, gate: str) -> Twin:
        # A failure is not remembered, so a surrogate that appears later is picked up.
        if (twin := self._twins.get(gate)) is None:
            twin = self._twins[gate] = load_twin(gate, self._settings.gates[gate])
        return twin

    def loaded(self, gate: str) -> Twin | None:
        return self._twins.get(gate)

    def entry(self, gate: str, ledger: Ledger) -> Entry:
        if entry := ledger.load(gate):
            return entry
        if (state := self._new_states.get(gate)) is None:
            state = self._new_states[gate] = start(self.twin(gate))
        return Entry(state)

    def fault(self, gate: str) -> Fault | None:
        """Why the gate cannot work, as last found."""
        known = self._faults.get(gate)
        return known[0] if known else None

    def admit(self, gate: str, ledger: Ledger) -> Fault | None:
        """Why the gate cannot be given a message. `twin` and `entry` work if there is no reason."""
        if fault := self.fault(gate):
            return fault
        if gate not in self:
            return "unknown_gate", self._why_unknown(gate)
        try:
            twin, state = self.twin(gate), self.entry(gate, ledger).state
        except Exception as error:
            return self.condemn(gate, ("no_twin", reason_of(error)))
        # The first reading would adapt the state to them, and going back would not undo that.
        if state.basis not in (None, twin.basis) and self._tried.get(gate) is not twin:
            if not stands_trial(twin, state):
                return self.condemn(gate, ("twin_failed", _FAILS_WHEN_CHANGED))
            self._tried[gate] = twin
        return None

    def _why_unknown(self, gate: str) -> str:
        # Comparing each stray name with a whole fleet's would hold up the other gates.
        at = bisect(self._names, gate)
        near = self._names[max(at - _NAMES_COMPARED, 0) : at + _NAMES_COMPARED]
        return (
            f"The worker's settings have no table [gates.{gate}]. {suggestion(gate, near)}"
            "Add it and restart the workers, or mend the sender."
        )

    def condemn(self, gate: str, fault: Fault) -> Fault:
        self._faults[gate] = fault, time.monotonic()
        return fault

    def retry(self, ledger: Ledger, until_s: float) -> None:
        """Looks whether this partition's gates have been mended, as far as the time allows."""
        pause_s = max(RETRY_S, _RETRY_S_PER_GATE * len(self._faults))
        for gate, (fault, tried_s) in list(self._faults.items()):
            now_s = time.monotonic()
            if self.home(gate) != ledger.partition or not tried_s + pause_s <= now_s < until_s:
                continue
            self.condemn(gate, fault)
            try:
                twin, entry = load_twin(gate, self._settings.gates[gate]), ledger.load(gate)
                if stands_trial(twin, entry.state if entry else start(twin)):
                    self._twins[gate] = twin
                    self._new_states.pop(gate, None)
                    del self._faults[gate]
                    log.info("Gate %s works again", gate)
            except InputError as error:
                self.condemn(gate, ("no_twin", str(error)))
            except Exception:
                log.debug("Gate %s still fails", gate, exc_info=True)


def stands_trial(twin: Twin, state: GateState) -> bool:
    """Whether the twin gets through a lockage that its own surrogate makes up.

    That tells a gate that cannot work from a message that no gate could take.
    """
    try:
        with np.errstate(all="ignore"):
            lockage = _trial_lockage(twin, state)
            # Without the gate's clock, so that nothing is set aside for its date.
            advance(twin, replace(state, order=Order()), lockage)
    except Exception:
        return False
    # The twin would take absurd strains for dead gauges, and never come to its sums.
    return bool(np.abs(lockage.strain_ue).max() < _ABSURD_UE)


def _trial_lockage(twin: Twin, state: GateState) -> Readings:
    surrogate = twin.surrogate
    runs = surrogate.fit.loads
    loaded = runs[np.argmax(runs[:, 0] - runs[:, 1])]
    idle = np.array([loaded[1], *loaded[1:]])
    half = (idle + loaded) / 2
    loads = np.array([idle] * _TRIAL_ROWS + [half, *[loaded] * _TRIAL_ROWS, half, idle, idle])
    gap_cm = state.estimate.gap_cm.p50 if state.estimate else np.mean(surrogate.gap_range_cm)
    strain_ue = surrogate.predict(np.full(len(loads), gap_cm), loads)
    # A gauge that reads the same twice would count as stuck.
    strain_ue += twin.random(0).normal(0, twin.settings.noise_ue, strain_ue.shape)
    first_ms = max(state.latest_ms or 0, twin.installed_ms or 0) + MINUTE_MS
    times_ms = first_ms + MINUTE_MS * np.arange(len(loads), dtype=np.int64)
    return Readings(times_ms, loads, strain_ue, surrogate.gauges)


def reason_of(error: Exception) -> str:
    if isinstance(error, InputError):
        return str(error)
    if isinstance(error, OSError) and error.filename is not None:
        return f"{error.filename}: {error.strerror}. Check the path and its permissions."
    log.error("A message met an unexpected failure", exc_info=error)
    return f"{type(error).__name__}: {error}. The worker's log has the details."
