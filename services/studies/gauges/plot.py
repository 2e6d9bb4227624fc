"""What the chosen gauges see, and their error beside that of random choices."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from schemas.studies.gauges import GaugeStudy
from services.studies.gauges.summary import layouts, title
from services.studies.value.plot import ACCENT, GUIDE, LINE, PALE

_MOST_NAMED = 10


def draw(study: GaugeStudy, path: Path) -> None:
    figure = Figure(figsize=(14, 4.8), layout="constrained")
    figure.suptitle(f"{title(study)} (simulated)", parse_math=False)
    for panel, axes in zip((_strains, _bands, _random), figure.subplots(1, 3), strict=True):
        panel(axes, study)
        axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(path, dpi=130)


def _strains(axes: Axes, study: GaugeStudy) -> None:
    lines = [axes.plot(study.gaps_cm, one.change_ue)[0] for one in study.positions]
    axes.set(xlabel="Gap (cm)", ylabel="Change of strain (µε)", title="What the chosen gauges see")
    if len(lines) <= _MOST_NAMED:
        names = [one.gauge.replace("$", r"\$") for one in study.positions]
        style: dict[str, Any] = {"ncols": 2, "frameon": False, "fontsize": "x-small"}
        axes.legend(lines, names, loc="upper center", bbox_to_anchor=(0.5, -0.15), **style)


def _bands(axes: Axes, study: GaugeStudy) -> None:
    edges_cm = np.array(study.band_edges_cm)
    styles = ((LINE, "-"), (GUIDE, "--"), (GUIDE, "-"), (ACCENT, "-"))
    for (name, layout), (colour, dash) in zip(layouts(study).items(), styles, strict=True):
        errors_cm = np.array(layout.band_rmse_cm, dtype=float)
        axes.plot((edges_cm[1:] + edges_cm[:-1]) / 2, errors_cm, dash, color=colour, label=name)
    axes.set(xlabel="True gap (cm)", ylabel="RMSE (cm)", title="Error along the gap")
    axes.set_ylim(bottom=0)
    axes.legend(frameon=False, fontsize="small")


def _random(axes: Axes, study: GaugeStudy) -> None:
    own_cm, least_cm = study.chosen.rmse_cm.mean, study.everywhere.rmse_cm.mean
    errors_cm = [*study.random_rmse_cm, own_cm, least_cm]
    bins = np.geomspace(0.9 * min(errors_cm), 1.1 * max(errors_cm), 30).tolist()
    axes.hist(study.random_rmse_cm, bins, color=PALE, label="Random")
    axes.axvline(own_cm, color=LINE, label="Chosen")
    axes.axvline(least_cm, color=ACCENT, label=f"All {len(study.everywhere.gauges)}")
    axes.set(xscale="log", xlabel="RMSE (cm)", ylabel="Layouts", title="Against random choices")
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 3, 5, 7)))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.legend(frameon=False, fontsize="small")
