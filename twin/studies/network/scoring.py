"""How a network does on runs that it was not trained on."""

from collections.abc import Callable, Sequence

import numpy as np

from schemas.messages import Spread
from schemas.studies.network import RunsAccuracy, Score
from twin.arrays import Floats
from twin.distribution import GapDistribution
from twin.studies.network.model import Network
from twin.surrogate.calibration import BETWEEN, FULL_HEAD, NO_HEAD, regime_of
from twin.surrogate.runs import Runs

_CM_PER_INCH = 2.54
# Each run is read with fresh noise until there are about so many readings.
_READINGS, _MOST_REPEATS = 1_500, 10
_RUNS_NEAR_CRITICAL, _READINGS_NEAR_CRITICAL = 20, 400


def score(spreads: Sequence[Spread | None], true_gaps_cm: Sequence[float] | Floats) -> Score:
    """The error of the medians and the coverage, where there is an answer."""
    rows = [
        (spread.p05, spread.p50, spread.p95, true_cm)
        for spread, true_cm in zip(spreads, true_gaps_cm, strict=True)
        if spread is not None
    ]
    if not rows:
        return Score(readings=len(spreads), answered=0)
    # Rounded, so that an interval which begins at no gap holds new blocks.
    low_cm, median_cm, high_cm, true_cm = np.array(rows).round(3).T
    rmse_cm = float(np.sqrt(np.mean((median_cm - true_cm) ** 2)))
    return Score(
        readings=len(spreads),
        answered=len(rows),
        rmse_cm=rmse_cm,
        rmse_in=rmse_cm / _CM_PER_INCH,
        coverage=float(np.mean((low_cm <= true_cm) & (true_cm <= high_cm))),
        interval_cm=float(np.mean(high_cm - low_cm)),
    )


def assess(
    network: Network,
    runs: Runs,
    rng: np.random.Generator,
    progress: Callable[[float], None] = lambda share: None,
) -> RunsAccuracy:
    """The water levels only sort the runs into the regimes of head."""
    repeats = int(np.clip(_READINGS // len(runs), 1, _MOST_REPEATS))
    runs_read = runs[np.tile(rng.permutation(len(runs))[: 2 * _READINGS], repeats)]
    readings_ue = network.instruments.read(runs_read.strain_ue, rng)
    regimes = regime_of(runs_read.loads, network.head.full_head_m)
    gaps = []
    for strain_ue in readings_ue:
        gaps.append(network.read(strain_ue, rng).gap)
        progress(len(gaps) / len(readings_ue))

    def among(regime: int, forced: bool = False) -> Score | None:
        rows = np.flatnonzero(regimes == regime)
        own = [gaps[row] for row in rows]
        if forced:
            own = [gaps[row] or network.unchecked(readings_ue[row], rng) for row in rows]
        spreads = [None if gap is None else gap.spread() for gap in own]
        return score(spreads, runs_read.gap_cm[rows]) if len(rows) else None

    return RunsAccuracy(
        runs=len(runs),
        readings_per_run=repeats,
        full_head=among(FULL_HEAD),
        full_head_unrefused=among(FULL_HEAD, forced=True),
        between=among(BETWEEN),
        no_head=among(NO_HEAD),
    )


def beliefs_near(
    network: Network, runs: Runs, gap_cm: float, rng: np.random.Generator
) -> tuple[list[GapDistribution], Floats]:
    """The answers to readings at full head of the runs nearest a gap, and their true gaps."""
    regimes = regime_of(runs.loads, network.head.full_head_m)
    runs = runs[regimes == regimes.max()]
    nearest = np.argsort(np.abs(runs.gap_cm - gap_cm), kind="stable")[:_RUNS_NEAR_CRITICAL]
    runs = runs[np.resize(nearest, _READINGS_NEAR_CRITICAL)]
    readings_ue = network.instruments.read(runs.strain_ue, rng)
    return [network.unchecked(strain_ue, rng) for strain_ue in readings_ue], runs.gap_cm
