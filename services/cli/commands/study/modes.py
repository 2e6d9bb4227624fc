"""`gatetwin study modes`: natural frequencies, damping and shapes from a vibration record."""

from pathlib import Path
from typing import Annotated

import typer

from services.cli.commands.study import PlotOption
from services.cli.options import JsonOption


def register(group: typer.Typer) -> None:
    group.command()(modes)


def modes(
    file: Annotated[
        Path,
        typer.Argument(metavar="FILE", help="A row for each sample, a column for each channel."),
    ],
    rate: Annotated[
        float | None,
        typer.Option(metavar="HZ", help="Samples a second. Default: from a column of times."),
    ] = None,
    min_hz: Annotated[float | None, typer.Option(help="Report no mode below this.")] = None,
    max_hz: Annotated[float | None, typer.Option(help="Report no mode above this.")] = None,
    channel: Annotated[
        list[str] | None,
        typer.Option(help="A column's name, or its number from 1. Repeat it. Default: all."),
    ] = None,
    newmark: Annotated[
        bool,
        typer.Option(
            "--newmark",
            help="The record was simulated by Newmark's average acceleration, one step a sample. "
            "Undo its lengthening of the periods.",
        ),
    ] = False,
    seed: Annotated[
        int, typer.Option(min=0, help="As in every study. This one draws nothing at random.")
    ] = 0,
    plot: PlotOption = None,
    as_json: JsonOption = False,
) -> None:
    """Find natural frequencies, damping and mode shapes in a vibration record."""
    from services.cli.console import print_json, progress_bar, warn
    from services.studies.modes.job import Options, study_modes
    from services.studies.modes.summary import print_study

    options = Options(rate, min_hz, max_hz, channel or (), newmark)
    if plot is not None:
        from services.replay.plot import check_picture_path

        check_picture_path(plot)

    with progress_bar() as bar:
        task = bar.add_task("Identifying modes", total=1)
        study, diagram = study_modes(
            file, options, warn, lambda share: bar.update(task, completed=share)
        )
        bar.update(task, completed=1)
    if plot is not None:
        from services.studies.modes.plot import draw

        draw(study, diagram, plot)
    if as_json:
        print_json(study)
    else:
        print_study(study)
