import json
import re
import subprocess
import sys
from pathlib import Path

import pytest

from schemas import limits
from tests.limits.capped import CASES

ROOT = Path(__file__).parents[2]
UNITS = {"": 1, "KiB": 2**10, "MiB": 2**20, "GiB": 2**30}


def test_the_docs_state_every_limit_as_it_is():
    page = (ROOT / "docs" / "limits.md").read_text(encoding="utf-8")
    rows = re.findall(r"^\|[^|]+\| ([\d,]+) ?([KMG]iB)?[^|]*\| `([A-Z_]+)` \|", page, re.MULTILINE)
    stated = {name: int(number.replace(",", "")) * UNITS[unit] for number, unit, name in rows}
    names = {name for name in vars(limits) if name.isupper()} - {"KIB", "MIB"}
    assert stated == {name: getattr(limits, name) for name in names}


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux caps a process's memory")
def test_beyond_a_limit_comes_a_refusal_and_within_it_a_result_under_caps():
    command = [sys.executable, "-m", "tests.limits.capped", "--json"]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stderr
    found = json.loads(done.stdout)
    assert len(found) == sum(len(readers) for _, _, readers, _ in CASES)
    assert [one for one in found if not one["right"] or len(one["said"]) > 500] == []
