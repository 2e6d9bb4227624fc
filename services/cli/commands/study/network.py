"""`gatetwin study network`: a second opinion on the gap, from strains alone."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated

import typer

from services.cli.commands.study import PlotOption, SeedOption
from services.cli.options import EventsOption, JsonOption


def register(group: typer.Typer) -> None:
    group.command()(network)


def network(
    files: Annotated[
        list[Path] | None,
        typer.Argument(metavar="[FILE]...", help="Logger files. Without them: a simulated life."),
    ] = None,
    config: Annotated[
        Path | None, typer.Option("--config", "-c", help="The settings file (TOML).")
    ] = None,
    gate: Annotated[
        str | None, typer.Option("--gate", "-g", help="The gate's name in the settings.")
    ] = None,
    runs: Annotated[
        Path | None,
        typer.Option(
            metavar="RUNS.csv",
            help="Train on this table. Without it: on the runs of the gate's surrogate, or of the "
            "reference leaf.",
        ),
    ] = None,
    check: Annotated[
        Path | None,
        typer.Option(metavar="RUNS.csv", help="Score on these other runs, with noise added."),
    ] = None,
    truth: Annotated[
        Path | None,
        typer.Option(metavar="TRUTH.csv", help="True gaps for the files: gate, time and gap_cm."),
    ] = None,
    events: EventsOption = None,
    noise_ue: Annotated[
        float | None, typer.Option(help="Noise of one reading. Default: the gate's, or 5.")
    ] = None,
    critical_gap_cm: Annotated[
        float | None, typer.Option(help="Default: the gate's failure gap, or 381.")
    ] = None,
    cost_ratio: Annotated[
        float | None,
        typer.Option(help="Cost of an unplanned repair over a planned. Default: the gate's, or 5."),
    ] = None,
    steps: Annotated[int, typer.Option(min=100, max=1_000_000, help="Steps of training.")] = 30_000,
    seed: SeedOption = 0,
    plot: PlotOption = None,
    as_json: JsonOption = False,
) -> None:
    """Read the gap from strains alone with a Bayesian neural network, beside the twin's filter."""
    from services.cli.console import print_json, progress_bar, warn
    from services.replay.plot import check_picture_path
    from services.studies.network.job import Job, run
    from services.studies.network.summary import print_study

    if plot is not None:
        check_picture_path(plot)
    job = Job(
        files=files or (),
        config=config,
        gate=gate,
        runs=runs,
        check=check,
        truth=truth,
        events=events,
        noise_ue=noise_ue,
        critical_gap_cm=critical_gap_cm,
        cost_ratio=cost_ratio,
        steps=steps,
        seed=seed,
    )
    with progress_bar() as bar:
        task = bar.add_task("", total=1.0, visible=False)

        def stage(name: str) -> Callable[[float], None]:
            bar.update(task, description=name, completed=0.0, visible=True)
            # A task that has once been full stops its clock.
            return lambda share: bar.update(task, completed=min(share, 0.999))

        study = run(job, warn=warn, stage=stage)
        bar.update(task, visible=False)

    if as_json:
        print_json(study)
    else:
        print_study(study)
    if plot is not None:
        from services.studies.network.plot import draw

        draw(study, plot)
