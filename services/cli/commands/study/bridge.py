"""`gatetwin study bridge`: a published example, run through the studies' own code as a check."""

from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from services.cli.commands.study import PlotOption, SeedOption
from services.cli.options import JsonOption


def register(group: typer.Typer) -> None:
    group.command()(bridge)


def _costs(help_text: str, *names: str, **more: Any) -> Any:
    return typer.Option(*names, help=help_text, rich_help_panel="Costs", **more)


def _monitoring(help_text: str, **more: Any) -> Any:
    return typer.Option(help=help_text, rich_help_panel="Monitoring", **more)


def bridge(
    damage: Annotated[
        Literal["scour", "corrosion"],
        typer.Option(help="Scour of the middle pier, or corrosion at both midspans."),
    ] = "scour",
    capacity: Annotated[
        Path | None,
        typer.Option(
            metavar="TABLE",
            help="Columns damage and capacity (1 when sound). Default: from the model's stresses.",
        ),
    ] = None,
    cost_ratios: Annotated[
        list[float] | None,
        _costs(
            "A repair's cost over a failure's. May be repeated. Default: the paper's.",
            "--cost-ratio",
        ),
    ] = None,
    failure_cost: Annotated[float, _costs("In any currency.")] = 1e7,
    discount_rate: Annotated[float, _costs("A share a year.")] = 0.02,
    sensors: Annotated[
        list[int] | None,
        _monitoring(
            "Evenly spaced accelerometers. May be repeated. Default: 12, for corrosion also 24.",
            min=6,
            max=48,
        ),
    ] = None,
    identify: Annotated[
        Literal["none", "example", "errors", "all"],
        _monitoring(
            "The lives whose modes come from simulated accelerations, at some 15 s a life. The "
            "others get the model's modes with noise or, with errors, with the example's errors."
        ),
    ] = "example",
    prediction_error: Annotated[
        float, _monitoring("Of an eigenvalue or a curvature, as a share.")
    ] = 0.02,
    update: Annotated[
        Literal["laplace", "mcmc"], _monitoring("How each year's data update the belief.")
    ] = "laplace",
    lives: Annotated[int, _monitoring("How many to monitor.", min=20, max=20_000)] = 1_000,
    processes: Annotated[int, typer.Option(min=1, max=64, help="To share the lives among.")] = 1,
    seed: SeedOption = 0,
    plot: PlotOption = None,
    as_json: JsonOption = False,
) -> None:
    """Find what monitoring is worth for the bridge of Kamariotis, Chatzi and Straub."""
    from services.cli.console import print_json, progress_bar, warn
    from services.replay.plot import check_picture_path
    from services.studies.bridge.capacity import read_capacity
    from services.studies.bridge.job import COST_RATIOS, SENSORS, Progress, Question, run
    from services.studies.bridge.summary import print_study
    from services.studies.workers import process_map

    question = Question(
        damage=damage,
        sensors=sorted(set(sensors or SENSORS[damage])),
        cost_ratios=sorted(set(cost_ratios or COST_RATIOS[damage]), reverse=True),
        capacity_file=capacity,
        failure_cost=failure_cost,
        discount_rate=discount_rate,
        prediction_error=prediction_error,
        lives=lives,
        update=update,
        identify=identify,
        seed=seed,
    )
    if plot is not None:
        check_picture_path(plot)
    curve = None if capacity is None else read_capacity(capacity, warn)

    with progress_bar() as bar, process_map(processes) as map_:

        def stage(name: str) -> Progress:
            task = bar.add_task(name, total=1.0)
            return lambda share: bar.update(task, completed=share)

        study, used = run(question, curve, stage, warn, map_)

    if as_json:
        print_json(study)
    else:
        print_study(study)
    if plot is not None:
        from services.studies.bridge.plot import draw

        draw(study, used, plot)
