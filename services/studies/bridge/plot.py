"""A picture of the bridge study: capacity, hazard, what one life learns, and what it is worth."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from schemas.studies.bridge import BridgeStudy
from services.studies.bridge.summary import METHOD_NAMES
from twin.studies.bridge.deterioration import GROWTH, YEARS, Capacity

_PRIOR, _TRUTH = "#8a8a8a", "#1a1a1a"
_LAYOUTS = ("#1f4e79", "#d98e04", "#2e7d5b", "#a23b52", "#6b4fa0")


def draw(study: BridgeStudy, capacity: Capacity, path: Path) -> None:
    figure = Figure(figsize=(11, 7.5), layout="constrained")
    figure.suptitle(f"A simulated two-span bridge under {study.damage}", fontweight="bold")
    capacity_axes, hazard_axes, learning_axes, value_axes = figure.subplots(2, 2).flat

    damage = np.linspace(1e-9, study.states[-1].damage, 400)
    alike = np.repeat(np.log(damage)[:, None], GROWTH[study.damage].grid.places, axis=1)
    capacity_axes.plot(damage, capacity(alike), color=_TRUTH)
    capacity_axes.set(
        xlabel="Damage D", ylabel="Share of the sound capacity", title="Capacity R(D)"
    )

    hazard_axes.semilogy(YEARS, study.hazard, color=_PRIOR, label="Without monitoring")
    for index, layout in enumerate(study.layouts):
        label = f"One life, {layout.sensors} sensors"
        hazard_axes.semilogy(YEARS, layout.example.hazard, color=_colour(index), label=label)
    hazard_axes.set(xlabel="Year", ylabel="Failures a year", title="Hazard")

    _draw_learning(learning_axes, study)
    _draw_values(value_axes, study)
    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)
        if axes is not capacity_axes:
            axes.legend(frameon=False, fontsize="small")
    figure.savefig(path, dpi=120)


def _colour(index: int) -> str:
    return _LAYOUTS[index % len(_LAYOUTS)]


def _draw_learning(axes: Axes, study: BridgeStudy) -> None:
    truth = study.layouts[0].example.final_damage
    axes.axhline(truth[0], color=_TRUTH, lw=1, ls="--", label="Truth")
    for index, layout in enumerate(study.layouts):
        for side, (method, name) in enumerate(METHOD_NAMES.items()):
            own = [one for one in layout.example.updates if (one.method, one.place) == (method, 1)]
            low, median, high = np.array(
                [(one.final_damage.p05, one.final_damage.p50, one.final_damage.p95) for one in own]
            ).T
            shift = (2 * index + side + 0.5) / len(study.layouts) - 1
            axes.errorbar(
                np.arange(len(own)) + shift / 4,
                median,
                (median - low, high - median),
                fmt="os"[side],
                color=_colour(index),
                markerfacecolor="white" if side else None,
                label=f"{layout.sensors} sensors, {name}",
            )
    axes.set_ylim(0, 1.25 * axes.get_ylim()[1])  # room for the legend
    axes.set_xticks(range(len(own)), [str(one.year) for one in own])
    axes.set(
        xlabel="Years of data",
        ylabel="Damage at year 50" + (", first span" if len(truth) > 1 else ""),
        title="One life: median and 90% interval",
    )


def _draw_values(axes: Axes, study: BridgeStudy) -> None:
    bars = [("Perfect information", _PRIOR, [one.vppi for one in study.decisions])] + [
        (f"{own.sensors} sensors", _colour(i), [one.monitored[i].voi for one in study.decisions])
        for i, own in enumerate(study.layouts)
    ]
    places, width = np.arange(len(study.decisions)), 0.8 / len(bars)
    for index, (label, colour, amounts) in enumerate(bars):
        means, errors = np.array([(amount.mean, amount.error) for amount in amounts]).T
        at = places - 0.4 + width * (index + 0.5)
        axes.bar(at, means, width, yerr=errors, color=colour, label=label)
    axes.set_xticks(places, [f"{one.cost_ratio:g}" for one in study.decisions])
    axes.yaxis.set_major_formatter("{x:,g}")
    axes.set(
        xlabel="Repair cost over failure cost",
        ylabel="Expected saving",
        title="Value of information, with one standard error",
    )
