"""Follows docs/connect-your-gate.md to the letter."""

import json
import re
import shlex
import subprocess
import sys
import time
from pathlib import Path

import httpx

GUIDE = Path(__file__).parents[1] / "docs" / "connect-your-gate.md"


def edit(path, diff):
    settings = path.read_text()
    for old, new in re.findall(r"^-(.*)\n\+(.*)$", diff, re.MULTILINE):
        assert old in settings
        settings = settings.replace(old, new)
    path.write_text(settings)


def served_estimate(arguments, folder):
    command = [sys.executable, "-m", "services.cli.main", *arguments, "--port", "0"]
    log = folder / "serve.log"
    with log.open("w") as out, subprocess.Popen(command, cwd=folder, stdout=out, stderr=out) as run:
        try:
            for _ in range(600):
                assert run.poll() is None, log.read_text()
                if address := re.search(r"http://127\.0\.0\.1:\d+", log.read_text()):
                    (gate,) = httpx.get(f"{address[0]}/api/gates", timeout=60).json()
                    if gate["estimate"]:
                        return gate["estimate"]
                time.sleep(0.2)
        finally:
            run.terminate()
    raise AssertionError(log.read_text())


def test_the_guide_leads_to_the_true_gap(gatetwin, tmp_path):
    estimates = []
    for kind, block in re.findall(r"```(\w+)\n(.*?)```", GUIDE.read_text(), re.DOTALL):
        if kind == "diff":
            edit(tmp_path / "gatetwin.toml", block)
            continue
        for program, *arguments in map(shlex.split, block.splitlines()):
            assert program == "gatetwin"
            if arguments[0] == "serve":
                estimates.append(served_estimate(arguments, tmp_path))
            elif (done := gatetwin(*arguments, cwd=tmp_path)) and "--json" in arguments:
                estimates.append(json.loads(done.stdout.splitlines()[-1]))
    assert len(estimates) == 2
    for estimate in estimates:
        assert abs(estimate["gap_cm"]["mean"] - 200) < 7.5
        assert "model_mismatch" not in estimate["alerts"]
    assert (tmp_path / "lower.png").exists()
