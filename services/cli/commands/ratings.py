"""`gatetwin ratings`: what inspections alone say about wear."""

import sys
from pathlib import Path
from typing import Annotated, Literal

import typer

from schemas.errors import InputError
from services.cli.options import JsonOption


def _option(metavar: str, help: str, *names: str) -> typer.models.OptionInfo:
    return typer.Option(*names, metavar=metavar, help=help)


TableArgument = Annotated[
    Path, typer.Argument(metavar="FILE", help="A row for each inspection: CSV, xlsx or Parquet.")
]
AssetOption = Annotated[str, _option("COL", "The column that names the asset.")]
TimeOption = Annotated[str, _option("COL", "The column of years, ages or dates.")]
TimeUnitOption = Annotated[
    str | None, _option("UNIT", "What numeric times count: years, months, weeks, days or hours.")
]
DateOrderOption = Annotated[
    str | None, _option("ORDER", "dmy, mdy or ymd, where the dates leave it open.")
]
BRatioOption = Annotated[
    float | None,
    _option("G", "The share of B-to-B counts that were real inspections. Default: all."),
]
MatrixOption = Annotated[
    Path | None,
    _option("FILE", "Counts, probabilities, or the JSON of fit or correct. Default: the Corps'."),
]
GateOption = Annotated[
    str | None, _option("NAME", "Give the result as this gate's settings.", "--gate", "-g")
]
OutputOption = Annotated[
    Path | None,
    _option("SETTINGS.toml", "Add the gate's table to this file, or start it.", "--output", "-o"),
]


def register(app: typer.Typer) -> None:
    group = typer.Typer(no_args_is_help=True, help="Learn how assets wear from their inspections.")
    for command in (fit, correct, calibrate, weibull, gamma):
        group.command()(command)
    app.add_typer(group, name="ratings")


def _listed(text: str | None) -> list[str]:
    separator = ";" if ";" in (text or "") else ","
    return [label.strip() for label in (text or "").split(separator) if label.strip()]


def fit(
    file: TableArgument,
    asset: AssetOption,
    time: TimeOption,
    rating: Annotated[str, _option("COL", "The column of ratings.")],
    order: Annotated[
        str | None, _option("A,B,...", "The ratings, best first. Default: inferred.")
    ] = None,
    unrated: Annotated[
        str | None, _option("X,...", "What stands for no rating, besides N, n/a and the like.")
    ] = None,
    repaired: Annotated[
        str | None, _option("COL", "A column that says yes after a repair since the last visit.")
    ] = None,
    misclassification: Annotated[
        bool, typer.Option("--misclassification", help="Estimate the inspectors' errors too.")
    ] = False,
    exact_failures: Annotated[
        bool, typer.Option("--exact-failures", help="The worst rating is dated when it happened.")
    ] = False,
    first: Annotated[
        Literal["true", "fallible"] | None,
        _option("KIND", "First ratings are true or fallible. Default: true if all are the best."),
    ] = None,
    moves: Annotated[
        Literal["any", "next", "next-or-failure"] | None,
        _option("KIND", "any (the default), next, or next-or-failure (default with errors)."),
    ] = None,
    time_unit: TimeUnitOption = None,
    date_order: DateOrderOption = None,
    gate: GateOption = None,
    output: OutputOption = None,
    as_json: JsonOption = False,
) -> None:
    """Fit a one-year transition matrix, with its uncertainty, to a table of inspections."""
    import numpy as np

    from services.cli.console import print_json, warn
    from services.inspections import fitting
    from services.inspections.histories import Columns, read_inspections
    from services.inspections.tables import Destination, ratings_table
    from services.inspections.times import time_options

    destination = Destination(gate, "ratings", output)
    table = read_inspections(
        file,
        Columns(asset, time, rating),
        repaired=repaired,
        order=None if order is None else _listed(order),
        unrated=_listed(unrated),
        times=time_options(time_unit, date_order),
        warn=warn,
    )
    true_first = None if first is None else first == "true"
    assumptions = fitting.assume(
        table.histories, moves, misclassification, exact_failures, true_first
    )
    result = fitting.fit_inspections(table, assumptions, order is not None, warn)
    remark = f"Fitted to {result.intervals:,} intervals of {file.name}: {', '.join(result.ratings)}"
    result.settings = ratings_table(destination, np.array(result.transition), remark)
    destination.save(result.settings)
    if as_json:
        print(fitting.order_in_words(result), file=sys.stderr)
        print_json(result)
    else:
        fitting.print_fitted(result)
        destination.show(result.settings)


def correct(
    human: Annotated[
        Path, _option("MATRIX.csv", "A row for each true rating: the chance of each reported one.")
    ],
    b_ratio: BRatioOption = None,
    matrix: Annotated[
        Path | None, _option("FILE", "Reported counts, or the JSON of fit. Default: the Corps'.")
    ] = None,
    gate: GateOption = None,
    output: OutputOption = None,
    as_json: JsonOption = False,
) -> None:
    """Correct a reported matrix for the inspectors' errors."""
    import numpy as np

    from services.cli.console import print_json, warn
    from services.inspections.correcting import correct_matrix, print_corrected
    from services.inspections.matrices import read_matrix
    from services.inspections.source import load_wear
    from services.inspections.tables import Destination, ratings_table

    destination = Destination(gate, "ratings", output)
    result = correct_matrix(load_wear(matrix, b_ratio), read_matrix(human), warn)
    remark = f"From {result.source}, corrected by {human.name}"
    result.settings = ratings_table(destination, np.array(result.transition), remark)
    destination.save(result.settings)
    if as_json:
        print_json(result)
    else:
        print_corrected(result)
        destination.show(result.settings)


def calibrate(
    matrix: MatrixOption = None,
    b_ratio: BRatioOption = None,
    config: Annotated[
        Path | None,
        _option("FILE", "Take the gate's own bands and matrix. Default: -o's.", "--config", "-c"),
    ] = None,
    stages: Annotated[int, typer.Option(min=1, max=10, help="Of the growth model.")] = 5,
    evaluations: Annotated[int, typer.Option(min=10, help="How many models to try.")] = 4_000,
    paper: Annotated[
        bool, typer.Option("--paper", help="Fit the matrix alone, and not its mean life too.")
    ] = False,
    seed: Annotated[int, typer.Option(min=0, help="The same seed gives the same model.")] = 0,
    gate: GateOption = None,
    output: OutputOption = None,
    as_json: JsonOption = False,
) -> None:
    """Fit the multi-stage Yang-Manning growth model to a matrix, by simulated annealing."""
    from services.cli.console import print_json
    from services.inspections.calibrating import calibrate_matrix, print_calibrated
    from services.inspections.source import load_wear
    from services.inspections.tables import Destination
    from services.settings import gate_settings, load_settings
    from twin.ratings import CORPS, scale_of

    destination, scale = Destination(gate, "growth", output), CORPS
    if config is not None:
        if gate is None:
            raise InputError(f"--config {config}: say whose ratings to take with --gate NAME.")
        scale = scale_of(gate_settings(load_settings(config), gate))
    elif destination.own is not None:
        scale = scale_of(destination.own)
    target = load_wear(matrix, b_ratio, scale)
    result = calibrate_matrix(target, scale, stages, evaluations, paper, seed)
    remark = f"Fitted to {result.source}: misfit {result.misfit:.5f}, seed {seed}"
    result.settings = destination.text(result.growth, remark)
    destination.save(result.settings)
    if as_json:
        print_json(result)
    else:
        print_calibrated(result)
        destination.show(result.settings)


def weibull(
    matrix: MatrixOption = None,
    b_ratio: BRatioOption = None,
    years: Annotated[int, typer.Option(min=20, max=3_000, help="How many years to fit.")] = 300,
    as_json: JsonOption = False,
) -> None:
    """Fit a Weibull law to the ages at failure that a matrix gives."""
    from services.cli.console import print_json, warn
    from services.inspections.calibrating import print_weibull, weibull_of
    from services.inspections.source import load_wear

    result = weibull_of(load_wear(matrix, b_ratio), years, warn)
    (print_json if as_json else print_weibull)(result)


def gamma(
    file: TableArgument,
    asset: AssetOption,
    time: TimeOption,
    measurement: Annotated[str, _option("COL", "The column of damage, which grows with wear.")],
    threshold: Annotated[float, _option("DAMAGE", "The damage at which an asset has failed.")],
    built: Annotated[
        str | None, _option("COL|YEAR", "When each asset was new. 0 if the times are ages.")
    ] = None,
    lifetimes: Annotated[
        list[str] | None,
        _option("CLASS=T1,T2", "Experts' ages at the two levels, in years. Once for each class."),
    ] = None,
    levels: Annotated[
        str | None, _option("D1,D2", "Two levels of damage. Default: 30% and 70% of the way.")
    ] = None,
    quartiles: Annotated[
        str | None, _option("Q1,Q3", "Of the scale, as multiples. Default: 0.75,1.25.")
    ] = None,
    evidence: Annotated[
        Path | None,
        _option("FILE", "Columns `column`, `value`, and that finding's chance in each class."),
    ] = None,
    initial: Annotated[float, _option("DAMAGE", "What a new asset measures.")] = 0.0,
    error: Annotated[
        float | None, _option("SD", "Of a measurement. Default: that of its rounding.")
    ] = None,
    paper: Annotated[
        bool, typer.Option("--paper", help="Classify and update as Marsili et al. do.")
    ] = False,
    time_unit: TimeUnitOption = None,
    date_order: DateOrderOption = None,
    as_json: JsonOption = False,
) -> None:
    """Foresee each asset's remaining life from its measured damage, with a gamma process."""
    from services.cli.console import print_json, warn
    from services.inspections.experts import expert_settings, read_evidence
    from services.inspections.histories import Columns
    from services.inspections.lifetimes import foresee, print_lifetimes
    from services.inspections.measurements import read_assets
    from services.inspections.times import time_options

    experts = expert_settings(threshold, initial, levels, lifetimes or [], quartiles)
    if error is not None and not 0 < error < threshold - initial:
        raise InputError(f"--error {error:g}: give a number above 0 and well below the threshold.")
    assets = read_assets(
        file,
        Columns(asset, time, measurement),
        built=built,
        initial=initial,
        error=error,
        evidence=read_evidence(evidence, list(experts.lifetimes_years), warn),
        times=time_options(time_unit, date_order),
        warn=warn,
    )
    if not lifetimes:
        warn("the lifetimes are those of cracks in concrete locks. Give yours with --lifetimes.")
    result = foresee(assets, experts, threshold, initial, paper, warn)
    (print_json if as_json else print_lifetimes)(result)
