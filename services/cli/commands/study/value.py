"""`gatetwin study value` and `study gauges`: whether monitoring pays, and with which gauges."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from services.cli.commands.study import PlotOption, SeedOption
from services.cli.options import JsonOption
from services.studies.value.limits import FEWEST_LIVES, MOST_LIVES

if TYPE_CHECKING:
    from services.studies.value.question import Question


def register(group: typer.Typer) -> None:
    group.command()(value)
    group.command()(gauges)


def _gate(help_text: str, *names: str, **more: Any) -> Any:
    return typer.Option(*names, help=help_text, rich_help_panel="The gate", **more)


def _cost(help_text: str, *names: str, **more: Any) -> Any:
    return typer.Option(*names, help=help_text, rich_help_panel="Costs", **more)


def _named(help_text: str, *names: str) -> Any:
    return typer.Option(*names, metavar="GAUGE", help=f"{help_text} May be repeated, or a list.")


_Config = Annotated[Path | None, _gate("Settings. Default: the reference leaf.", "--config", "-c")]
_Gate = Annotated[str | None, _gate("The gate's name in the settings.", "--gate", "-g")]
_Surrogate = Annotated[Path | None, _gate("Use this surrogate.", metavar="MODEL.npz")]
_Age = Annotated[
    int | None, _gate("Of the blocks, in years. Default: since `installed`, or 0.", min=0, max=300)
]
_BRatio = Annotated[
    float | None, _gate("The share of B ratings that were real inspections. Default: unknown.")
]
_Life = Annotated[
    tuple[float, float] | None,
    _gate("Instead of the rating chain: blocks last so many years.", metavar="LOW HIGH"),
]
_InspectEvery = Annotated[
    int | None, _gate("Inspections that go on either way.", metavar="YEARS", min=1, max=50)
]
_ModelError = Annotated[float, _gate("How wrong the model is on what the gap changes, as a share.")]
_CostRatio = Annotated[float | None, _cost("Unplanned over planned cost. Default: 5.")]
_RepairCost = Annotated[float | None, _cost("Instead of a ratio: the cost of the work.")]
_DailyLoss = Annotated[float | None, _cost("What a day of closure costs.")]
_ClosureDays = Annotated[float | None, _cost("After a failure.")]
_PlannedDays = Annotated[float | None, _cost("For a planned repair. Default: 0.")]
_DiscountRate = Annotated[float, _cost("A year, after inflation.")]
_Lives = Annotated[
    int,
    typer.Option(min=FEWEST_LIVES, max=MOST_LIVES, help="More give a smaller error of the value."),
]


def value(
    gauge: Annotated[list[str] | None, _named("Only these gauges. Default: all.")] = None,
    config: _Config = None,
    gate: _Gate = None,
    surrogate: _Surrogate = None,
    age: _Age = None,
    b_ratio: _BRatio = None,
    life: _Life = None,
    inspect_every: _InspectEvery = None,
    model_error: _ModelError = 0.1,
    cost_ratio: _CostRatio = None,
    repair_cost: _RepairCost = None,
    daily_loss: _DailyLoss = None,
    closure_days: _ClosureDays = None,
    planned_closure_days: _PlannedDays = None,
    system_cost: Annotated[float | None, _cost("To buy and install the monitoring.")] = None,
    system_years: Annotated[
        int | None, _cost("Until it must be bought again. Default: 15.", min=1, max=200)
    ] = None,
    yearly_cost: Annotated[float | None, _cost("To run the monitoring.")] = None,
    discount_rate: _DiscountRate = 0.02,
    lives: _Lives = 10_000,
    seed: SeedOption = 0,
    plot: PlotOption = None,
    as_json: JsonOption = False,
) -> None:
    """Say whether instrumenting a gate is worth the money."""
    question = _ask(locals())
    from services.cli.console import print_json
    from services.studies.value.job import Offer, run
    from services.studies.value.summary import print_study

    numbers = question.numbers("--gauge", gauge or [])
    price = Offer(system_cost, system_years, yearly_cost).price(question)
    with _stages() as stage:
        study = run(question, numbers, price, stage)
    if plot is not None:
        from services.studies.value.plot import draw

        draw(study, plot)
    (print_json if as_json else print_study)(study)


def gauges(
    count: Annotated[int, typer.Option(min=1, help="How many gauges to choose.")] = 8,
    keep: Annotated[list[str] | None, _named("One that must be among them.")] = None,
    without: Annotated[list[str] | None, _named("A position that cannot be used.")] = None,
    random: Annotated[int, typer.Option(min=1, max=10_000, help="Random choices to try.")] = 100,
    config: _Config = None,
    gate: _Gate = None,
    surrogate: _Surrogate = None,
    age: _Age = None,
    b_ratio: _BRatio = None,
    life: _Life = None,
    inspect_every: _InspectEvery = None,
    model_error: _ModelError = 0.1,
    cost_ratio: _CostRatio = None,
    repair_cost: _RepairCost = None,
    daily_loss: _DailyLoss = None,
    closure_days: _ClosureDays = None,
    planned_closure_days: _PlannedDays = None,
    discount_rate: _DiscountRate = 0.02,
    lives: _Lives = 10_000,
    seed: SeedOption = 0,
    plot: PlotOption = None,
    as_json: JsonOption = False,
) -> None:
    """Choose the few gauge positions that tell the gap best."""
    question = _ask(locals())
    from services.cli.console import print_json
    from services.studies.gauges.job import run
    from services.studies.gauges.summary import print_study

    with _stages() as stage:
        study = run(question, count, keep or [], without or [], random, stage)
    if plot is not None:
        from services.studies.gauges.plot import draw

        draw(study, plot)
    (print_json if as_json else print_study)(study)


def _ask(arguments: dict[str, Any]) -> "Question":
    """From the arguments that both commands have."""
    from services.cli.console import warn
    from services.replay.plot import check_picture_path
    from services.studies.value.question import Options, ask

    if arguments["plot"] is not None:
        check_picture_path(arguments["plot"])
    return ask(Options(**{one.name: arguments[one.name] for one in fields(Options)}), warn)


@contextmanager
def _stages() -> Iterator[Callable[[str], Callable[[float], None]]]:
    from threadpoolctl import threadpool_limits

    from services.cli.console import progress_bar

    def stage(name: str) -> Callable[[float], None]:
        task = bar.add_task(name, total=1.0)
        return lambda share: bar.update(task, completed=share)

    # The arrays are small, and on a busy machine more threads only wait for each other.
    with progress_bar() as bar, threadpool_limits(1):
        yield stage
