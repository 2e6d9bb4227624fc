"""Error, coverage, width and CRPS over many estimates, and alpha-lambda and horizon over lives."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from twin.arrays import Floats
from twin.evaluation.predictions import Trial
from twin.evaluation.quantiles import covers, crps, probability_between

USUAL_ALPHA = 0.2
USUAL_STAGES = (0.5, 0.75, 0.9)
# An estimate stands for a stage if it is at most this share of the life away from it.
_NEAR_A_STAGE = 0.05

Pairs = tuple[Floats, Floats]


@dataclass(frozen=True)
class GapScore:
    """Errors are those of the median. Coverage and width are those of the 90% interval."""

    estimates: int
    rmse_cm: float
    bias_cm: float
    coverage: float
    median_width_cm: float
    crps_cm: float


@dataclass(frozen=True)
class RulScore:
    """Relative figures are shares of the true remaining life. A bias above zero is optimism."""

    estimates: int
    median_relative_error: float
    median_relative_bias: float
    mean_error_years: float
    coverage: float
    median_relative_width: float
    crps_years: float
    # The share of medians within alpha of the truth, and the mean probability given to that cone.
    within_alpha: float
    probability_within_alpha: float


@dataclass(frozen=True)
class StageScore:
    """Of one estimate from each life. `within_alpha` is the alpha-lambda accuracy."""

    share_of_life: float
    rul: RulScore | None


@dataclass(frozen=True)
class Score:
    """None stands where there is nothing to score."""

    gap: GapScore | None
    rul: RulScore | None
    stages: list[StageScore]
    # The median over the lives.
    prognostic_horizon_years: float | None
    outlived_estimates: int


def score(
    trials: Sequence[Trial], alpha: float = USUAL_ALPHA, stages: Sequence[float] = USUAL_STAGES
) -> Score:
    horizons = [years for trial in trials if (years := horizon_years(trial, alpha)) is not None]
    return Score(
        gap=gap_score(*joined(trial.gaps() for trial in trials)),
        rul=rul_score(*joined(trial.remaining() for trial in trials), alpha),
        stages=[
            StageScore(stage, rul_score(*joined(at_stage(one, stage) for one in trials), alpha))
            for stage in stages
        ],
        prognostic_horizon_years=float(np.median(horizons)) if horizons else None,
        outlived_estimates=sum(trial.outlived() for trial in trials),
    )


def gap_score(quantiles: Floats, true_cm: Floats) -> GapScore | None:
    if not len(true_cm):
        return None
    error_cm = quantiles[:, 1] - true_cm
    return GapScore(
        estimates=len(true_cm),
        rmse_cm=float(np.sqrt(np.mean(error_cm**2))),
        bias_cm=float(error_cm.mean()),
        coverage=float(covers(quantiles, true_cm).mean()),
        median_width_cm=float(np.median(quantiles[:, 2] - quantiles[:, 0])),
        crps_cm=float(crps(quantiles, true_cm).mean()),
    )


def rul_score(quantiles: Floats, true_years: Floats, alpha: float = USUAL_ALPHA) -> RulScore | None:
    """Relative figures are medians, since they grow without bound as the truth nears zero."""
    if not len(true_years):
        return None
    error_years = quantiles[:, 1] - true_years
    cone_years = (1 - alpha) * true_years, (1 + alpha) * true_years
    return RulScore(
        estimates=len(true_years),
        median_relative_error=float(np.median(np.abs(error_years) / true_years)),
        median_relative_bias=float(np.median(error_years / true_years)),
        mean_error_years=float(np.abs(error_years).mean()),
        coverage=float(covers(quantiles, true_years).mean()),
        median_relative_width=float(np.median((quantiles[:, 2] - quantiles[:, 0]) / true_years)),
        crps_years=float(crps(quantiles, true_years).mean()),
        within_alpha=float(np.mean(np.abs(error_years) <= alpha * true_years)),
        probability_within_alpha=float(probability_between(quantiles, *cone_years).mean()),
    )


def at_stage(trial: Trial, share_of_life: float) -> Pairs:
    """The one estimate nearest to this share of the life, or none."""
    quantiles, true_years = trial.remaining()
    life_years = trial.life.years
    if not len(true_years) or not life_years:
        return quantiles[:0], true_years[:0]
    distances = np.abs(1 - true_years / life_years - share_of_life)
    nearest = np.argsort(distances, kind="stable")[: int(distances.min() <= _NEAR_A_STAGE)]
    return quantiles[nearest], true_years[nearest]


def horizon_years(trial: Trial, alpha: float) -> float | None:
    """For how long before failure the median stayed within alpha of the whole life of the truth.

    A forecast that only passes through that band has earned no trust, so it must stay there.
    """
    quantiles, true_years = trial.remaining()
    life_years = trial.life.years
    if not len(true_years) or not life_years:
        return None
    outside = np.flatnonzero(np.abs(quantiles[:, 1] - true_years) > alpha * life_years)
    return float(np.r_[true_years, 0.0][outside[-1] + 1 if len(outside) else 0])


def joined(pairs: Iterable[Pairs]) -> Pairs:
    quantiles, truths = zip((np.zeros((0, 3)), np.zeros(0)), *pairs, strict=True)
    return np.concatenate(quantiles), np.concatenate(truths)
