"""`overload`: strain beyond a gauge's limit, judged on every reading.

A spike also passes the limit, and spikes come in pairs by chance. So the evidence must be too much
for this gate's own rate of spikes: two readings in a row or three gauges at once where there are
none, and more where there are many.
"""

from dataclasses import dataclass, field
from math import factorial

import numpy as np
from msgspec.structs import replace

from schemas.state.alerts import AlertState, OverloadState, Run
from twin.alerts.baseline import induced_strain
from twin.alerts.engine import Condition
from twin.arrays import Floats
from twin.diagnosis.lockages import IDLE_BELOW
from twin.gate import Twin
from twin.readings import Readings
from twin.times import HOUR_MS, MINUTE_MS, to_ms

# The chance that spikes explain a reading's evidence. A year at 15 s has two million readings.
_BY_CHANCE = 2e-8
_FEWEST_IN_A_ROW, _FEWEST_AT_ONCE, _MOST_NEEDED = 2, 3, 30
_SPIKES_KEPT, _SPIKES_WITHIN_ROWS = 32, 10_000
# So few make no rate.
_SPIKES_FORGIVEN = 2

# Eight times the yield strain of A36 steel: the gauge has failed, and shows the end of its range.
_IMPOSSIBLE_UE = 10_000.0
_NEAR_ZERO_UE, _ABRUPT_SHARE = 50.0, 1.25
_REZEROED_FOR_MS = 30 * MINUTE_MS
_CLEAR_BELOW_SHARE = 0.9


def find_overloads(
    twin: Twin, state: OverloadState, readings: Readings
) -> tuple[OverloadState, list[tuple[int, Condition]]]:
    """Each row at which an overload is confirmed. The batch's size has no effect on the result."""
    if not len(readings):
        return state, []
    head_share = np.abs(readings.loads[:, 0] - readings.loads[:, 1]) / twin.surrogate.full_head_m
    baseline, strain_ue, loaded = state.baseline, readings.strain_ue, head_share >= IDLE_BELOW
    if not twin.settings.zeroed:
        baseline, strain_ue = induced_strain(baseline, readings, head_share < IDLE_BELOW, loaded)
    rows, gauges = np.nonzero(np.abs(strain_ue) > twin.strain_limits_ue)
    after = replace(state, rows=state.rows + len(readings), baseline=baseline)
    if not len(rows):
        return after, []

    over: dict[int, list[_Excess]] = {}
    columns = (gauges, strain_ue[rows, gauges], readings.strain_ue[rows, gauges])
    for row, gauge, induced_ue, raw_ue in zip(*(a.tolist() for a in (rows, *columns)), strict=True):
        share = induced_ue / twin.strain_limits_ue[gauge]
        if raw_ue != 0 and (abs(induced_ue) < _IMPOSSIBLE_UE or abs(share) < 2):
            over.setdefault(row, []).append(_Excess(gauge, share, abs(raw_ue) < _NEAR_ZERO_UE))
    witness, found = _Witness.thaw(state, len(readings.gauges)), []
    for row, excesses in over.items():
        excesses = witness.without_rezeroed(int(readings.time_ms[row]), excesses)
        # Without a load, a step in one gauge is a shift of its zero.
        if worst := witness.hear(state.rows + row, excesses, twin.settings.zeroed or loaded[row]):
            finding = _finding(twin, worst.gauge, strain_ue[row, worst.gauge], len(excesses))
            found.append((row, _condition(twin, holds=True, ended=False, finding=finding)))
    return witness.freeze(after), found


def lockage_condition(
    twin: Twin, alerts: AlertState, time_ms: int, sound_ue: Floats, expected_ue: Floats
) -> Condition:
    """A lockage clears the alert. It also raises it, for a lone reading that the model bears out.

    `sound_ue` is NaN for the gauges that are faulty or disagree with the others.
    """
    shares = np.nan_to_num(np.abs(sound_ue) / twin.strain_limits_ue)
    over = (shares > 1) & (np.abs(expected_ue) > _CLEAR_BELOW_SHARE * twin.strain_limits_ue)
    worst = int(np.argmax(shares * over))
    raised_ms = [to_ms(alert.time) for alert in alerts.active if alert.kind == "overload"]
    held = time_ms - max(raised_ms, default=0) < twin.settings.alerts.overload_hold_hours * HOUR_MS
    return _condition(
        twin,
        holds=bool(over.any()),
        ended=not held and shares.max() < _CLEAR_BELOW_SHARE and bool(shares.any()),
        finding=_finding(twin, worst, sound_ue[worst], int(over.sum())) if over.any() else "",
    )


def _finding(twin: Twin, gauge: int, strain_ue: float, count: int) -> str:
    others = f", and {count - 1} more gauge{'s' * (count > 2)} passed theirs" if count > 1 else ""
    return (
        f"The load strained gauge {twin.surrogate.gauges[gauge]} by {abs(strain_ue):.0f} µε in "
        f"{'tension' if strain_ue > 0 else 'compression'}, where its limit is "
        f"{twin.strain_limits_ue[gauge]:.0f}{others}."
    )


def _condition(twin: Twin, *, holds: bool, ended: bool, finding: str) -> Condition:
    return Condition(
        kind="overload",
        subject="",
        severity="critical",
        holds=holds,
        ended=ended,
        message=f"{finding} Check the water levels, look for an impact or debris in the miter, "
        "and have an engineer decide whether lockages go on.",
        clear_after=twin.settings.alerts.delay_observations,
        ended_message="The strains have stayed well within their limits since.",
    )


@dataclass(frozen=True, slots=True)
class _Excess:
    gauge: int
    # Of the gauge's limit, with the strain's sign.
    share: float
    reads_near_zero: bool


@dataclass
class _Witness:
    """A working copy of `OverloadState`, which hears the rows that have a gauge over its limit."""

    gauge_count: int
    row: int
    confirmed: bool
    runs: dict[int, Run] = field(default_factory=dict)
    spikes: list[tuple[int, int]] = field(default_factory=list)
    rezeroed_ms: dict[int, int] = field(default_factory=dict)

    @classmethod
    def thaw(cls, state: OverloadState, gauge_count: int) -> "_Witness":
        spikes, rezeroed_ms = list(state.spikes), dict(state.rezeroed_ms)
        return cls(gauge_count, state.runs_row, state.confirmed, state.runs, spikes, rezeroed_ms)

    def freeze(self, state: OverloadState) -> OverloadState:
        return replace(
            state,
            runs_row=self.row,
            confirmed=self.confirmed,
            runs=self.runs,
            spikes=self.spikes,
            rezeroed_ms=self.rezeroed_ms,
        )

    def without_rezeroed(self, time_ms: int, excesses: list[_Excess]) -> list[_Excess]:
        """A gauge that leaps to zero has been set so, and is off until it has a new baseline."""
        together = sum(one.reads_near_zero for one in excesses) >= _FEWEST_AT_ONCE
        kept = []
        for one in excesses:
            leapt = together or (abs(one.share) > _ABRUPT_SHARE and one.gauge not in self.runs)
            since_ms = abs(time_ms - self.rezeroed_ms.get(one.gauge, 0))
            if (leapt and one.reads_near_zero) or since_ms < _REZEROED_FOR_MS:
                self.rezeroed_ms[one.gauge] = time_ms
            else:
                kept.append(one)
        return kept

    def hear(self, row: int, excesses: list[_Excess], runs_count: bool) -> _Excess | None:
        """The worst gauge, if this row is the first of a spell to confirm an overload."""
        follows, runs = row == self.row + 1, {}
        for one in excesses:
            run, tension = self.runs.get(one.gauge), one.share > 0
            length = run.length if follows and run and run.tension == tension else 0
            runs[one.gauge] = Run(tension, length + 1)
        for gauge, run in self.runs.items():
            if run.length == 1 and (gauge not in runs or runs[gauge].length == 1):
                self.spikes.append((self.row, gauge))
        del self.spikes[:-_SPIKES_KEPT]

        lasting = [one for one in excesses if runs_count and runs[one.gauge].length > 1]
        proven = [one for one in lasting if self._outlasts(row, one.gauge, runs[one.gauge].length)]
        if not proven and self._outnumbers(row, len(excesses)):
            proven = excesses
        known = follows and self.confirmed
        self.row, self.runs, self.confirmed = row, runs, bool(proven)
        return max(proven, key=lambda one: abs(one.share)) if proven and not known else None

    def _outlasts(self, row: int, gauge: int, length: int) -> bool:
        rate = max(self._rate(row, gauge), self._rate(row) / self.gauge_count)
        # Each further spike must also have the first one's sign.
        chance = self.gauge_count * rate * (rate / 2) ** (length - 1)
        return length >= _FEWEST_IN_A_ROW and (chance < _BY_CHANCE or length >= _MOST_NEEDED)

    def _outnumbers(self, row: int, count: int) -> bool:
        if count < _FEWEST_AT_ONCE:
            return False
        count = min(count, _MOST_NEEDED)
        return self._rate(row) ** count / factorial(count) < _BY_CHANCE

    def _rate(self, row: int, gauge: int | None = None) -> float:
        """Spikes in a reading, of one gauge or of all."""
        recent = [spike for spike in self.spikes if row - spike[0] <= _SPIKES_WITHIN_ROWS]
        rows = row - recent[0][0] if len(recent) == _SPIKES_KEPT else min(row, _SPIKES_WITHIN_ROWS)
        count = sum(gauge in (None, spike[1]) for spike in recent)
        return max(count - _SPIKES_FORGIVEN, 0) / max(rows, 1)
