"""Tells a true excess of strain from spikes and from new zeros.

A spike also passes the limit, and spikes come in pairs by chance. So the evidence must be too much
for this gate's own rate of spikes: two readings in a row or three gauges at once where there are
none, and more where there are many. One gauge that leaps towards zero may have lost its offset,
and counts only if it leaps back.
"""

from math import factorial
from typing import NamedTuple

from schemas.state.alerts import Baseline, NewZero, OverloadState, Run
from twin.arrays import Floats

# The chance that spikes explain a reading's evidence. A year at 15 s has two million readings.
_BY_CHANCE = 2e-8
_FEWEST_IN_A_ROW, _FEWEST_AT_ONCE, _MOST_NEEDED = 2, 3, 30
_SPIKES_KEPT, _SPIKES_WITHIN_ROWS = 32, 10_000
# So few make no rate.
_SPIKES_FORGIVEN = 2

_NEAR_ZERO_UE = 50.0
# As shares of the limit. A rising load passes the limit by little at first.
_LEAP_OVER, _LEAP_BACK = 1.1, 0.5


class Excess(NamedTuple):
    gauge: int
    induced_ue: float
    raw_ue: float


class Witness:
    """A working copy of `OverloadState`. It must hear each row with an excess, and the next."""

    def __init__(self, state: OverloadState, limits_ue: list[float]) -> None:
        self.limits_ue = limits_ue
        self._runs, self._confirmed, self._spikes = state.runs, state.confirmed, list(state.spikes)

    def state(self, rows: int, baseline: Baseline) -> OverloadState:
        return OverloadState(
            rows=rows,
            baseline=baseline,
            runs=self._runs,
            confirmed=self._confirmed,
            spikes=self._spikes,
        )

    def hear(
        self, row: int, excesses: list[Excess], raw_ue: Floats, *, loaded: bool
    ) -> list[Excess]:
        """The gauges, worst first, if this row is the first of a spell to confirm an overload."""
        before, runs = self._runs, self._extended(excesses, loaded) if excesses else {}
        ended = {g: run for g, run in before.items() if g not in runs or runs[g].length == 1}
        self._spikes += [(row - 1, gauge) for gauge, run in ended.items() if run.length == 1]
        del self._spikes[:-_SPIKES_KEPT]
        if len(runs) < _FEWEST_AT_ONCE and all(
            run.length == 1 for run in (*ended.values(), *runs.values())
        ):
            # Nothing but lone spikes, as nearly always.
            self._confirmed, self._runs = False, runs
            return []

        proven = [
            Excess(gauge, run.induced_ue, run.raw_ue)
            for gauge, run in ended.items()
            if self._leapt_back(gauge, run, raw_ue[gauge]) and self._outlasts(row, gauge, run)
        ]
        heard = [one for one in excesses if runs[one.gauge].new_zero != "logger"]
        lasting = [one for one in heard if loaded and runs[one.gauge].length > 1]
        if len(lasting) > 1 or (lasting and not runs[lasting[0].gauge].new_zero):
            proven += [one for one in lasting if self._outlasts(row, one.gauge, runs[one.gauge])]
        fresh = [one for one in heard if runs[one.gauge].length == 1 or len(lasting) > 1]
        if not proven and self._outnumbers(row, len(fresh)):
            proven = fresh
        # A spell that is over confirms nothing of the next, and the rows between may not be heard.
        known, self._confirmed, self._runs = self._confirmed, bool(proven and runs), runs
        worst_first = sorted(proven, key=lambda one: -self._share(one))
        return [] if known else worst_first

    def _extended(self, excesses: list[Excess], loaded: bool) -> dict[int, Run]:
        at_zero = sum(abs(one.raw_ue) < _NEAR_ZERO_UE for one in excesses)
        logger = at_zero >= max(_FEWEST_AT_ONCE, len(excesses) / 2) or any(
            run.new_zero == "logger" for run in self._runs.values()
        )
        runs = {}
        for one in excesses:
            run = self._runs.get(one.gauge)
            if run is not None and run.induced_ue * one.induced_ue > 0:
                runs[one.gauge] = Run(run.length + 1, one.induced_ue, one.raw_ue, run.new_zero)
            else:
                new_zero = self._new_zero(one, logger=logger, loaded=loaded)
                runs[one.gauge] = Run(1, one.induced_ue, one.raw_ue, new_zero)
        return runs

    def _new_zero(self, excess: Excess, *, logger: bool, loaded: bool) -> NewZero | None:
        towards_zero = abs(excess.raw_ue) < abs(excess.raw_ue - excess.induced_ue)
        if towards_zero and logger:
            return "logger"
        if not loaded:
            return "at_rest"
        return "gauge" if towards_zero and self._share(excess) > _LEAP_OVER else None

    def _share(self, excess: Excess) -> float:
        return abs(excess.induced_ue) / self.limits_ue[excess.gauge]

    def _leapt_back(self, gauge: int, run: Run, raw_ue: float) -> bool:
        if run.new_zero != "gauge" or run.length == 1:
            return False
        from_baseline_ue = raw_ue - run.raw_ue + run.induced_ue
        limit_ue = self.limits_ue[gauge]
        return abs(raw_ue - run.raw_ue) > _LEAP_BACK * limit_ue and abs(from_baseline_ue) < limit_ue

    def _outlasts(self, row: int, gauge: int, run: Run) -> bool:
        gauges = len(self.limits_ue)
        rate = max(self._rate(row, gauge), self._rate(row) / gauges)
        # Each further spike must also have the first one's sign.
        chance = gauges * rate * (rate / 2) ** (run.length - 1)
        unlikely = chance < _BY_CHANCE or run.length >= _MOST_NEEDED
        return run.length >= _FEWEST_IN_A_ROW and unlikely

    def _outnumbers(self, row: int, count: int) -> bool:
        if count < _FEWEST_AT_ONCE:
            return False
        count = min(count, _MOST_NEEDED)
        return self._rate(row) ** count / factorial(count) < _BY_CHANCE

    def _rate(self, row: int, gauge: int | None = None) -> float:
        """Spikes in a reading, of one gauge or of all."""
        recent = [spike for spike in self._spikes if row - spike[0] <= _SPIKES_WITHIN_ROWS]
        rows = row - recent[0][0] if len(recent) == _SPIKES_KEPT else min(row, _SPIKES_WITHIN_ROWS)
        count = sum(gauge in (None, spike[1]) for spike in recent)
        return max(count - _SPIKES_FORGIVEN, 0) / max(rows, 1)
