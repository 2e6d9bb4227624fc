"""A small clean record, and the means to read any file as a gate would."""

from datetime import UTC, datetime, timedelta

import numpy as np

from schemas.settings import GateSettings
from services.files.readings import read_readings
from twin.readings import Readings

GAUGES = ("S1", "S2", "S3")
NAMES = ["time", "upstream_m", "downstream_m", "air_c", "water_c", *GAUGES]
RANGES = np.array([[2.5, 15.5], [2.5, 6.5], [-10.0, 40.0], [0.0, 30.0]])

START = datetime(2024, 1, 31, 23, 50, tzinfo=UTC)
MOMENTS = [START + timedelta(seconds=30 * row) for row in range(40)]
_random = np.random.default_rng(1)
VALUES = np.column_stack(
    [
        np.linspace(4.3, 14.2, 40),
        [4.25] * 40,
        [11.5] * 40,
        [7.75] * 40,
        _random.normal(0, 900, (40, 3)),
    ]
).round(2)


def ms(moments):
    return [round(moment.timestamp() * 1000) for moment in moments]


def rows(spell="%Y-%m-%d %H:%M:%S", moments=MOMENTS, values=VALUES):
    stamps = [spell(at) if callable(spell) else at.strftime(spell) for at in moments]
    return [[stamp, *(f"{v:.2f}" for v in row)] for stamp, row in zip(stamps, values, strict=False)]


def text(table=None, names=NAMES, separator=","):
    return "".join(separator.join(row) + "\n" for row in [names, *(table or rows())])


def toa5(table=None, names=NAMES, units=("TS", "m", "m", "Deg C", "°C", *["microstrain"] * 3)):
    top = [["TOA5", "Lock", "CR6", "1", "OS", "CPU:gate.CR6", "1", "Gate"], names, units]
    top.append(["", *["Smp"] * (len(names) - 1)])
    lines = [",".join(f'"{cell}"' for cell in row) for row in top]
    lines += [",".join([f'"{row[0]}"', *row[1:]]) for row in table or rows()]
    return "\r\n".join(lines) + "\r\n"


class Logger:
    """Writes files into a folder, reads them, and keeps the warnings."""

    def __init__(self, folder):
        self.folder, self.warnings = folder, []

    def write(self, *contents):
        paths = [self.folder / f"{index}.dat" for index in range(len(contents))]
        for path, content in zip(paths, contents, strict=True):
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return paths

    def read(self, *contents, **settings):
        self.warnings.clear()
        batches = read_readings(
            self.write(*contents),
            GateSettings(**settings),
            GAUGES,
            load_ranges=RANGES,
            warn=self.warnings.append,
        )
        return Readings.concatenate(list(batches))


def assert_holds(readings, moments=MOMENTS, values=VALUES):
    assert readings.time_ms.tolist() == ms(moments)
    np.testing.assert_allclose(np.hstack([readings.loads, readings.strain_ue]), values, atol=1e-9)
