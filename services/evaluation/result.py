"""The scores of each model, over all lives and for each."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime

from msgspec import Struct

from twin.evaluation.predictions import Predictions, Trial, trials
from twin.evaluation.scores import Score, score
from twin.evaluation.truth import Life
from twin.times import from_ms


@dataclass(frozen=True)
class Contest:
    """One life, with each model's predictions of it."""

    gate: str
    life: Life
    trials: dict[str, Trial]


class LifeResult(Struct, frozen=True, kw_only=True):
    gate: str
    start: datetime
    end: datetime
    # None if the truth never reaches the failure gap.
    failed: datetime | None
    life_years: float | None
    longest_gap_cm: float
    failure_gap_cm: float
    models: dict[str, Score]


class Result(Struct, frozen=True, kw_only=True):
    """What `--json` prints."""

    alpha: float
    models: dict[str, Score]
    lives: list[LifeResult]


def contests_of(
    gate: str, lives: Sequence[Life], models: Mapping[str, Predictions]
) -> list[Contest]:
    """Of the lives on which some model said something."""
    by_model = {name: trials(lives, predictions) for name, predictions in models.items()}
    return [
        Contest(gate, life, entered)
        for index, life in enumerate(lives)
        if (
            entered := {
                name: own[index] for name, own in by_model.items() if own[index].predictions
            }
        )
    ]


def result_of(contests: Sequence[Contest], alpha: float, stages: Sequence[float]) -> Result:
    names = dict.fromkeys(name for contest in contests for name in contest.trials)
    return Result(
        alpha=alpha,
        models={
            name: score([one.trials[name] for one in contests if name in one.trials], alpha, stages)
            for name in names
        },
        lives=[_life_result(contest, alpha, stages) for contest in contests],
    )


def _life_result(contest: Contest, alpha: float, stages: Sequence[float]) -> LifeResult:
    life = contest.life
    return LifeResult(
        gate=contest.gate,
        start=from_ms(life.start_ms),
        end=from_ms(life.time_ms[-1]),
        failed=None if life.failed_ms is None else from_ms(life.failed_ms),
        life_years=life.years,
        longest_gap_cm=float(life.gap_cm.max()),
        failure_gap_cm=life.failure_gap_cm,
        models={name: score([trial], alpha, stages) for name, trial in contest.trials.items()},
    )
