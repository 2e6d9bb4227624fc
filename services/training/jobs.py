"""From tables of runs to surrogate files."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from schemas.errors import InputError
from services.cli.console import progress_bar, warn
from services.files.runs import read_runs
from services.simulation.tables import RUNS_DECIMALS, runs_table
from services.surrogates import StoredSurrogate, check_destination, save_surrogate
from twin.structure.reference import reference_runs
from twin.surrogate.assessment import with_gauges
from twin.surrogate.runs import Runs
from twin.surrogate.training import train


def train_and_save(runs: Runs, source: str, output: Path) -> StoredSurrogate:
    check_destination(output)
    with progress_bar() as bar, naming(source):
        task = bar.add_task("Screening the runs", total=1.0, visible=False)
        training = train(
            runs,
            progress=lambda share, stage: bar.update(
                task, completed=share, description=stage, visible=True
            ),
        )
    save_surrogate(training.surrogate, output, training.report)
    return StoredSurrogate(training.surrogate, training.report)


def read_check_runs(path: Path, gauges: tuple[str, ...]) -> Runs:
    runs = read_runs(path, warn=warn)
    with naming(str(path)):
        return with_gauges(runs, gauges)


def run_reference_leaf(count: int, seed: int, table: Path | None, model: Path | None) -> Runs:
    """Writes the table, if one is named. The runs are rounded as the table holds them."""
    if model is not None:
        check_destination(model)
    if table is not None and (table.exists() or table == model):
        raise InputError(f"{table} is taken. Name a new file with --runs.")
    exact = reference_runs(count, seed)
    gap_cm, loads, strain_ue = (
        np.round(values, RUNS_DECIMALS) for values in (exact.gap_cm, exact.loads, exact.strain_ue)
    )
    runs = Runs(gap_cm, loads, strain_ue, exact.gauges)
    if table is not None:
        table.write_bytes(runs_table(runs))
    return runs


@contextmanager
def naming(source: str) -> Iterator[None]:
    """The mathematics knows no file names, so its refusals get theirs here."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
