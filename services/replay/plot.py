"""A picture of a replay: gap and remaining life with their 90% bands."""

from pathlib import Path

import numpy as np

from schemas.errors import InputError
from services.replay.record import Record
from twin.ratings import RatingScale

_FORMATS = (".png", ".svg", ".pdf")
_LINE, _GUIDE = "#1f4e79", "#8a8a8a"


def check_picture_path(path: Path) -> None:
    """Before the replay, which may be long."""
    if path.suffix.lower() not in _FORMATS:
        raise InputError(f"{path}: --plot needs a name that ends in {', '.join(_FORMATS)}.")
    if not path.parent.is_dir():
        raise InputError(f"{path}: the folder {path.parent} does not exist. Create it first.")


def draw(gate: str, scale: RatingScale, record: Record, path: Path) -> None:
    # Imported here since it takes longer than many a replay.
    from matplotlib.figure import Figure

    time_ms, gap_cm, rul_years = record.history()
    times = time_ms.astype("datetime64[ms]")
    figure = Figure(figsize=(9, 6.5), layout="constrained")
    gap_axes, life_axes = figure.subplots(2, sharex=True, height_ratios=(3, 2))
    for axes, spread, label in (
        (gap_axes, gap_cm, "Gap (cm)"),
        (life_axes, rul_years, "Remaining life (years)"),
    ):
        low, median, high = spread[:, 1:].T
        axes.fill_between(times, low, high, color=_LINE, alpha=0.25, lw=0, label="90% interval")
        axes.plot(times, median, "." if len(times) < 3 else "-", color=_LINE, lw=1, label="Median")
        axes.set(ylabel=label, ylim=(0, None))
        axes.spines[["top", "right"]].set_visible(False)

    limits_cm = np.array([0.0, *scale.limits_cm])
    top_cm = max(limits_cm[-1], gap_cm.max()) * 1.1
    gap_axes.set(ylim=(0, top_cm), title=f"Gate {gate}")
    for limit_cm in limits_cm[1:]:
        gap_axes.axhline(limit_cm, color=_GUIDE, lw=0.6, ls=":")
    ratings = gap_axes.secondary_yaxis("right")
    ratings.set_ticks((limits_cm + np.r_[limits_cm[1:], top_cm]) / 2, scale.ratings)
    ratings.tick_params(length=0)
    ratings.set_ylabel("Rating")
    gap_axes.legend(loc="upper left", frameon=False)
    figure.savefig(path, dpi=130)
