"""The plan for new blocks, as tables and as a picture."""

from pathlib import Path

import numpy as np
from rich.table import Column, Table

from services.cli.console import stdout
from services.planning.words import amount, chance, count
from twin.planning.age import AgePlan

_MOST_ROWS = 12
_LINE, _GUIDE = "#1f4e79", "#5b646d"


def print_age_plan(plan: AgePlan, gate: str | None) -> None:
    console = stdout()
    console.print(_title(plan, gate), style="bold")
    console.print(f"Costs are in {_unit(plan)}.\n")
    console.print(_curve(plan))
    console.print()
    for line in _findings(plan):
        console.print(line)


def draw_age_plan(plan: AgePlan, gate: str | None, path: Path) -> None:
    from matplotlib.figure import Figure

    curve = plan.curve
    figure = Figure(figsize=(8, 5), layout="constrained")
    axes = figure.subplots()
    if plan.over_b_ratio is not None:
        band = curve.lowest_cost_per_year, curve.highest_cost_per_year
        axes.fill_between(
            curve.age_years, *band, color=_LINE, alpha=0.15, lw=0, label="Any B ratio"
        )
    axes.plot(curve.age_years, curve.cost_per_year, color=_LINE, label="Renewal at this age")
    failure_cost = plan.run_to_failure_cost_per_year
    axes.axhline(failure_cost, color=_GUIDE, lw=1, ls=":", label="Running to failure")
    if not plan.run_to_failure:
        label = f"Best: {count(round(plan.maintain_in_years, 1), 'year')}"
        axes.plot(plan.maintain_in_years, plan.cost_per_year, "o", color=_LINE, label=label)
    highest = max(3 * plan.cost_per_year, 1.2 * failure_cost)
    if (given := plan.interval) is not None:
        label = f"Given: {count(given.years, 'year')}"
        axes.plot(given.years, given.cost_per_year, "s", color=_GUIDE, label=label)
        highest = max(highest, 1.1 * given.cost_per_year)
    axes.set(xlim=(0, curve.age_years[-1]), ylim=(0, highest), title=_title(plan, gate))
    axes.set(xlabel="Age at repair (years)", ylabel=f"Cost per year ({_unit(plan)})")
    axes.yaxis.set_major_formatter(lambda value, _: amount(value))
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False)
    figure.savefig(path, dpi=130)


def _title(plan: AgePlan, gate: str | None) -> str:
    parts = [f"New blocks of gate {gate}" if gate else "New blocks"]
    parts.append(f"cost ratio {round(plan.cost_ratio, 2):g}")
    if plan.over_b_ratio is not None:
        parts.append("B ratio unknown" if plan.b_ratio is None else f"B ratio {plan.b_ratio:g}")
    return ", ".join(parts + ["by the paper's rule"] * plan.paper)


def _unit(plan: AgePlan) -> str:
    return "planned repairs" if plan.planned_cost == 1 else "your currency"


def _curve(plan: AgePlan) -> Table:
    curve, oldest = plan.curve, plan.curve.age_years[-1]
    step = next(step for step in (2, 5, 10, 20, 50, 100, 200) if oldest <= step * _MOST_ROWS)
    marks = {}
    if plan.interval is not None:
        marks[plan.interval.years] = "given"
    if not plan.run_to_failure:
        marks[plan.maintain_in_years] = "best"
    headers = ("Repair at age", "Cost per year", "Failed by then")
    table = Table(*(Column(header, justify="right") for header in headers), "", box=None)
    for age in sorted({*range(step, oldest + 1, step), *marks}):
        table.add_row(
            f"{round(age, 1):g}",
            amount(float(np.interp(age, curve.age_years, curve.cost_per_year))),
            chance(float(np.interp(age, curve.age_years, curve.failure_probability))),
            marks.get(age, ""),
            style="bold" if age in marks else None,
        )
    return table


def _findings(plan: AgePlan) -> list[str]:
    cost, failure_cost = plan.cost_per_year, plan.run_to_failure_cost_per_year
    if plan.run_to_failure:
        lines = [f"No age is cheaper than running to failure, at {amount(cost)} a year."]
    else:
        lines = [
            f"Repair after {count(round(plan.maintain_in_years, 1), 'year')}, "
            f"at {amount(cost)} a year. Running to failure costs {amount(failure_cost)}."
        ]
    if (given := plan.interval) is not None:
        lines.append(
            f"Against an interval of {count(given.years, 'year')} that saves "
            f"{amount(given.saving_per_year)} a year, or {given.saving:.1%}."
        )
    spread = plan.over_b_ratio
    if spread is not None and spread.run_to_failure_share == 0:
        lines.append(
            f"Over B ratios from 0 to 1 the best age is {spread.min:g} to {spread.max:g} years "
            f"(mean {spread.mean:.2f}, SD {spread.sd:.2f})."
        )
    elif spread is not None and spread.run_to_failure_share < 1:
        lines.append(
            f"Over B ratios from 0 to 1 the best age is {spread.min:g} years or more. "
            f"At {chance(spread.run_to_failure_share)} of them running to failure is cheapest."
        )
    elif spread is not None:
        lines.append("That holds at every B ratio.")
    return lines
