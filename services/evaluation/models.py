"""Runs gatetwin's own methods of prognosis on one gate, to have something to score."""

import zlib
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

import numpy as np
from msgspec.structs import replace

from schemas.settings import GateSettings
from schemas.settings.gate import Method
from services.events import interleave, twin_events
from services.files.block import Warn
from services.files.readings import twin_readings
from services.replay.record import Record
from services.twins import load_twin
from twin.evaluation.measured import MeasurementError, measure
from twin.evaluation.predictions import Predictions, Row
from twin.evaluation.truth import Life
from twin.step import Twin, advance, start
from twin.times import DAY_MS

Progress = Callable[[float], None]

# The prognosis learns from legs of a year or more, and gains nothing from closer measurements.
_MEASUREMENTS_APART_MS = 28 * DAY_MS


def from_logger_files(
    gate: str,
    settings: GateSettings,
    methods: Sequence[Method],
    files: Sequence[Path],
    events: Path | None,
    *,
    warn: Warn,
    progress: Progress,
) -> dict[str, Predictions]:
    """A whole twin for each method, all fed by one pass over the files."""
    surrogate = load_twin(gate, settings).surrogate
    twins = [Twin(gate, replace(settings, prognosis=method), surrogate) for method in methods]
    records = [Record(start(twin)) for twin in twins]
    happenings = twin_events(twins[0], events, warn)
    batches = twin_readings(twins[0], files, warn, progress)
    for item in interleave(batches, happenings):
        for twin, record in zip(twins, records, strict=True):
            step = advance(twin, record.state, item)
            record.add(step)
        for notice in step.notices:
            warn(f"{notice.time:%Y-%m-%d %H:%M}: {notice.message}")
    for warning in records[0].warnings():
        warn(warning)
    return {method: _predictions(record) for method, record in zip(methods, records, strict=True)}


def _predictions(record: Record) -> Predictions:
    time_ms, gap_cm, rul_years = record.history()
    return Predictions(time_ms.astype(np.int64), gap_cm[:, 1:], rul_years[:, 1:])


def from_measurements(
    gate: str,
    settings: GateSettings,
    methods: Sequence[Method],
    lives: Sequence[Life],
    error: MeasurementError,
    *,
    seed: int,
    progress: Progress,
) -> dict[str, Predictions]:
    """The gap is measured at the truth's own times, and at most once in four weeks."""
    # A gate has the same errors whichever others are scored with it.
    random = np.random.default_rng([seed, zlib.crc32(gate.encode())])
    looks = [
        life.time_ms[np.unique(life.time_ms // _MEASUREMENTS_APART_MS, return_index=True)[1]]
        for life in lives
    ]
    said: list[Mapping[Method, Row]] = []
    for life, time_ms in zip(lives, looks, strict=True):
        for rows in measure(settings, methods, life, time_ms, error, random):
            said.append(rows)
            progress(len(said) / sum(map(len, looks)))
    return {method: Predictions.of(rows[method] for rows in said) for method in methods}
