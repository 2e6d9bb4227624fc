import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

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
