"""Results for the whole fleet, from each gate's latest estimate."""

from collections.abc import Iterable

from schemas.api import FleetSummary, GateStatus
from twin.ratings.b_ratio import B_RATIOS, b_ratio_spread, pool


def summarise(gates: Iterable[GateStatus]) -> FleetSummary:
    evidence = [
        gate.estimate.b_ratio_evidence
        for gate in gates
        if gate.estimate is not None and len(gate.estimate.b_ratio_evidence) == len(B_RATIOS)
    ]
    b_ratio = b_ratio_spread(pool(evidence)) if evidence else None
    return FleetSummary(b_ratio=b_ratio, gates_pooled=len(evidence))
