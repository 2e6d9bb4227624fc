"""When a failure of the service itself has lasted long enough to be told, and when it is over.

Pure: the clock is an argument.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from msgspec.structs import replace

from schemas.notifications import Cause, Outage
from services.notify.wording import digest_of
from twin.times import MINUTE_MS, from_ms

# Why each gate is not watched. None: another failure hides whether this one is present.
Failures = Mapping[Cause, Mapping[str, str | None]]

ID_PREFIX = "outage-"
# A shorter respite is no recovery, or a worker that keeps crashing would never be told of.
RECOVERY_MS = MINUTE_MS


@dataclass
class _Spell:
    """One gate's time under one cause."""

    since_ms: int
    outage: str | None = None
    well_ms: int | None = None


class Outages:
    """Gates that fail together make one outage. One that stands hides no gate that fails later."""

    def __init__(self, after_ms: int, standing: Iterable[Outage], now_ms: int) -> None:
        self._after_ms, self._started_ms = after_ms, now_ms
        self._standing = {outage.id: outage for outage in standing}
        self._spells = {
            (outage.cause, gate): _Spell(now_ms, outage.id)
            for outage in self._standing.values()
            for gate in outage.gates
        }

    def observe(self, failures: Failures, now_ms: int) -> list[Outage]:
        """Those that have ended, and then those that have begun."""
        ended = self._recover(failures, now_ms)
        begun = [self._begin(cause, reasons, now_ms) for cause, reasons in failures.items()]
        return [*ended, *filter(None, begun)]

    def _recover(self, failures: Failures, now_ms: int) -> list[Outage]:
        # A service that has just started has yet to find out what fails.
        starting = 0 <= now_ms - self._started_ms < RECOVERY_MS
        for (cause, gate), spell in list(self._spells.items()):
            reasons = failures.get(cause, {})
            # What has been told stands while it is hidden. What has not must last anew.
            if reasons.get(gate) or (gate in reasons and spell.outage):
                spell.well_ms = None
                continue
            spell.well_ms = now_ms if spell.well_ms is None else min(spell.well_ms, now_ms)
            recovered = now_ms - spell.well_ms >= min(RECOVERY_MS, self._after_ms)
            if recovered and not (starting and spell.outage):
                del self._spells[cause, gate]
        lasting = {spell.outage for spell in self._spells.values()}
        over = [name for name in self._standing if name not in lasting]
        return [replace(self._standing.pop(name), ended=from_ms(now_ms)) for name in over]

    def _begin(self, cause: Cause, reasons: Mapping[str, str | None], now_ms: int) -> Outage | None:
        untold = {}
        for gate in filter(reasons.get, reasons):
            spell = self._spells.setdefault((cause, gate), _Spell(now_ms))
            spell.since_ms = min(spell.since_ms, now_ms)
            if spell.outage is None:
                untold[gate] = spell
        gates = sorted(untold, key=lambda gate: untold[gate].since_ms)
        if not gates or now_ms - (since_ms := untold[gates[0]].since_ms) < self._after_ms:
            return None
        outage = Outage(
            id=ID_PREFIX + digest_of(cause, gates[0], str(since_ms))[:16],
            cause=cause,
            gates=gates,
            reason=reasons[gates[0]] or "",
            began=from_ms(since_ms),
        )
        for spell in untold.values():
            spell.outage = outage.id
        self._standing[outage.id] = outage
        return outage
