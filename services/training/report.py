"""What a surrogate covers and how well, for people and as JSON."""

from msgspec import Struct
from rich.table import Table

from schemas.messages import LOAD_NAMES
from schemas.surrogate import VERSION, Accuracy, TrainingReport
from services.cli.console import print_json, stdout, warn
from services.surrogates import StoredSurrogate
from services.text import printable
from twin.surrogate.assessment import assess, runs_outside, runs_repeated
from twin.surrogate.model import Surrogate
from twin.surrogate.runs import Runs

_VERDICTS = {
    "calibrated": "Its variance is calibrated.",
    "cautious": "Its variance is cautious: the errors are smaller than it claims.",
    "overconfident": "Its variance is overconfident: the errors are larger than it claims.",
}


class Check(Accuracy, frozen=True):
    runs_outside: int  # beyond the gaps or loads of the fitted runs
    runs_repeated: int  # the same gap and loads as a fitted run


class Description(Struct, frozen=True):
    file: str | None  # None for the built-in reference leaf
    version: int
    gauges: tuple[str, ...]
    ranges: dict[str, tuple[float, float]]
    training: TrainingReport | None
    check: Check | None


def report(
    stored: StoredSurrogate,
    file: str | None,
    check_runs: Runs | None,
    as_json: bool,
    *,
    list_gauges: bool = False,
) -> None:
    surrogate = stored.surrogate
    check = None if check_runs is None else _check(surrogate, check_runs)
    description = Description(
        file, VERSION, surrogate.gauges, _ranges(surrogate), stored.report, check
    )
    if as_json:
        print_json(description)
    else:
        _print(description, list_gauges)
    for warning in _warnings(description):
        warn(warning)


def _check(surrogate: Surrogate, runs: Runs) -> Check:
    accuracy = assess(surrogate, runs)
    return Check(
        **{name: getattr(accuracy, name) for name in accuracy.__struct_fields__},
        runs_outside=runs_outside(surrogate, runs),
        runs_repeated=runs_repeated(surrogate, runs),
    )


def _ranges(surrogate: Surrogate) -> dict[str, tuple[float, float]]:
    loads = surrogate.fit.loads
    columns = {
        "gap_cm": surrogate.fit.gap_cm,
        **dict(zip(LOAD_NAMES, loads.T, strict=True)),
        "head_m": loads[:, 0] - loads[:, 1],
    }
    return {name: (float(values.min()), float(values.max())) for name, values in columns.items()}


def _warnings(description: Description) -> list[str]:
    training, check = description.training, description.check
    warnings = [] if training is None else list(training.notes)
    measured = [check] if training is None else [check, training.held_out, training.spare]
    if any(accuracy and accuracy.calibration == "overconfident" for accuracy in measured):
        warnings.append(
            "The surrogate is overconfident, so the twin's intervals may be too narrow. "
            "Add runs where the errors are large, and train again."
        )
    if check is not None and check.runs_outside:
        warnings.append(
            f"{check.runs_outside:,} of the {check.overall.runs:,} check runs lie outside the "
            "fitted gaps or loads. Their errors are included."
        )
    if check is not None and check.runs_repeated:
        warnings.append(
            f"{check.runs_repeated:,} of the {check.overall.runs:,} check runs were fitted too, "
            "so the check flatters the surrogate. Check it on other runs."
        )
    return warnings


def _print(description: Description, list_gauges: bool) -> None:
    console, training = stdout(), description.training
    heading = f"{description.file or 'The built-in reference leaf'}: "
    heading += f"{len(description.gauges)} gauge{'s' * (len(description.gauges) > 1)}"
    if training is not None:
        heading += f", {training.fitted_runs:,} runs fitted, rank {training.rank}"
    print(printable(heading))
    if list_gauges:
        console.print("Gauges: " + ", ".join(description.gauges))

    ranges = Table("Input", title="Training ranges")
    for column in ("From", "To"):
        ranges.add_column(column, justify="right")
    for name, limits in description.ranges.items():
        ranges.add_row(name, *(f"{limit:.2f}" for limit in limits))
    console.print(ranges)

    if training is not None:
        _print_accuracy("Error on held-out runs", training.held_out)
        console.print(
            f"Under head, these errors move the gap by {training.gap_resolution_cm:.2f} cm RMS."
        )
        if training.spare is not None:
            _print_accuracy("Error on runs that were not fitted", training.spare)
    if description.check is not None:
        _print_accuracy("Error on the check runs", description.check)


def _print_accuracy(title: str, accuracy: Accuracy) -> None:
    table = Table("Head", title=title)
    for column in ("Runs", "RMSE (µε)", "Largest (µε)", "In its 90% band"):
        table.add_column(column, justify="right")
    for name, part in (
        ("near full", accuracy.full_head),
        ("between", accuracy.between),
        ("near none", accuracy.no_head),
        ("all", accuracy.overall),
    ):
        if part is not None:
            errors = f"{part.rmse_ue:.2f}", f"{part.largest_ue:.2f}"
            table.add_row(name, f"{part.runs:,}", *errors, f"{part.coverage:.0%}")
    worst = accuracy.worst_gauges[0]
    console = stdout()
    console.print(table)
    console.print(_VERDICTS[accuracy.calibration])
    console.print(f"The worst gauge is {worst.gauge}, with {worst.rmse_ue:.2f} µε RMSE.")
