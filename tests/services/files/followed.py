"""Logger files whose rows are numbered, and a follower that tells which rows it gave."""

import os
from datetime import UTC, datetime, timedelta

import numpy as np

from schemas.settings import GateSettings
from services.files.follow import Follower

HEADER = b"time,upstream_m,downstream_m,air_c,water_c,row,S02\n"
START = datetime(2024, 3, 1, tzinfo=UTC)


def line(row, time=None):
    time = time or START + timedelta(seconds=15 * row)
    return f"{time:%Y-%m-%dT%H:%M:%SZ},14.0,4.2,11.5,7.9,{row}.5,{row % 7}.25\n".encode()


def lines(rows):
    return b"".join(map(line, rows))


def write(path, rows):
    path.write_bytes(HEADER + lines(rows))


def append(path, content):
    with path.open("ab") as file:
        file.write(content)


def age(path, seconds):
    """Some file systems give files that are written together the same time."""
    modified_ns = path.stat().st_mtime_ns - seconds * 10**9
    os.utime(path, ns=(modified_ns, modified_ns))


class Watch:
    def __init__(self, *patterns, settings=None, **options):
        self.patterns, self.options = patterns, options
        self.settings = settings or GateSettings()
        self.position, self.warnings = None, []
        self.restart()

    def restart(self):
        self.follower = Follower(
            self.patterns,
            self.settings,
            ("row", "S02"),
            self.position,
            load_ranges=None,
            warn=self.warnings.append,
            **self.options,
        )

    def poll(self):
        batch = self.follower.poll()
        if batch is None:
            return []
        assert len(batch.readings)
        self.position, self.readings = batch.position, batch.readings
        return batch.readings.strain_ue[:, 0].astype(np.int64).tolist()

    def drain(self, *, restarting=False):
        rows = []
        while more := self.poll():
            rows += more
            if restarting:
                self.restart()
        return rows


def span(*limits):
    return list(range(*limits))
