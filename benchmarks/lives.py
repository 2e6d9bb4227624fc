"""Accuracy of the gap on lives in files: `python -m benchmarks.lives SETTINGS TRUTH FILE...`.

Each file is named after its gate. The truth is a CSV of `gate`, `time` and `gap_cm`.
"""

import csv
import sys
from datetime import datetime
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.scoring import TABLE_HEAD, Score, drive
from services.cli.console import warn
from services.files.readings import twin_readings
from services.settings import gate_settings, load_settings
from services.twins import load_twin
from twin.times import to_ms


def score_file(settings: Path, truth: Path, file: Path) -> Score:
    twin = load_twin(file.stem, gate_settings(load_settings(settings), file.stem))
    readings = twin_readings(twin, [file], warn)
    estimates = drive(twin, readings).estimates
    with truth.open(newline="") as lines:
        rows = [row for row in csv.DictReader(lines) if row["gate"] == twin.gate]
    true_cm = np.interp(
        [to_ms(estimate.time) for estimate in estimates],
        [to_ms(datetime.fromisoformat(row["time"])) for row in rows],
        [float(row["gap_cm"]) for row in rows],
    )
    return Score.of(estimates, true_cm)


def main(settings: Path, truth: Path, *files: Path) -> None:
    print(TABLE_HEAD)
    for file in files:
        print(score_file(settings, truth, file).table_row(file.stem), flush=True)


if __name__ == "__main__":
    with threadpool_limits(1):
        main(*map(Path, sys.argv[1:]))
