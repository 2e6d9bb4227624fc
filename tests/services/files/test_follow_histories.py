"""Any history of writes, rotations, polls and restarts gives each row once, in order."""

import gzip
import shutil
import tempfile
from pathlib import Path

from hypothesis import given
from hypothesis import strategies as st

from tests.services.files.followed import HEADER, Watch, append, lines

STEPS = st.one_of(
    st.tuples(st.just("write"), st.integers(1, 3_000)),
    st.tuples(st.sampled_from(["poll", "restart", "rename", "copy", "pack"]), st.just(0)),
)


class Logger:
    """Writes any number of bytes at a time, and rotates between lines."""

    def __init__(self, path):
        self.path, self.rows, self.rotations, self.unwritten = path, 0, 0, HEADER
        path.touch()

    def write(self, size):
        while len(self.unwritten) < size:
            self.unwritten, self.rows = self.unwritten + lines([self.rows]), self.rows + 1
        append(self.path, self.unwritten[:size])
        self.unwritten = self.unwritten[size:]

    def flush(self):
        self.write(len(self.unwritten))

    def rotate(self, how):
        self.flush()
        self.rotations += 1
        old = self.path.with_name(f"gate.csv.{self.rotations}")
        if how == "rename":
            self.path.rename(old)
        elif how == "copy":
            shutil.copyfile(self.path, old)
        else:
            Path(f"{old}.gz").write_bytes(gzip.compress(self.path.read_bytes()))
            self.path.unlink()
        self.path.write_bytes(b"")
        self.unwritten = HEADER


@given(st.lists(STEPS, min_size=8, max_size=30), st.sampled_from(["gate.csv", "gate.csv*"]))
def test_no_history_loses_or_repeats_a_row(steps, pattern):
    with tempfile.TemporaryDirectory() as folder:
        logger = Logger(Path(folder) / "gate.csv")
        watch = Watch(Path(folder) / pattern, piece_bytes=2_000)
        logger.write(200)
        rows = watch.poll()
        for step, size in steps:
            if step == "write":
                logger.write(size)
            elif step == "poll":
                rows += watch.poll()
            elif step == "restart":
                watch.restart()
            else:
                logger.rotate(step)
        logger.flush()
        assert rows + watch.drain() == list(range(logger.rows))
