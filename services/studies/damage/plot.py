"""A picture of the damage study: the gap by each fit, every other parameter, and the worst pair."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

from schemas.studies.damage import DamageStudy, Fit
from services.studies.damage.summary import subject
from twin.studies.damage.fitting import Posterior
from twin.studies.damage.prior import GAP, Parameter

_COLOURS = {"depth": "#1f4e79", "discrepancy": "#2e7d5b", "pinned": "#d98e04"}
_TRUTH = "#1a1a1a"
_COLUMNS, _BINS = 4, 40


def draw(study: DamageStudy, posteriors: Sequence[Posterior], path: Path) -> None:
    answer, fit = posteriors[0], study.fits[study.answer]
    varied = [one for one in answer.parameters if not one.is_known]
    others = [one for one in varied if one.name != GAP]
    rows = -(-len(others) // _COLUMNS)
    figure = Figure(figsize=(11, 3.8 + 1.8 * rows), layout="constrained")
    figure.suptitle(subject(study), fontweight="bold", parse_math=False)
    (top,), (bottom,) = figure.subfigures(2, squeeze=False, height_ratios=(3.4, 1.8 * rows + 0.3))
    gap_axes, pair_axes = top.subplots(1, 2, width_ratios=(2, 1))
    _draw_gaps(gap_axes, study, posteriors)
    _draw_pair(pair_axes, answer, fit, [one.name for one in varied])
    bottom.suptitle(f"The {study.answer} fit, over the range of each prior", fontsize="medium")
    panels = bottom.subplots(rows, min(_COLUMNS, len(others)), squeeze=False).ravel()
    for axes, parameter in zip(panels, others, strict=False):
        _draw_marginal(axes, answer, parameter, fit)
    for axes in panels[len(others) :]:
        axes.remove()
    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(path, dpi=120)


def _draw_gaps(axes: Axes, study: DamageStudy, posteriors: Sequence[Posterior]) -> None:
    for row, posterior in enumerate(posteriors):
        colour, gap = _COLOURS[posterior.contact], study.fits[posterior.contact].parameters[GAP]
        counts, edges = np.histogram(posterior.of(GAP), _BINS // 2)
        heights = 0.7 * counts / counts.max() - row
        axes.stairs(heights, edges, baseline=-row, fill=True, color=colour, alpha=0.6)
        axes.plot([gap.p05, gap.p95], [-row - 0.1] * 2, color=colour, lw=2)
        axes.plot(gap.p50, -row - 0.1, "o", color=colour, ms=4)
    if gap.truth is not None:
        axes.axvline(gap.truth, color=_TRUTH, lw=1, ls="--", label="Truth")
        axes.legend(frameon=False, loc="upper left")
    axes.set_yticks(0.2 - np.arange(len(posteriors)), [one.contact for one in posteriors])
    axes.tick_params(axis="y", length=0)
    axes.set(xlabel="Gap (cm)", title="The gap: posterior, median and 90% interval")


def _draw_pair(axes: Axes, answer: Posterior, fit: Fit, varied: list[str]) -> None:
    pair = fit.confounded[0].parameters if fit.confounded else (varied[0], varied[:2][-1])
    colour = _COLOURS[answer.contact]
    axes.scatter(
        answer.of(pair[0]), answer.of(pair[1]), s=6, color=colour, alpha=0.4, lw=0, rasterized=True
    )
    across, up = (fit.parameters[name].truth for name in pair)
    if across is not None and up is not None:
        axes.plot(across, up, "+", color=_TRUTH, ms=12, mew=2)
    axes.locator_params(nbins=5)
    axes.set_xlabel(pair[0], parse_math=False)
    axes.set_ylabel(pair[1], parse_math=False)
    axes.set_title("The most confounded pair" if fit.confounded else "No pair is confounded")


def _draw_marginal(axes: Axes, answer: Posterior, parameter: Parameter, fit: Fit) -> None:
    by_factors, estimate = parameter.spread == "log", fit.parameters[parameter.name]
    edges = (np.geomspace if by_factors else np.linspace)(parameter.low, parameter.high, _BINS + 1)
    axes.hist(answer.of(parameter.name), edges.tolist(), color=_COLOURS[answer.contact], alpha=0.6)
    if estimate.truth is not None:
        axes.axvline(estimate.truth, color=_TRUTH, lw=1, ls="--")
    if by_factors:
        axes.set_xscale("log")
        axes.xaxis.set_major_formatter("{x:g}")
        axes.xaxis.set_minor_formatter(NullFormatter())
    axes.set(xlim=(parameter.low, parameter.high), yticks=[])
    axes.spines["left"].set_visible(False)
    axes.set_xlabel(f"{parameter.name}: {estimate.verdict}", parse_math=False)
