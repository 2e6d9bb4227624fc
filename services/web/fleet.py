"""Results for the whole fleet, from each gate's latest estimate."""

from collections.abc import Iterable

from msgspec.structs import replace

from schemas.api import FleetSummary, GateStatus
from twin.ratings.b_ratio import B_RATIOS, b_ratio_spread, pool


def in_brief(gate: GateStatus) -> GateStatus:
    """Without the long lists, which a list of many gates does not show."""
    if gate.estimate is None:
        return gate
    estimate = replace(
        gate.estimate, forecast=None, b_ratio_evidence=[], residuals_ue={}, strains_ue={}
    )
    return replace(gate, estimate=estimate)


def summarise(gates: Iterable[GateStatus]) -> FleetSummary:
    evidence = [
        gate.estimate.b_ratio_evidence
        for gate in gates
        if gate.estimate is not None and len(gate.estimate.b_ratio_evidence) == len(B_RATIOS)
    ]
    b_ratio = b_ratio_spread(pool(evidence)) if evidence else None
    return FleetSummary(b_ratio=b_ratio, gates_pooled=len(evidence))
