"""`gatetwin surrogate`: fits, shows and checks the stand-in for a gate's finite-element model."""

from pathlib import Path
from typing import Annotated

import typer

from schemas.errors import InputError
from services.cli.options import JsonOption

CheckOption = Annotated[
    Path | None,
    typer.Option(metavar="RUNS.csv", help="Measure the error on these other runs as well."),
]


def register(app: typer.Typer) -> None:
    group = typer.Typer(no_args_is_help=True, help="Fit a surrogate to finite-element runs.")
    for command in (train, show, reference):
        group.command()(command)
    app.add_typer(group, name="surrogate")


def train(
    runs: Annotated[
        Path,
        typer.Argument(
            metavar="RUNS.csv",
            help="Columns gap_cm, upstream_m, downstream_m, air_c, water_c and one for each gauge.",
        ),
    ],
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="MODEL.npz", help="The file to write.")
    ],
    check: CheckOption = None,
    as_json: JsonOption = False,
) -> None:
    """Fit a surrogate to a table of runs, and report its held-out error."""
    from services.cli.console import warn
    from services.files.runs import read_runs
    from services.training.jobs import read_check_runs, train_and_save
    from services.training.report import report

    table = read_runs(runs, warn=warn)
    # Whatever can be refused is refused before the wait.
    other = None if check is None else read_check_runs(check, table.gauges)
    report(train_and_save(table, str(runs), output), str(output), other, as_json)


def show(
    model: Annotated[
        Path | None,
        typer.Argument(metavar="[MODEL.npz]", help="Without it: the built-in reference leaf."),
    ] = None,
    check: CheckOption = None,
    as_json: JsonOption = False,
) -> None:
    """Show a surrogate's gauges, ranges and errors."""
    from services.surrogates import load_stored
    from services.training.jobs import read_check_runs
    from services.training.report import report

    stored = load_stored(model)
    other = None if check is None else read_check_runs(check, stored.surrogate.gauges)
    report(stored, None if model is None else str(model), other, as_json, list_gauges=True)


def reference(
    runs: Annotated[
        Path | None, typer.Option(metavar="RUNS.csv", help="Write the runs to this new file.")
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="MODEL.npz", help="Fit a surrogate to the runs."),
    ] = None,
    count: Annotated[int, typer.Option(min=1, max=100_000, help="How many runs.")] = 1200,
    seed: Annotated[int, typer.Option(min=0, help="Another seed gives other runs.")] = 0,
    as_json: JsonOption = False,
) -> None:
    """Run the finite-element reference leaf. The defaults rebuild the built-in surrogate."""
    from services.cli.console import print_json
    from services.training.jobs import run_reference_leaf, train_and_save
    from services.training.report import report

    if runs is None and output is None:
        raise InputError("Say what to write: --runs RUNS.csv, -o MODEL.npz, or both.")
    table = run_reference_leaf(count, seed, runs, output)
    if runs is not None and not as_json:
        print(f"Wrote {count:,} runs with {len(table.gauges)} gauges to {runs}")
    if output is not None:
        report(train_and_save(table, f"--count {count}", output), str(output), None, as_json)
    elif as_json:
        print_json({"file": str(runs), "runs": count, "gauges": table.gauges})
