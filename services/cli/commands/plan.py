"""`gatetwin plan`: the best age for new blocks, or a fleet's repairs year by year."""

from pathlib import Path
from typing import Annotated, Any

import typer

from schemas.errors import InputError
from schemas.settings import GateSettings
from schemas.settings.wear import CostSettings
from services.cli.options import JsonOption
from services.estimates.options import (
    STALE_DAYS,
    DateOption,
    EventFilesOption,
    SavedOption,
    SourceOption,
    StaleOption,
)
from services.planning import checks

_YEARS = 10
_CLOSURE_SHARE = 0.5
_PRICED = "the gates' `costs` say what a closure costs. Set `planned_closure_days` there."


def register(app: typer.Typer) -> None:
    app.command()(plan)


def _new(help_text: str, *names: str) -> Any:
    return typer.Option(*names, help=help_text, rich_help_panel="New blocks")


def _fleet(help_text: str, *names: str) -> Any:
    return typer.Option(*names, help=help_text, rich_help_panel="Fleet")


def plan(
    config: Annotated[
        Path | None, typer.Option("--config", "-c", help="Plan the fleet of these settings.")
    ] = None,
    gate: Annotated[
        str | None, _new("Take the matrix and costs from this gate of --config.", "--gate", "-g")
    ] = None,
    b_ratio: Annotated[
        float | None, _new("The share of B ratings that were real inspections. Default: unknown.")
    ] = None,
    cost_ratio: Annotated[float | None, _new("Unplanned over planned cost. Default: 5.")] = None,
    repair_cost: Annotated[float | None, _new("Instead of a ratio: the cost of the work.")] = None,
    daily_loss: Annotated[float | None, _new("What a day of closure costs.")] = None,
    closure_days: Annotated[
        float | None, _new("After a failure.", "--closure-days", "--unplanned-closure-days")
    ] = None,
    planned_closure_days: Annotated[float | None, _new("For a planned repair. Default: 0.")] = None,
    interval: Annotated[float | None, _new("Years between repairs, to compare with.")] = None,
    paper: Annotated[bool, _new("The rule of Vega, Hu and Todd's table 1.", "--paper")] = False,
    plot: Annotated[Path | None, _new("Draw cost against age (.png, .svg, .pdf).")] = None,
    budget: Annotated[float | None, _fleet("The most that a year may cost.")] = None,
    work_only: Annotated[
        bool, _fleet("Closures do not count against the budget.", "--budget-work-only")
    ] = False,
    years: Annotated[int | None, _fleet(f"How many years to plan. Default: {_YEARS}.")] = None,
    whole_locks: Annotated[
        bool, _fleet("One closure for a lock's gates, even if it does not pay.", "--whole-locks")
    ] = False,
    closure_share: Annotated[
        float | None,
        _fleet(f"Without `costs`: the closure's share of a repair. Default: {_CLOSURE_SHARE}."),
    ] = None,
    csv: Annotated[Path | None, _fleet("Write a row for each gate to this file.")] = None,
    source: SourceOption = None,
    saved: SavedOption = None,
    events: EventFilesOption = None,
    date: DateOption = None,
    stale_days: StaleOption = None,
    as_json: JsonOption = False,
) -> None:
    """Find the best age to renew quoin blocks or, with --config, plan a fleet's repairs."""
    for_new_blocks = {
        "--b-ratio": b_ratio,
        "--cost-ratio": cost_ratio,
        "--repair-cost": repair_cost,
        "--daily-loss": daily_loss,
        "--closure-days": closure_days,
        "--planned-closure-days": planned_closure_days,
        "--interval": interval,
        "--paper": paper,
        "--plot": plot,
    }
    for_a_fleet = {
        "--budget": budget,
        "--budget-work-only": work_only,
        "--years": years,
        "--whole-locks": whole_locks,
        "--closure-share": closure_share,
        "--csv": csv,
        "--source": source,
        "--estimates": saved or None,
        "--events": events or None,
        "--date": date,
        "--stale-days": stale_days,
    }
    if config is None or gate is not None:
        checks.refuse_given(for_a_fleet, "this is for a fleet. Give --config, and no --gate.")
        costs = checks.costs_from(repair_cost, daily_loss, closure_days, planned_closure_days)
        own = _own_settings(config, gate)
        _plan_new_blocks(gate, own, b_ratio, cost_ratio, costs, interval, paper, plot, as_json)
        return

    from services.cli.console import print_json, warn
    from services.estimates.search import Where, find_estimates
    from services.planning import fleet
    from services.planning.silence import silenced_stdout
    from twin.planning.fleet import plan_fleet
    from twin.planning.schedule import Rules

    checks.refuse_given(
        for_new_blocks,
        "this is for new blocks, and a fleet's costs are in its settings. Add --gate to plan new "
        "blocks with a gate's settings, or leave it out.",
    )
    checks.within("--budget", budget, 0, checks.LARGEST_AMOUNT, "an amount of 0 or more")
    checks.within("--years", years, 1, 50, "1 to 50 years")
    checks.within("--closure-share", closure_share, 0, 0.99, "a share from 0 to 0.99")
    checks.check_stale_days(stale_days)
    if budget is None:
        checks.refuse_given({"--budget-work-only": work_only}, "there is no budget. Add --budget.")
    now, where = checks.moment_of(date), Where(source, saved or (), events=events or ())
    settings = checks.fleet_settings(config)
    if any(own.costs for own in settings.gates.values()):
        checks.refuse_given({"--closure-share": closure_share}, _PRICED)
    if csv is not None:
        fleet.check_csv_path(csv)

    found = find_estimates(settings, list(settings.gates), where)
    share = _CLOSURE_SHARE if closure_share is None else closure_share
    with silenced_stdout():
        result = plan_fleet(
            settings.gates,
            {name: record.estimate for name, record in found.records.items()},
            now,
            Rules(years or _YEARS, budget, not work_only, whole_locks),
            closure_share=share,
            stale_days=STALE_DAYS if stale_days is None else stale_days,
        )
    notes = fleet.assumptions(result, settings.gates, share)
    if csv is not None:
        fleet.write_csv(csv, result, found, settings.gates)
    if as_json:
        for name, doubt in fleet.doubts(result, found).items():
            warn(f"gate {name}: {doubt}")
        print_json(fleet.as_json(result, found, notes))
    else:
        fleet.print_fleet_plan(result, found, notes)


def _own_settings(config: Path | None, gate: str | None) -> GateSettings:
    if gate is None:
        return GateSettings()
    if config is None:
        raise InputError(f"--gate {gate}: add --config with the settings that hold this gate.")
    from services.settings import gate_settings, load_settings

    return gate_settings(load_settings(config), gate)


def _plan_new_blocks(
    gate: str | None,
    own: GateSettings,
    b_ratio: float | None,
    cost_ratio: float | None,
    costs: CostSettings | None,
    interval: float | None,
    paper: bool,
    plot: Path | None,
    as_json: bool,
) -> None:
    from services.cli.console import print_json
    from services.planning.new_blocks import draw_age_plan, print_age_plan
    from twin.planning.age import plan_age
    from twin.ratings import scale_of

    checks.within("--b-ratio", b_ratio, 0, 1, "a share from 0 to 1")
    checks.within("--interval", interval, 1, 1_000, "1 to 1,000 years")
    checks.check_cost_ratio(cost_ratio)
    if costs is not None:
        checks.refuse_given({"--cost-ratio": cost_ratio}, "the costs give it already. Keep one.")
    elif cost_ratio is None:
        costs = own.costs
    if own.ratings.transition is not None:
        cause = f"the `transition` of gate {gate} is taken as it stands. Leave the ratio out."
        checks.refuse_given({"--b-ratio": b_ratio}, cause)
    if plot is not None:
        from services.replay.plot import check_picture_path

        check_picture_path(plot)

    result = plan_age(
        scale_of(own),
        costs.unplanned / costs.planned if costs else cost_ratio or own.cost_ratio,
        b_ratio,
        planned_cost=costs.planned if costs else 1.0,
        paper=paper,
        interval_years=interval,
    )
    if plot is not None:
        draw_age_plan(result, gate, plot)
    if as_json:
        print_json(result)
    else:
        print_age_plan(result, gate)
