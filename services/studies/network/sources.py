"""The study's inputs: the runs, and the readings as the network and the filter see them."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from msgspec.structs import replace

from schemas.errors import InputError
from schemas.messages import LOAD_NAMES, Event
from schemas.settings import GateSettings
from services.events import interleave
from services.files.block import Warn
from services.files.readings import read_readings
from services.files.runs import read_runs
from services.replay.record import Record
from services.surrogates import load_surrogate
from services.training.jobs import naming
from twin.gate import Twin
from twin.readings import Readings
from twin.step import advance, start
from twin.studies.network.comparison import FilterHistory
from twin.studies.network.examples import runs_of
from twin.surrogate.assessment import with_gauges
from twin.surrogate.model import Surrogate
from twin.surrogate.runs import Runs
from twin.surrogate.screening import screen

Progress = Callable[[float], None]


@dataclass(frozen=True)
class Table:
    source: str
    runs: Runs
    # For the filter. None if one has to be fitted to the runs.
    surrogate: Surrogate | None


def read_table(path: Path | None, settings: GateSettings, warn: Warn) -> Table:
    """Without a file, the runs that the gate's surrogate was fitted to."""
    if path is None:
        own = load_surrogate(settings.surrogate)
        return Table(settings.surrogate or "the reference leaf", runs_of(own), own)
    runs = read_runs(path, warn=warn)
    surrogate = None if settings.surrogate is None else load_surrogate(settings.surrogate)
    with naming(str(path)):
        runs, notes = screen(runs if surrogate is None else with_gauges(runs, surrogate.gauges))
    for note in notes:
        warn(f"{path}: {note}")
    return Table(str(path), runs, surrogate)


def read_check(path: Path, trained: Runs, warn: Warn) -> Runs:
    """Without the runs that the training table has too, since they would flatter the network."""
    runs = read_runs(path, warn=warn)
    if missing := [gauge for gauge in trained.gauges if gauge not in runs.gauges]:
        raise InputError(
            f"{path} lacks {len(missing)} of the gauges of the training runs, such as "
            f"{missing[0]!r}. Give runs of the same model, with the same column names."
        )
    seen = set(_inputs(trained))
    fresh = np.array([inputs not in seen for inputs in _inputs(runs)])
    if not fresh.any():
        raise InputError(f"{path}: every run is a training run too. Give --check other runs.")
    if not fresh.all():
        warn(f"{path}: {np.sum(~fresh):,} runs are training runs too, and are left out.")
    return with_gauges(runs[fresh], trained.gauges)


def strains_in(
    files: Sequence[Path], twin: Twin, warn: Warn, progress: Progress
) -> Iterator[Readings]:
    """The columns of loads are not read, so the files need not have them."""
    columns = {**twin.settings.columns, **dict.fromkeys(LOAD_NAMES, "")}
    settings = replace(twin.settings, columns=columns)
    return read_readings(files, settings, twin.surrogate.gauges, warn=warn, progress=progress)


def run_filter(
    twin: Twin, batches: Iterable[Readings], events: list[Event], warn: Warn
) -> FilterHistory | None:
    """None if it gives no estimate. The strains have been read, so only the loads can be amiss."""
    record = Record(start(twin))
    try:
        for item in interleave(batches, events):
            record.add(advance(twin, record.state, item))
    except InputError as error:
        warn(f"The filter cannot read the loads, so the network stands alone. {error}")
        return None
    for warning in record.warnings():
        warn(f"Filter: {warning}")
    if record.state.notice is not None:
        warn(f"Filter: {record.state.notice.message}")
    if record.latest is None:
        return None
    time_ms, gap_cm, _ = record.history()
    mismatch = "model_mismatch" in record.latest.alerts
    if mismatch:
        warn(
            "The filter ends with the alert model_mismatch. The network learnt from the same "
            "model, so their agreement proves nothing. See `gatetwin replay`."
        )
    return FilterHistory(time_ms, gap_cm, record.latest.maintain_in_years, mismatch)


def _inputs(runs: Runs) -> list[tuple[float, ...]]:
    return [tuple(row) for row in np.column_stack([runs.gap_cm, runs.loads]).tolist()]
