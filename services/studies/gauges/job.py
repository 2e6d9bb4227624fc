"""Which few of the surrogate's positions should have a gauge?"""

from collections.abc import Sequence

import numpy as np

from schemas.errors import InputError
from schemas.studies.gauges import GaugeStudy, Layout, Position
from services.studies.value.job import amount_of, appraise, value_over
from services.studies.value.question import Question, Stage
from twin.arrays import Ints
from twin.studies.gauges.choice import Criterion, at_random, choose
from twin.studies.gauges.trial import Trial, rmse
from twin.studies.value.decision import Monitored

_CURVE_STRIDE = 2


def run(
    question: Question,
    count: int,
    keep: Sequence[str],
    without: Sequence[str],
    random_count: int,
    stage: Stage,
) -> GaugeStudy:
    kept, free = _positions(question, count, keep, without)
    sensing, names = question.gate.sensing, question.gauges
    searching, drawing, trying, living = np.random.default_rng(question.assumptions.seed).spawn(4)
    appraisal, inspected = appraise(question, living, stage)
    progress = stage(f"Choosing {count} gauges")
    chosen = choose(Criterion(sensing, searching), count, kept, free, progress)
    progress(1)

    trial, progress = Trial(sensing, question.gate.wear, trying), stage("Random choices")
    layouts, errors_cm = [at_random(count, kept, free, drawing) for _ in range(random_count)], []
    for layout in layouts:
        errors_cm.append(rmse(trial.errors_cm(layout, one_fails=True)).mean)
        progress(len(errors_cm) / random_count)
    ranks = np.argsort(errors_cm, kind="stable")

    def scored(label: str, gauges: Ints) -> tuple[Layout, Monitored]:
        monitored, _ = appraisal.watched(gauges, stage(f"The value of {label}"))
        failing_cm = trial.errors_cm(gauges, one_fails=True)
        return Layout(
            gauges=[names[gauge] for gauge in gauges],
            rmse_cm=amount_of(rmse(failing_cm)),
            sound_rmse_cm=amount_of(rmse(trial.errors_cm(gauges, one_fails=False))),
            band_rmse_cm=trial.by_band(failing_cm),
            voi=amount_of(value_over(inspected, monitored)),
        ), monitored

    def position(gauge: int) -> Position:
        others, strain_ue = chosen[chosen != gauge], sensing.strain_ue[::_CURVE_STRIDE, gauge]
        error_cm = rmse(trial.errors_cm(others, one_fails=False)).mean if len(others) else None
        change_ue = (strain_ue - strain_ue[0]).round(2).tolist()
        return Position(names[gauge], gauge in kept, error_cm, change_ue)

    own, watched = scored("the choice", chosen)
    median, median_watched = scored(
        "the median random one", layouts[ranks[(random_count - 1) // 2]]
    )
    return GaugeStudy(
        assumptions=question.assumptions,
        chosen=own,
        positions=[position(gauge) for gauge in chosen.tolist()],
        median_random=median,
        best_random=scored("the best random one", layouts[ranks[0]])[0],
        everywhere=scored("all positions", np.sort([*kept, *free]))[0],
        random_rmse_cm=errors_cm,
        beaten=sum(error_cm > own.rmse_cm.mean for error_cm in errors_cm),
        advantage=amount_of(value_over(median_watched, watched)),
        gaps_cm=sensing.gaps_cm[::_CURVE_STRIDE].round(2).tolist(),
        band_edges_cm=trial.band_edges_cm.tolist(),
    )


def _positions(
    question: Question, count: int, keep: Sequence[str], without: Sequence[str]
) -> tuple[list[int], list[int]]:
    """Those that are taken already, and those to choose from."""
    kept, barred = question.numbers("--keep", keep), question.numbers("--without", without)
    if both := sorted(set(kept) & set(barred)):
        raise InputError(f"{question.gauges[both[0]]} is in both --keep and --without. Drop one.")
    free = sorted(set(range(len(question.gauges))) - {*kept, *barred})
    if count <= len(kept):
        raise InputError(
            f"--count {count} includes the {len(kept)} of --keep, so none is left to choose. "
            "Raise it, or price those gauges with `gatetwin study value --gauge`."
        )
    if count >= len(kept) + len(free):
        raise InputError(
            f"--count {count}: there are only {len(kept) + len(free)} positions to choose from. "
            "Ask for fewer than that."
        )
    return kept, free
