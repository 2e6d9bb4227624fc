"""`gatetwin study damage`: the gap, the diagonals and corrosion, estimated together."""

from pathlib import Path
from typing import Annotated, Any

import typer

from services.cli.commands.study import PlotOption, SeedOption
from services.cli.options import JsonOption


def register(group: typer.Typer) -> None:
    group.command()(damage)


def _gate(help_text: str, *names: str, **more: Any) -> Any:
    return typer.Option(*names, help=help_text, rich_help_panel="A gate's readings", **more)


def _example(help_text: str, *names: str, **more: Any) -> Any:
    return typer.Option(*names, help=help_text, rich_help_panel="The simulated example", **more)


def damage(
    files: Annotated[
        list[Path] | None,
        typer.Argument(metavar="[FILE]...", help="Logger files. Without them, a simulated leaf."),
    ] = None,
    config: Annotated[Path | None, _gate("The settings file (TOML).", "--config", "-c")] = None,
    gate: Annotated[str | None, _gate("The gate's name in the settings.", "--gate", "-g")] = None,
    runs: Annotated[
        Path | None, _gate("Runs of your own model, with further inputs.", metavar="TABLE")
    ] = None,
    inputs: Annotated[
        list[str] | None,
        _gate("A column of --runs that is an input. May be repeated.", "--input", metavar="NAME"),
    ] = None,
    until: Annotated[
        str | None, _gate("Use lockages up to this day. Default: the last.", metavar="DATE")
    ] = None,
    days: Annotated[float, _gate("The damage is taken as constant for so long.")] = 14.0,
    truth: Annotated[
        list[str] | None,
        _example("Its damage, as gap_cm=250. May be repeated.", metavar="NAME=VALUE"),
    ] = None,
    unzeroed: Annotated[
        bool, _example("Its gauges have unknown offsets and gain errors.", "--unzeroed")
    ] = False,
    contact: Annotated[
        list[str] | None,
        typer.Option(
            metavar="FIT", help="depth, discrepancy or pinned. May be repeated. Default: all."
        ),
    ] = None,
    prior: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=LOW:HIGH",
            help="Narrow a parameter, or fix it at one value. May be repeated.",
        ),
    ] = None,
    without: Annotated[
        list[str] | None, typer.Option(metavar="GAUGE", help="Leave a gauge out. May be repeated.")
    ] = None,
    tip_error_cm: Annotated[
        float, typer.Option(help="The standard error with which the model places the gap's tip.")
    ] = 2.5,
    lockages: Annotated[int, typer.Option(min=1, max=24, help="The most to use.")] = 4,
    particles: Annotated[int, typer.Option(min=200, max=20_000, help="Of the sampler.")] = 600,
    processes: Annotated[
        int | None, typer.Option(min=1, max=64, help="Default: one for each core, up to 6.")
    ] = None,
    seed: SeedOption = 0,
    plot: PlotOption = None,
    as_json: JsonOption = False,
) -> None:
    """Estimate the gap, its depth, the diagonals' prestress and corrosion together."""
    from services.cli.console import print_json, progress_bar, warn
    from services.replay.plot import check_picture_path
    from services.studies.damage.job import run
    from services.studies.damage.request import Request
    from services.studies.damage.summary import print_study
    from twin.studies.damage.sampler import Progress

    request = Request(
        files=files or [],
        config=config,
        gate=gate,
        runs=runs,
        inputs=inputs or [],
        until=until,
        days=days,
        truth=truth or [],
        unzeroed=unzeroed,
        contacts=contact or [],
        priors=prior or [],
        without=without or [],
        tip_error_cm=tip_error_cm,
        lockages=lockages,
        particles=particles,
        processes=processes,
        seed=seed,
    )
    if plot is not None:
        check_picture_path(plot)
    with progress_bar() as bar:

        def stage(name: str) -> Progress:
            task = bar.add_task(name, total=1.0)
            return lambda share: bar.update(task, completed=share)

        study, posteriors = run(request, warn, stage)

    for doubt in study.doubts:
        warn(doubt)
    if as_json:
        print_json(study)
    else:
        print_study(study)
    if plot is not None:
        from services.studies.damage.plot import draw

        draw(study, posteriors, plot)
