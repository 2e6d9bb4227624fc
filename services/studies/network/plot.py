"""A picture of the network study: its answers beside the filter's, and the cost of repair."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from schemas.messages import Spread
from schemas.studies.network import Maintenance, NetworkStudy, Observation
from twin.arrays import Floats

_NETWORK, _FILTER, _TRUTH, _GUIDE = "#d98e04", "#1f4e79", "#1a1a1a", "#8a8a8a"


def draw(study: NetworkStudy, path: Path) -> None:
    plan = study.maintenance
    figure = Figure(figsize=(11 if plan else 8, 6.5), layout="constrained")
    grid = figure.subplots(
        2, 2 if plan else 1, sharex="col", squeeze=False, width_ratios=(2, 1) if plan else None
    )
    _draw_record(grid[0, 0], grid[1, 0], study)
    if plan is not None:
        _draw_costs(grid[0, 1], grid[1, 1], plan, study.critical_gap_cm)
    for axes in grid.flat:
        axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(path, dpi=120)


def _draw_record(gaps: Axes, errors: Axes, study: NetworkStudy) -> None:
    observations, source = study.comparison.observations, study.comparison.source
    times = np.array([one.time.replace(tzinfo=None) for one in observations], "datetime64[ms]")
    network = _quantiles([one.network_gap_cm for one in observations])
    filtered = _quantiles([one.filter_gap_cm for one in observations])
    true_cm = np.array([one.true_gap_cm for one in observations], dtype=float)
    base_cm, base = true_cm, "the truth"
    if np.isnan(true_cm).all():
        alone = np.isnan(filtered).all()
        base_cm, base = (network[:, 1], "its median") if alone else (filtered[:, 1], "the filter's")

    for axes, less_cm in ((gaps, np.zeros(len(times))), (errors, base_cm)):
        _draw_answers(axes, times, network - less_cm[:, None], filtered - less_cm[:, None])
    if not np.isnan(true_cm).all():
        gaps.plot(times, true_cm, color=_TRUTH, lw=0.8, ls="--", label="Truth")
    _mark_refusals(gaps, times, observations)
    gaps.axhline(study.critical_gap_cm, color=_GUIDE, lw=0.8, ls=":", label="Critical gap")
    gaps.set(ylabel="Gap (cm)", ylim=(0, None))
    gaps.set_title(source[0].upper() + source[1:], loc="left", parse_math=False)
    gaps.legend(loc="upper left", bbox_to_anchor=(0, 0.88), frameon=False)
    errors.axhline(0, color=_TRUTH, lw=0.8, ls="--")
    errors.set(ylabel=f"Gap less {base} (cm)")
    errors.xaxis.set_major_formatter(ConciseDateFormatter(errors.xaxis.get_major_locator()))


def _quantiles(spreads: Sequence[Spread | None]) -> Floats:
    rows = [(np.nan,) * 3 if one is None else (one.p05, one.p50, one.p95) for one in spreads]
    return np.reshape(rows, (-1, 3))


def _draw_answers(axes: Axes, times: np.ndarray, network: Floats, filtered: Floats) -> None:
    """The network's answers stand apart, since none knows of another."""
    if (rows := np.isfinite(network[:, 1])).any():
        low, median, high = network[rows].T
        axes.vlines(times[rows], low, high, color=_NETWORK, alpha=0.4, lw=0.8)
        axes.plot(times[rows], median, ".", color=_NETWORK, ms=3, label="Network, 90% interval")
    if (rows := np.isfinite(filtered[:, 1])).any():
        low, median, high = filtered[rows].T
        axes.fill_between(times[rows], low, high, color=_FILTER, alpha=0.2, lw=0, zorder=2)
        style = "-" if rows.sum() > 2 else "."
        axes.plot(times[rows], median, style, color=_FILTER, lw=0.9, label="Filter, 90% interval")


def _mark_refusals(axes: Axes, times: np.ndarray, observations: Sequence[Observation]) -> None:
    if len(refused := times[[one.network_gap_cm is None for one in observations]]):
        foot, along = np.full(len(refused), 0.02), axes.get_xaxis_transform()
        axes.plot(refused, foot, "|", color=_GUIDE, transform=along, label="No answer")


def _draw_costs(chances: Axes, costs: Axes, plan: Maintenance, critical_gap_cm: float) -> None:
    curve = plan.curve
    reach_cm = max(critical_gap_cm - plan.repair_gap_cm, 0.1 * critical_gap_cm)
    chances.plot(curve.gap_cm, curve.exceedance, color=_NETWORK)
    chances.set(ylabel=f"Probability of exceeding {critical_gap_cm:g} cm")
    chances.yaxis.set_major_formatter(PercentFormatter(1))
    chances.set_title("When to repair", loc="left")
    costs.plot(curve.gap_cm, curve.cost_per_year, color=_NETWORK, label="By the network")
    costs.axhline(plan.fixed_age_cost_per_year, color=_TRUTH, lw=1, ls="--", label="By age alone")
    best = f"Least, at {plan.repair_gap_cm:.0f} cm"
    costs.plot(plan.repair_gap_cm, plan.cost_per_year, "o", color=_TRUTH, ms=4, label=best)
    costs.set(
        xlabel="True gap (cm)",
        ylabel="Cost a year" + " (planned repairs)" * (plan.planned_cost == 1),
        xlim=(
            max(critical_gap_cm - 2 * reach_cm, 0),
            min(critical_gap_cm + reach_cm, curve.gap_cm[-1]),
        ),
        ylim=(0, 1.1 * max(*curve.cost_per_year[-1:], 2.1 * plan.cost_per_year)),
    )
    costs.legend(loc="center left", frameon=False)
    for axes in (chances, costs):
        axes.axvline(critical_gap_cm, color=_GUIDE, lw=0.8, ls=":")
