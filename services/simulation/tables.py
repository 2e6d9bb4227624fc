"""Readings, runs and true gaps as text."""

import io
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
from pyarrow import csv

from schemas.messages import LOAD_NAMES
from schemas.settings.gate import Column
from services.text import as_cell
from twin.arrays import Floats, Ints
from twin.readings import Readings
from twin.simulation.gate import SimulatedGate
from twin.surrogate.runs import Runs
from twin.times import SECOND_MS

TRUTH_HEADER = b"gate,time,gap_cm\n"
RUNS_DECIMALS = 4
_FOOT_M = 0.3048
_SILL_ELEVATION_FT = 412.0


class CsvLayout:
    """The twin's own names and units, which need no mapping."""

    suffix = ".csv"

    def __init__(self, gate: SimulatedGate) -> None:
        self._gate = gate

    def columns(self) -> dict[str, str | Column]:
        return {}

    def header(self) -> bytes:
        return _header(["time", *LOAD_NAMES, *self._gate.gauges])

    def rows(self, readings: Readings, first_row: int) -> bytes:
        times = np.char.add(_iso(readings.time_ms), "Z")
        return _lines([times], np.hstack([readings.loads, readings.strain_ue])).replace(b"nan", b"")


class Toa5Layout(CsvLayout):
    """As a Campbell Scientific logger in the United States writes: elevations in feet, and °F."""

    suffix = ".dat"

    def columns(self) -> dict[str, str | Column]:
        levels = (
            ("Chamber", "Tailwater") if self._gate.site.side == "lower" else ("Pool", "Chamber")
        )
        loads = [Column(column=name, unit="ft", zero=_SILL_ELEVATION_FT) for name in levels]
        loads += [Column(column=name, unit="degF") for name in ("AirT", "WaterT")]
        strains = {name: f"Strain({n})" for n, name in enumerate(self._gate.gauges, start=1)}
        return {**dict(zip(LOAD_NAMES, loads, strict=True)), **strains}

    def header(self) -> bytes:
        names = [each if isinstance(each, str) else each.column for each in self.columns().values()]
        lines = [
            [
                "TOA5",
                as_cell(self._gate.name),
                "Simulated",
                "0",
                "gatetwin",
                "simulate",
                "0",
                "Gate",
            ],
            ["TIMESTAMP", "RECORD", *names],
            ["TS", "RN", "ft", "ft", "Deg F", "Deg F", *["microstrain"] * len(self._gate.gauges)],
            ["", "", *["Smp"] * len(names)],
        ]
        quoted = [_header([f'"{word}"' for word in line]) for line in lines]
        return b"".join(quoted).replace(b"\n", b"\r\n")

    def rows(self, readings: Readings, first_row: int) -> bytes:
        levels_ft = readings.loads[:, :2] / _FOOT_M + _SILL_ELEVATION_FT
        temperatures_f = readings.loads[:, 2:] * 1.8 + 32
        values = np.hstack([levels_ft, temperatures_f, readings.strain_ue]).round(3)
        times = np.char.replace(_iso(readings.time_ms), "T", " ")
        text = _lines([times, first_row + np.arange(len(readings))], values, quoting="needed")
        return text.replace(b"nan", b'"NAN"').replace(b"\n", b"\r\n")


def truth_rows(gate: SimulatedGate, start_ms: int, end_ms: int) -> bytes:
    """The true gap at the middle of each lockage."""
    time_ms = gate.lockages_ms(start_ms, end_ms)
    labels = [np.full(len(time_ms), as_cell(gate.name)), np.char.add(_iso(time_ms), "Z")]
    return _lines(labels, gate.gap_cm(time_ms).round(3)[:, None])


def runs_table(runs: Runs) -> bytes:
    values = np.column_stack([runs.gap_cm, runs.loads, runs.strain_ue]).round(RUNS_DECIMALS)
    return _header(["gap_cm", *LOAD_NAMES, *runs.gauges]) + _lines([], values)


def _header(names: Sequence[str]) -> bytes:
    return (",".join(names) + "\n").encode()


def _iso(time_ms: Ints) -> np.ndarray:
    unit = "ms" if (time_ms % SECOND_MS).any() else "s"
    return np.datetime_as_string(time_ms.astype("datetime64[ms]").astype(f"datetime64[{unit}]"))


def _lines(labels: list[np.ndarray], values: Floats, quoting: str = "none") -> bytes:
    # Adding zero turns -0 into 0.
    columns = [pa.array(column) for column in (*labels, *(values + 0.0).T)]
    table = pa.table(columns, names=[str(number) for number in range(len(columns))])
    text = io.BytesIO()
    csv.write_csv(table, text, csv.WriteOptions(include_header=False, quoting_style=quoting))
    return text.getvalue()
