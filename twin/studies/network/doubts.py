"""Reasons to trust the network's answers less, each with what to do about it."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from schemas.studies.network import Comparison, Observation, RunsAccuracy, Verdict
from twin.studies.network.model import Network

# The gate's present state is judged by so many latest observations.
RECENT = 5
_LEAST_COVERAGE = 0.8
MOST_MISFIT = 1.2
_MOST_REFUSED, _LEAST_AGREEMENT = 0.05, 0.85
# An error of this share of the runs' range of gaps is about two thirds of a rating.
_MOST_ERROR_SHARE = 0.1
_EDGE_SHARE = 0.03

_REFUSALS: dict[Verdict, str] = {
    "unlike_runs": "are unlike the runs, and get no answer. Check the strains' sign and unit, "
    "`noise_ue`, `gain_error` and `zeroed`, and whether the runs cover the gate's gap, loads and "
    "kind of damage.",
    "too_few_gauges": "lack more than a quarter of the gauges, and get no answer. Mend them, or "
    'write NAME = "" for each under the gate\'s columns to train without it.',
}


def doubts_of_runs(name: str, accuracy: RunsAccuracy, network: Network) -> list[str]:
    score, answered = accuracy.full_head_unrefused, accuracy.full_head
    if score is None or answered is None or score.coverage is None or score.rmse_cm is None:
        return [f"No {name} run is near full head, so the error there is unknown. Add such runs."]
    doubts = []
    if score.coverage < _LEAST_COVERAGE:
        doubts.append(
            f"The 90% interval holds only {score.coverage:.0%} of the gaps of the {name} runs. "
            "Check that all runs come from one model, and add runs."
        )
    if score.rmse_cm > _MOST_ERROR_SHARE * np.ptp(network.gap_range_cm):
        doubts.append(
            f"The network errs by {score.rmse_cm:.0f} cm on the {name} runs. It needs more gauges "
            "near the quoin, less noise, more runs or more --steps."
        )
    if (refused := 1 - answered.answered / answered.readings) > _MOST_REFUSED:
        doubts.append(
            f"{refused:.0%} of the readings of {name} runs near full head get no answer. "
            "Add runs at such gaps and loads, or gauges that feel the head."
        )
    return doubts


def usual_misfit(observations: Sequence[Observation]) -> float:
    """The median among the answered. Of a few, it is a lower quantile, lest chance raise it."""
    misfits = [one.misfit for one in observations if one.network_gap_cm and one.misfit]
    return float(np.quantile(misfits, 0.5 - 0.5 / np.sqrt(len(misfits)))) if misfits else 0.0


def doubts_of_record(comparison: Comparison, network: Network) -> list[str]:
    observations = comparison.observations
    doubts = [
        f"{count:,} of {len(observations):,} observations {words}"
        for verdict, words in _REFUSALS.items()
        if (count := comparison.verdicts.get(verdict, 0)) > _MOST_REFUSED * len(observations)
    ]
    if set(comparison.verdicts) <= {"no_head"}:
        doubts.append(
            "The strains show no lockage, so there is no answer. Unless `zeroed` is true, the "
            "network needs readings at rest and under load in the same sitting."
        )
    if (misfit := usual_misfit(observations)) > MOST_MISFIT:
        doubts.append(
            f"The readings lie {misfit:.1f} times as far from the runs as their noise explains, so "
            "the network's intervals are too narrow. Check `noise_ue` and `gain_error`."
        )
    latest = [one for one in observations if one.network_gap_cm][-RECENT:]
    counts = Counter(gauge for one in latest for gauge in one.gauges_contradicting)
    if lasting := [gauge for gauge, count in counts.items() if 2 * count > len(latest)]:
        doubts.append(
            f"The latest answers leave out {', '.join(lasting)} for contradicting the other "
            "gauges. If that is no fault, the damage is unlike the runs and the gap may be longer: "
            "a gap that closes under load begins so. See `gatetwin study damage`."
        )
    if comparison.agreement is not None and comparison.agreement < _LEAST_AGREEMENT:
        doubts.append(
            f"The network and the filter disagree in {1 - comparison.agreement:.0%} of the "
            "observations. Check the level sensors, which only the filter reads, and the model."
        )
    gaps_cm = [one.network_gap_cm for one in observations if one.network_gap_cm]
    low_cm, high_cm = network.gap_range_cm
    edge_cm = _EDGE_SHARE * (high_cm - low_cm)
    if gaps_cm and (
        gaps_cm[-1].p95 > high_cm - edge_cm
        or (low_cm > edge_cm and gaps_cm[-1].p05 < low_cm + edge_cm)
    ):
        doubts.append(
            f"The latest answer is at the end of the runs' gaps, {low_cm:.0f} to {high_cm:.0f} cm, "
            "and the gap may lie beyond. Add runs there."
        )
    return doubts
