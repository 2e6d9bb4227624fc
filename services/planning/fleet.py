"""The fleet's plan as tables, JSON and CSV."""

import csv
import io
from collections import Counter
from collections.abc import Mapping
from pathlib import Path

import msgspec
from rich.table import Column, Table

from schemas.errors import InputError
from schemas.settings import GateSettings
from services.cli.console import stdout
from services.estimates.search import Found
from services.planning.words import amount, chance, count, span
from services.text import as_cell
from twin.planning.fleet import FleetPlan, PlannedGate, fleet_prices

_COLUMNS = (*PlannedGate.__struct_fields__, "unit", "source", "note")
_REASONS = {"budget": "for the budget", "shared_closure": "to share a closure"}


def doubts(plan: FleetPlan, found: Found) -> dict[str, str]:
    """For each gate that has one, the reason not to take its place in the plan on trust."""
    notes = {
        gate: f"No estimate, so it is not planned. {why}" for gate, why in found.missing.items()
    }
    for row in plan.gates:
        estimate, age = found.records[row.gate].estimate, span(abs(row.estimate_age_days))
        dated = f"Its estimate of {estimate.time:%Y-%m-%d} is"
        parts = {
            "stale": [f"{dated} stale: {age} old. The risk of that time is counted."],
            "ahead": [f"{dated} {age} after the plan's date, and is taken as of that date."],
            "current": [],
        }[row.freshness]
        if parts := parts + estimate.caveats:
            notes[row.gate] = " ".join(parts)
    return notes


def assumptions(
    plan: FleetPlan, settings: Mapping[str, GateSettings], closure_share: float
) -> list[str]:
    prices, notes = fleet_prices(settings, closure_share), []
    unpriced = [row.gate for row in plan.gates if settings[row.gate].costs is None]
    if plan.unit == "currency" and unpriced:
        notes.append(
            f"Without `costs` of their own, {', '.join(unpriced)} are priced like the median of "
            f"the other gates: {amount(prices[unpriced[0]].planned)} for a planned repair."
        )
    locks = Counter(row.lock for row in plan.gates if row.lock)
    sharing = [row.gate for row in plan.gates if row.lock and locks[row.lock] > 1]
    if sharing and plan.unit != "currency":
        notes.append(f"The closure is taken to be {closure_share:.0%} of a planned repair's cost.")
    elif free := [gate for gate in sharing if not prices[gate].closure]:
        notes.append(
            f"A planned closure costs nothing for {', '.join(free)}, so sharing one saves nothing. "
            "Set `planned_closure_days`, or use --whole-locks."
        )
    if len(plan.gates) > 1 and not locks:
        notes.append("No gate names its `lock`, so each has a closure of its own.")
    if plan.possible_gain:
        notes.append(
            "This schedule is not proven to be the best. That one is cheaper by "
            f"{amount(plan.possible_gain)} at most."
        )
    return notes


def as_json(plan: FleetPlan, found: Found, notes: list[str]) -> dict[str, object]:
    return msgspec.to_builtins(plan) | {
        "gates": _rows(plan, found),
        "stale": [row.gate for row in plan.gates if row.freshness == "stale"],
        "missing": [{"gate": gate, "reason": why} for gate, why in found.missing.items()],
        "assumptions": notes,
    }


def check_csv_path(path: Path) -> None:
    """Before the estimates are sought, which may take long."""
    if not path.parent.is_dir():
        raise InputError(f"{path}: the folder {path.parent} does not exist. Create it first.")
    if path.is_dir():
        raise InputError(f"{path}: this is a folder. Give --csv the name of a file.")
    if path.is_file():
        with path.open("rb") as file:
            top = file.read(40)
        if top and ",".join(_COLUMNS[:3]).encode() not in top:
            raise InputError(f"{path}: this file is no earlier plan. Give --csv another name.")


def write_csv(
    path: Path, plan: FleetPlan, found: Found, settings: Mapping[str, GateSettings]
) -> None:
    rows = [row | {"unit": plan.unit} for row in _rows(plan, found)]
    notes = doubts(plan, found)
    for gate in found.missing:
        lock = settings[gate].lock
        rows.append({"gate": gate, "lock": lock, "status": "missing", "note": notes[gate]})
    text = io.StringIO()
    writer = csv.DictWriter(text, _COLUMNS)
    writer.writeheader()
    writer.writerows({name: _cell(value) for name, value in row.items()} for row in rows)
    # Excel reads anything but ASCII rightly only after a byte-order mark.
    path.write_bytes(text.getvalue().encode("ascii" if text.getvalue().isascii() else "utf-8-sig"))


def print_fleet_plan(plan: FleetPlan, found: Found, notes: list[str]) -> None:
    console = stdout()
    console.print(f"Plan for {count(len(plan.years), 'year')} from {plan.date}", style="bold")
    first = plan.years[0]
    console.print(f"The year {_label(first.year, plan)} runs from {first.begins} to {first.ends}.")
    for source, gates in found.sources().items():
        whose = "" if len(gates) == len(plan.gates) else f" of {', '.join(gates)}"
        console.print(f"Estimates{whose} are from {source}.")
    console.print(f"Costs are in {'your currency' if plan.unit == 'currency' else plan.unit}.\n")
    doubted = doubts(plan, found)
    console.print(_ranking(plan, found, doubted))
    console.print("Where the cost of deferring is below zero, waiting a year pays.\n")
    console.print(_closures(plan) if plan.closures else "No closure is planned in these years.")
    if plan.budget is not None:
        covers = "work and closures" if plan.budget_covers_closures else "the work alone"
        most = amount(max(year.spent for year in plan.years))
        console.print(f"Budget: {amount(plan.budget)} a year for {covers}; at most {most} is used.")

    lines = [line for row in plan.gates if (line := _move(row, plan))]
    lines += [f"* {gate}: {doubt}" for gate, doubt in doubted.items()]
    if (ratio := plan.b_ratio) is not None:
        lines.append(
            f"B ratio, pooled over {count(len(ratio.gates), 'gate')}: {ratio.p50:.2f} "
            f"(90% interval {ratio.p05:.2f} to {ratio.p95:.2f})."
        )
    for line in ["", *lines, *notes]:
        console.print(line)


def _rows(plan: FleetPlan, found: Found) -> list[dict[str, object]]:
    notes = doubts(plan, found)
    for row in plan.gates:
        if too_dear := _too_dear(row, plan):
            notes[row.gate] = f"{too_dear} {notes.get(row.gate, '')}".strip()
    return [
        msgspec.to_builtins(row)
        | {"source": found.records[row.gate].source, "note": notes.get(row.gate, "")}
        for row in plan.gates
    ]


def _cell(value: object) -> object:
    if isinstance(value, float):
        return f"{value:.6f}".rstrip("0").rstrip(".")
    return as_cell(value) if isinstance(value, str) else value


def _table(*headers: str, left: tuple[int, ...]) -> Table:
    columns = (
        Column(header, justify="left" if index in left else "right", overflow="fold")
        for index, header in enumerate(headers)
    )
    return Table(*columns, box=None, pad_edge=False)


def _ranking(plan: FleetPlan, found: Found, doubted: Mapping[str, str]) -> Table:
    headers = ("", "Gate", "Gap,\ncm", "Rating", "Fails in\na year", "Cost of\ndeferring", "Due")
    table = _table(*headers, "Planned", left=(1, 3, 7))
    for row in plan.gates:
        table.add_row(
            str(row.rank),
            row.gate + " *" * (row.gate in doubted),
            f"{row.gap_cm:.0f}",
            row.rating,
            chance(row.failure_within_1_year),
            amount(row.cost_of_deferring),
            "now" if row.maintain_in_years < 0.05 else f"{row.due_date:%Y-%m}",
            f"{row.year_begins} to {row.year_ends}" if row.year else row.status,
        )
    for gate in found.missing:
        table.add_row("", f"{gate} *", *"?????", "no estimate")
    return table


def _closures(plan: FleetPlan) -> Table:
    table = _table("Year", "Lock", "Gates", "Work", "Closure", "Sharing\nsaves", left=(0, 1, 2))
    for one in plan.closures:
        table.add_row(
            _label(one.year, plan),
            one.lock or "",
            "\n".join(one.gates),
            amount(one.work_cost),
            amount(one.closure_cost),
            amount(one.saved) if one.saved else "",
        )
    return table


def _label(year: int, plan: FleetPlan) -> str:
    is_calendar_year = (plan.date.month, plan.date.day) == (1, 1)
    return str(year) if is_calendar_year else f"{year}/{(year + 1) % 100:02}"


def _too_dear(row: PlannedGate, plan: FleetPlan) -> str | None:
    if row.status != "unfunded" or plan.budget is None or row.budget_needed <= plan.budget:
        return None
    what = "Its lock's repair" if plan.whole_locks and row.lock else "This one repair"
    return (
        f"{what} needs {amount(row.budget_needed)}, more than a year's budget of "
        f"{amount(plan.budget)}, and nothing carries over. Raise --budget."
    )


def _move(row: PlannedGate, plan: FleetPlan) -> str | None:
    if row.reason is None:
        return None
    due, after = _label(row.due_year, plan), _label(plan.years[-1].year + 1, plan)
    cost, why = amount(row.cost_of_delay), _REASONS[row.reason]
    if row.status == "unfunded":
        unfunded = f"{row.gate} is due in {due} and does not fit the budget."
        parts = unfunded, _too_dear(row, plan), f"Waiting until {after} costs {cost}."
        return " ".join(filter(None, parts))
    if row.status == "early":
        return f"{row.gate} is brought forward from {due}, {why}."
    price = f"The delay costs {cost}." if row.cost_of_delay else "The service won offsets the risk."
    return f"{row.gate} waits from {due} to {_label(row.year or 0, plan)}, {why}. {price}"
