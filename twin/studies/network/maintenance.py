"""What the network's answers mean for repairs (Vega's dissertation, section 2.5).

The probability that the network puts the gap beyond the critical one, as a function of the true
gap, takes the place of the blocks' unreliability in the cost of renewal. Age follows from the gap
by steady growth over the mean life of the rating chain.

Read literally, that rewards a network which sees gaps too short, since it seldom reports an
exceedance. So the mean error is taken out of the curve, and added to the reading that calls for
repair. For a network without bias nothing changes.
"""

from collections.abc import Sequence

import numpy as np

from schemas.studies.network import CostCurve, Maintenance
from twin.arrays import Floats
from twin.distribution import GapDistribution
from twin.planning.age import plan_age
from twin.planning.renewal import cost_per_year
from twin.ratings import RatingScale

# The inspections are taken as counted, as they are in the dissertation.
_B_RATIO = 1.0
_GAPS = 2_000
_CURVE_STEP = 10
_FARTHEST_SHARE = 1.25  # of the critical gap


def exceedance(gap: GapDistribution, critical_gap_cm: float) -> float:
    return float(np.clip(1 - gap.below(critical_gap_cm), 0, 1))


def plan_maintenance(
    beliefs: Sequence[GapDistribution],
    true_gaps_cm: Floats,
    critical_gap_cm: float,
    scale: RatingScale,
    cost_ratio: float,
    planned_cost: float = 1.0,
) -> Maintenance:
    """From the answers to readings near the critical gap, whose errors stand for any there."""
    gaps_cm = np.linspace(0, _FARTHEST_SHARE * critical_gap_cm, _GAPS + 1)
    bias_cm = float(np.mean([belief.spread().p50 for belief in beliefs]) - np.mean(true_gaps_cm))
    below = [
        belief.below(critical_gap_cm - gaps_cm + true_cm + bias_cm)
        for belief, true_cm in zip(beliefs, true_gaps_cm, strict=True)
    ]
    survival = np.mean(below, axis=0).clip(0, 1)

    # The chain's life ends at its failure gap. One that ends at another gap is as much shorter.
    fixed = plan_age(scale, cost_ratio, _B_RATIO, planned_cost=planned_cost)
    stretch = critical_gap_cm / scale.failure_gap_cm
    life_years = stretch * planned_cost * cost_ratio / fixed.run_to_failure_cost_per_year
    ages_years = life_years * gaps_cm / critical_gap_cm
    costs = planned_cost * cost_per_year(ages_years, survival, cost_ratio)
    best = int(np.argmin(costs[gaps_cm <= critical_gap_cm]))
    shown = slice(_CURVE_STEP, None, _CURVE_STEP)
    return Maintenance(
        planned_cost=planned_cost,
        cost_ratio=cost_ratio,
        mean_life_years=life_years,
        repair_gap_cm=float(gaps_cm[best]),
        repair_reading_cm=float(gaps_cm[best]) + bias_cm,
        repair_age_years=float(ages_years[best]),
        failure_probability=float(1 - survival[best]),
        cost_per_year=float(costs[best]),
        fixed_age_years=None if fixed.run_to_failure else stretch * fixed.maintain_in_years,
        fixed_age_cost_per_year=fixed.cost_per_year / stretch,
        saving=float(1 - costs[best] * stretch / fixed.cost_per_year),
        curve=CostCurve(
            gap_cm=gaps_cm[shown].round(2).tolist(),
            exceedance=(1 - survival[shown]).round(6).tolist(),
            cost_per_year=costs[shown].tolist(),
        ),
    )
