import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import fcntl
import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")

SHARED_DATA = Path(__file__).parents[2] / "shared" / "data"


@pytest.fixture(scope="session")
def shared_data():
    """Outside test data, kept beside the checkout because of its licences."""
    if not SHARED_DATA.is_dir():
        pytest.skip("no shared/data folder beside the checkout")
    return SHARED_DATA


@pytest.fixture(scope="session")
def gatetwin():
    """Runs the command as a user would, and checks its exit status."""

    def run(*arguments, status=0, cwd=None, timeout=300):
        command = [sys.executable, "-m", "services.cli.main", *map(str, arguments)]
        done = subprocess.run(command, capture_output=True, text=True, cwd=cwd, timeout=timeout)
        assert done.returncode == status, done.stderr
        assert "Traceback" not in done.stderr
        return done

    return run


@pytest.fixture(scope="session")
def shared_gate(shared_data, gatetwin, tmp_path_factory, worker_id):
    """A folder with the shared gate's settings and surrogate, and the report of its training."""
    base = tmp_path_factory.getbasetemp()
    folder, data = (base if worker_id == "master" else base.parent) / "gate", shared_data / "gate"
    folder.mkdir(exist_ok=True)
    with (folder / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not (folder / "report.json").exists():
            shutil.copyfile(data / "gatetwin.toml", folder / "gatetwin.toml")
            options = "-o", folder / "gate.npz", "--check", data / "runs-check.csv", "--json"
            done = gatetwin("surrogate", "train", data / "runs.csv", *options)
            (folder / "report.json").write_text(done.stdout)
    return folder, json.loads((folder / "report.json").read_text())
