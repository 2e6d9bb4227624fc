"""`gatetwin evaluate`: any model against a known truth."""

from pathlib import Path
from typing import Annotated

import typer

from schemas.errors import InputError
from services.cli.options import EventsOption, JsonOption


def register(app: typer.Typer) -> None:
    app.command()(evaluate)


def evaluate(
    truth: Annotated[
        Path, typer.Option(metavar="TABLE", help="The true gaps: gate, time and gap_cm.")
    ],
    files: Annotated[
        list[Path] | None,
        typer.Argument(metavar="[FILE]...", help="Logger files to run the twin over."),
    ] = None,
    config: Annotated[
        Path | None, typer.Option("--config", "-c", help="The settings file (TOML).")
    ] = None,
    gate: Annotated[
        str | None, typer.Option("--gate", "-g", help="Only this gate. Logger files need it.")
    ] = None,
    events: EventsOption = None,
    estimates: Annotated[
        list[Path] | None,
        typer.Option(
            metavar="FILE", help="A model's estimates, one JSON object a line. May be repeated."
        ),
    ] = None,
    error_cm: Annotated[
        float | None,
        typer.Option(help="Without logger files: see the truth with this standard error."),
    ] = None,
    error_years: Annotated[
        float, typer.Option(help="How long such an error lasts. 0 makes each independent.")
    ] = 2.0,
    seed: Annotated[int, typer.Option(min=0, help="Of those errors.")] = 0,
    prognosis: Annotated[
        list[str] | None,
        typer.Option(
            metavar="METHOD",
            help="ensemble, growth, gamma, markov, random_walk or all. May be repeated. "
            "Default: the gate's own.",
        ),
    ] = None,
    failure_gap_cm: Annotated[
        float | None, typer.Option(help="Without --config: where a life ends. Default: 381.")
    ] = None,
    alpha: Annotated[float, typer.Option(help="The relative error that counts as right.")] = 0.2,
    at: Annotated[
        list[float] | None,
        typer.Option(
            metavar="SHARE",
            help="Lambda, as a share of the life. May be repeated. Default: 0.5, 0.75, 0.9.",
        ),
    ] = None,
    plot: Annotated[
        Path | None,
        typer.Option(metavar="PICTURE", help="Draw each model and the truth (.png, .svg, .pdf)."),
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Score the remaining life and the gap of any model against the true gaps."""
    from services.cli.console import print_json, progress_bar, warn
    from services.evaluation.job import Job, run
    from services.evaluation.result import result_of
    from services.evaluation.summary import print_result
    from services.replay.plot import check_picture_path
    from twin.evaluation.measured import MeasurementError
    from twin.evaluation.scores import USUAL_STAGES

    _check("--error-cm", error_cm, 0.01, 100)
    _check("--error-years", error_years, 0, 1_000)
    _check("--failure-gap-cm", failure_gap_cm, 10, 900)
    _check("--alpha", alpha, 0.01, 0.99)
    for share in at or []:
        _check("--at", share, 0, 0.99)
    if plot is not None:
        check_picture_path(plot)
    job = Job(
        truth=truth,
        config=config,
        gate=gate,
        failure_gap_cm=failure_gap_cm,
        files=files or [],
        events=events,
        estimates=estimates or [],
        error=None if error_cm is None else MeasurementError(error_cm, error_years),
        seed=seed,
        prognoses=prognosis or [],
    )
    with progress_bar() as bar:
        task = bar.add_task("Evaluating", total=1.0)
        contests = run(job, warn=warn, progress=lambda share: bar.update(task, completed=share))
        bar.update(task, completed=1.0)

    result = result_of(contests, alpha, sorted(set(at or USUAL_STAGES)))
    if not as_json:
        print_result(result)
    else:
        print_json(result)
        if standing := sorted({life.gate for life in result.lives if life.failed is None}):
            warn(
                f"A life of {', '.join(standing)} never reaches failure, so its remaining life "
                "is not scored."
            )
    if plot is not None:
        from services.evaluation.plot import draw

        draw(contests, result, plot)


def _check(option: str, value: float | None, lowest: float, highest: float) -> None:
    if value is not None and not lowest <= value <= highest:
        raise InputError(f"{option} {value:g}: give a number from {lowest:g} to {highest:g}.")
