"""Logger files of another finite-element model, from their text to the gap."""

import numpy as np
import pytest

from benchmarks.lives import score_file


@pytest.fixture
def scored(shared_data, shared_gate):
    def score(file):
        return score_file(shared_gate[0] / "gatetwin.toml", shared_data / "gate/truth.csv", file)

    return score


@pytest.mark.parametrize(("name", "every"), [("field-1", 1), ("field-2", 1), ("field-2", 6)])
def test_failing_gauges_leave_the_gap_accurate(scored, shared_data, tmp_path, name, every):
    lines = (shared_data / f"gate/{name}.dat").read_bytes().splitlines(keepends=True)
    (tmp_path / f"{name}.dat").write_bytes(b"".join(lines[:4] + lines[4::every]))
    score = scored(tmp_path / f"{name}.dat")
    assert len(score.true_cm) == (len(lines) - 4) / 60
    assert score.rmse_cm <= 7.5
    assert score.covered.mean() >= 0.8
    assert np.median(score.width_cm) <= 25
    assert score.mismatch.mean() <= 0.02


def test_a_closing_gap_is_covered_or_raises_model_mismatch(scored, shared_data):
    assert scored(shared_data / "gate/closing-gap.dat").warned_when_long.mean() >= 0.8
