"""A picture of an evaluation: a row for each model, with remaining life and the gap's error."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from services.evaluation.result import Contest, Result
from twin.arrays import Floats
from twin.evaluation.predictions import Trial
from twin.evaluation.scores import Score
from twin.times import YEAR_MS

_MODEL, _TRUTH, _CONE = "#1f4e79", "#1a1a1a", "#d98e04"
# The axis ends at this many whole lives, however long a life a model allows.
_TOP_IN_LIVES = 1.5


def draw(contests: Sequence[Contest], result: Result, path: Path) -> None:
    figure = Figure(figsize=(11, 0.7 + 2.9 * len(result.models)), layout="constrained")
    rows = figure.subplots(len(result.models), 2, squeeze=False)
    for (name, score), (life_axes, gap_axes) in zip(result.models.items(), rows, strict=True):
        trials = [contest.trials[name] for contest in contests if name in contest.trials]
        _draw_lives(life_axes, trials, score, result.alpha)
        _draw_gaps(gap_axes, trials, score)
        # A dollar sign in a file's name is not the start of a formula.
        life_axes.set_title(name, loc="left", fontweight="bold", parse_math=False)
        for axes in (life_axes, gap_axes):
            axes.spines[["top", "right"]].set_visible(False)
    entries = {
        label: handle
        for axes in rows.flat
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    figure.legend(entries.values(), entries, loc="outside lower center", ncols=4, frameon=False)
    figure.savefig(path, dpi=120)


def _draw_lives(axes: Axes, trials: Sequence[Trial], score: Score, alpha: float) -> None:
    if score.rul is None:
        failed = any(trial.life.failed_ms is not None for trial in trials)
        _leave_empty(axes, "No remaining life to score" if failed else "The truth never fails")
        return
    scored = [trial for trial in trials if len(trial.remaining()[1])]
    # Lives of several lengths share one truth once each is divided by its length.
    whole = (scored[0].life.years or 1.0) if len(scored) == 1 else 1.0
    for trial in scored:
        quantiles, true_years = trial.remaining()
        scale = whole / (trial.life.years or 1.0)
        _band(axes, whole - scale * true_years, scale * quantiles, len(scored))
    ends, left = np.array([0.0, whole]), np.array([whole, 0.0])
    cone = (1 - alpha) * left, (1 + alpha) * left
    axes.fill_between(ends, *cone, color=_CONE, alpha=0.3, lw=0, label=f"Within {alpha:.0%}")
    axes.plot(ends, left, color=_TRUTH, lw=1, ls="--", label="Truth")
    axes.set(xlim=(0, whole), ylim=(0, _TOP_IN_LIVES * whole))
    if len(scored) == 1:
        axes.set(xlabel="Years since the start", ylabel="Remaining life (years)")
    else:
        axes.set(xlabel="Share of the life spent", ylabel="Remaining share of the life")
        axes.xaxis.set_major_formatter(PercentFormatter(1))
        axes.yaxis.set_major_formatter(PercentFormatter(1))
    figures = f"error {score.rul.median_relative_error:.0%}, covered {score.rul.coverage:.0%}"
    axes.set_title(figures, loc="right", fontsize="medium")


def _draw_gaps(axes: Axes, trials: Sequence[Trial], score: Score) -> None:
    if score.gap is None:
        _leave_empty(axes, "No gap to score")
        return
    for trial in trials:
        quantiles, true_cm = trial.gaps()
        years = (trial.with_gaps().time_ms - trial.life.start_ms) / YEAR_MS
        _band(axes, years, quantiles - true_cm[:, None], len(trials))
    axes.axhline(0, color=_TRUTH, lw=1, ls="--", label="Truth")
    axes.set(xlabel="Years since the start", ylabel="Gap less the truth (cm)")
    figures = f"RMSE {score.gap.rmse_cm:.1f} cm, covered {score.gap.coverage:.0%}"
    axes.set_title(figures, loc="right", fontsize="medium")


def _band(axes: Axes, at: Floats, quantiles: Floats, lives: int) -> None:
    low, median, high = quantiles.T
    shade = max(0.25 / np.sqrt(lives), 0.01)
    axes.fill_between(at, low, high, color=_MODEL, alpha=shade, lw=0, label="90% interval")
    axes.plot(at, median, ".-" if len(at) < 30 else "-", color=_MODEL, lw=0.9, label="Median")


def _leave_empty(axes: Axes, reason: str) -> None:
    axes.text(0.5, 0.5, reason, ha="center", transform=axes.transAxes)
    axes.set(xticks=[], yticks=[])
