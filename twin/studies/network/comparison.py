"""The network beside the twin's filter on the same readings, and what to do about the gate."""

from collections import Counter, deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from schemas.messages import Spread
from schemas.studies.network import Action, Comparison, Decision, Maintenance, Observation
from twin.arrays import Floats, Ints
from twin.evaluation.truth import Life
from twin.studies.network.doubts import MOST_MISFIT, RECENT, usual_misfit
from twin.studies.network.maintenance import exceedance
from twin.studies.network.model import Network
from twin.studies.network.observing import Sighting
from twin.studies.network.scoring import score
from twin.times import DAY_MS, HOUR_MS, from_ms

# The two find a lockage's end from different signals, so their times may differ a little.
_SAME_OBSERVATION_MS = 6 * HOUR_MS
# Strains hardly tell shorter gaps apart, so the network's interval often misses a gap of zero.
_SHORT_GAP_CM = 50.0


@dataclass(frozen=True)
class FilterHistory:
    time_ms: Floats
    gap_cm: Floats  # (estimates, 4): mean, p05, p50 and p95
    maintain_in_years: float
    # Whether its latest estimate has the alert `model_mismatch`.
    mismatch: bool

    def at(self, time_ms: int) -> Spread | None:
        after = int(np.searchsorted(self.time_ms, time_ms, sorter=self._by_time))
        rows = self._by_time[max(after - 1, 0) : after + 1].tolist()
        row = min(rows, key=lambda row: abs(self.time_ms[row] - time_ms))
        near = abs(self.time_ms[row] - time_ms) <= _SAME_OBSERVATION_MS
        return Spread(*self.gap_cm[row].tolist()) if near else None

    @cached_property
    def _by_time(self) -> Ints:
        """The estimates are out of order where a logger's clock was turned back."""
        return np.argsort(self.time_ms, kind="stable")


def observations_of(
    network: Network,
    sightings: Sequence[Sighting],
    history: FilterHistory | None,
    lives: Sequence[Life],
    critical_gap_cm: float | None,
    rng: np.random.Generator,
    progress: Callable[[float], None] = lambda share: None,
) -> list[Observation]:
    """A reading that passes among many that are unlike the runs has passed by chance."""
    observations = []
    strange: deque[bool] = deque(maxlen=RECENT)
    for count, sighting in enumerate(sightings, 1):
        opinion = network.read(sighting.strain_ue, rng, sighting.loaded)
        if opinion.verdict in ("answered", "unlike_runs"):
            among_strange = 2 * sum(strange) > RECENT
            strange.append(opinion.gap is None)
            if among_strange:
                opinion = replace(opinion, verdict="unlike_runs", gap=None)
        gap = opinion.gap
        observations.append(
            Observation(
                time=from_ms(sighting.time_ms),
                verdict=opinion.verdict,
                network_gap_cm=None if gap is None else gap.spread(),
                exceedance=exceedance(gap, critical_gap_cm) if gap and critical_gap_cm else None,
                misfit=opinion.misfit,
                gauges_left_out=[network.gauges[at] for at in np.flatnonzero(opinion.left_out)],
                gauges_contradicting=list(opinion.contradicting),
                filter_gap_cm=None if history is None else history.at(sighting.time_ms),
                true_gap_cm=_true_gap_cm(lives, sighting.time_ms),
            )
        )
        progress(count / len(sightings))
    return observations


def compare(source: str, readings: int, observations: list[Observation]) -> Comparison:
    answered = [one for one in observations if one.network_gap_cm]
    both = [one for one in answered if one.filter_gap_cm]
    scored = [one for one in both or answered if one.true_gap_cm is not None]
    true_cm = np.array([one.true_gap_cm for one in scored])
    left_out = Counter(name for one in answered for name in one.gauges_left_out)
    return Comparison(
        source=source,
        readings=readings,
        verdicts=dict(Counter(one.verdict for one in observations)),
        gauges_left_out=dict(left_out.most_common()),
        agreement=float(np.mean([not _differ(one) for one in both])) if both else None,
        network=score([one.network_gap_cm for one in scored], true_cm) if scored else None,
        filter=score([one.filter_gap_cm for one in scored], true_cm) if scored and both else None,
        observations=observations,
    )


def decide(
    observations: Sequence[Observation],
    maintenance: Maintenance,
    critical_gap_cm: float,
    history: FilterHistory | None,
) -> Decision | None:
    """By the latest answer, unless there is reason to doubt it. None if there is no observation."""
    recent = [one for one in observations if one.verdict != "no_head" or one.filter_gap_cm]
    if not (recent := recent[-RECENT:]):
        return None
    answered = [one for one in recent if one.network_gap_cm]
    wait_years = None if history is None else history.maintain_in_years

    def doubted(reason: str) -> Decision:
        return Decision(
            time=recent[-1].time,
            action="inspect",
            reason=reason,
            exceedance=None,
            expected_cost=None,
            filter_maintain_in_years=wait_years,
        )

    if 2 * len(answered) <= len(recent):
        return doubted("The network has no answer for half or more of the latest observations.")
    if 2 * sum(map(_differ, recent)) > len(recent):
        return doubted("The network and the filter disagree on most of the latest observations.")
    if history is not None and history.mismatch:
        return doubted("The filter finds that the model does not fit, and both rest on that model.")
    if usual_misfit(answered) > MOST_MISFIT:
        return doubted("The latest readings lie farther from the runs than their noise explains.")

    latest = answered[-1]
    gap_cm, chance = latest.network_gap_cm, latest.exceedance
    assert gap_cm is not None and chance is not None
    action: Action
    if gap_cm.p50 >= maintenance.repair_reading_cm:
        action, reason = "repair", "The gap has reached the length at which repair costs least."
    elif gap_cm.p95 >= critical_gap_cm:
        # The repair gap allows for the usual error, not for that of a reading that lacks gauges.
        action, reason = "inspect", "The 90% interval reaches the critical gap."
    else:
        action, reason = "keep", "The gap is short of the length at which repair costs least."
    return Decision(
        time=latest.time,
        action=action,
        reason=reason,
        exceedance=chance,
        expected_cost=maintenance.planned_cost * (1 + (maintenance.cost_ratio - 1) * chance),
        filter_maintain_in_years=wait_years,
    )


def _differ(observation: Observation) -> bool:
    """Whether both answered, with 90% intervals that do not overlap, and not both a short gap."""
    one, other = observation.network_gap_cm, observation.filter_gap_cm
    if one is None or other is None or max(one.p50, other.p50) < _SHORT_GAP_CM:
        return False
    return one.p05 > other.p95 or other.p05 > one.p95


def _true_gap_cm(lives: Sequence[Life], time_ms: int) -> float | None:
    outside_ms = [max(life.time_ms[0] - time_ms, time_ms - life.time_ms[-1]) for life in lives]
    if not lives or min(outside_ms) > DAY_MS:
        return None
    return float(lives[int(np.argmin(outside_ms))].gap_at(time_ms))
