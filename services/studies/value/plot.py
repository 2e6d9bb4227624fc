"""The hazard, the cost at each threshold, and the cost of each alternative."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from schemas.studies.value import ValueStudy
from services.studies.value.summary import alternatives, spread, subject, unit

LINE, GUIDE, ACCENT, PALE = "#1f4e79", "#5b646d", "#b3541e", "#b9c0c7"


def draw(study: ValueStudy, path: Path) -> None:
    figure = Figure(figsize=(14, 4.6), layout="constrained")
    figure.suptitle(
        f"Monitoring {subject(study.assumptions)} is worth {spread(study.voi)} "
        f"({unit(study.assumptions)}, simulated)",
        parse_math=False,
    )
    for panel, axes in zip((_hazard, _thresholds, _costs), figure.subplots(1, 3), strict=True):
        panel(axes, study)
        axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(path, dpi=130)


def _hazard(axes: Axes, study: ValueStudy) -> None:
    example = study.example
    for hazard, threshold, colour, label in (
        (study.hazard, study.by_age.threshold, GUIDE, "By age"),
        (example.hazard, study.monitored.threshold, LINE, "One life with gauges"),
    ):
        shown = np.where(np.array(hazard) > 0, hazard, np.nan)
        axes.plot(shown, color=colour, label=label)
        if threshold:
            axes.axhline(threshold, color=colour, lw=1, ls=":", label="Its best threshold")
    if (year := example.repair_year) is not None:
        axes.plot(year, example.hazard[year], "o", color=ACCENT, label="Repair")
    # Later years count for little, and would squeeze the life that is shown.
    axes.set_xlim(
        0, min(1.8 * len(example.hazard), max(len(study.hazard), len(example.hazard)) + 1)
    )
    lowest = min((one for one in (*study.hazard, *example.hazard) if one > 0), default=1e-3)
    axes.set_ylim(lowest / 2, 1.5)
    axes.set(yscale="log", xlabel="Years from today", ylabel="Hazard rate (a year)", title="Hazard")
    axes.legend(frameon=False, fontsize="small")


def _thresholds(axes: Axes, study: ValueStudy) -> None:
    curves = [(name, one) for name, one in alternatives(study).items() if one.curve is not None]
    colours = [GUIDE, LINE] if study.inspected is None else [GUIDE, ACCENT, LINE]
    top, lowest = 1.5 * study.by_age.cost.mean, 0.01
    for (name, one), colour in zip(curves, colours, strict=True):
        assert one.curve is not None
        thresholds, costs = np.array(one.curve.thresholds), np.array(one.curve.costs)
        shown = (thresholds > 0) & (costs < 3 * top)
        axes.plot(thresholds[shown], costs[shown], color=colour, label=name)
        lowest = thresholds[shown].min(initial=lowest)
        if one.threshold:
            axes.plot(one.threshold, costs.min(), "o", color=colour)
    axes.axhline(study.perfect.cost.mean, color=LINE, lw=1, ls=":", label="Perfect knowledge")
    axes.set_xlim(lowest / 2, 1.5)
    axes.set(xscale="log", ylim=(0, top or 1), title="The best threshold")
    axes.set(xlabel="Repair at this hazard", ylabel=f"Life-cycle cost ({unit(study.assumptions)})")
    if study.assumptions.money:
        axes.yaxis.set_major_formatter(EngFormatter())
    axes.legend(frameon=False, fontsize="small")


def _costs(axes: Axes, study: ValueStudy) -> None:
    named = alternatives(study)
    for name, one in named.items():
        watched = one is study.monitored
        axes.barh(name, one.cost.mean, xerr=2 * one.cost.error, color=LINE if watched else PALE)
        if watched and study.price is not None:
            label = "The monitoring system"
            axes.barh(name, study.price.discounted, left=one.cost.mean, color=ACCENT, label=label)
            axes.legend(frameon=False, fontsize="small", loc="lower right")
    axes.invert_yaxis()
    axes.set(xlabel=f"Life-cycle cost ({unit(study.assumptions)}), ± 2 errors", title="Repairs by")
    if study.assumptions.money:
        axes.xaxis.set_major_formatter(EngFormatter())
