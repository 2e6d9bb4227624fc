import json

import numpy as np
import pytest

from benchmarks.modes import Case, simulate
from schemas.errors import InputError
from services.studies.modes.job import Options, study_modes
from services.studies.modes.plot import draw
from services.studies.modes.summary import print_study


def study(path, options):
    return study_modes(path, options, print, lambda share: None)


def test_the_command_reports_frequency_damping_and_shape(gatetwin, tmp_path):
    samples, true_hz, shapes = simulate(Case(duration_s=60), np.random.default_rng(0))
    np.savetxt(tmp_path / "frame.csv", samples, delimiter=",")
    done = gatetwin(
        *["study", "modes", tmp_path / "frame.csv", "--rate", 256, "--max-hz", 40],
        *["--json", "--plot", tmp_path / "modes.png"],
    )
    modes = json.loads(done.stdout)["modes"]
    assert [mode["frequency_hz"] for mode in modes] == pytest.approx(true_hz[:3], rel=0.005)
    assert [mode["damping"] for mode in modes] == pytest.approx([0.01] * 3, rel=0.4)
    assert modes[0]["shape"] == pytest.approx(shapes[0], abs=0.02)
    assert (tmp_path / "modes.png").read_bytes().startswith(b"\x89PNG")


def test_the_table_has_a_row_for_each_mode(tmp_path, capsys):
    angle = 2 * np.pi * 13 * np.arange(4000) / 200
    np.save(tmp_path / "a.npy", np.outer(np.exp(-0.004 * angle) * np.sin(angle), [1, -2]))
    print_study(study(tmp_path / "a.npy", Options(200))[0])
    rows = [line.split() for line in capsys.readouterr().out.splitlines()]
    assert ["1", "13.000", "0.40%", "100%", "-0.50", "1.00"] in rows


def test_noise_gives_no_modes_a_warning_and_still_a_diagram(tmp_path, capsys):
    np.save(tmp_path / "a.npy", np.random.default_rng(0).standard_normal(2000))
    result, diagram = study(tmp_path / "a.npy", Options(100))
    print_study(result)
    draw(result, diagram, tmp_path / "a.svg")
    assert "no mode stands out" in result.warnings[0]
    assert "No modes." in capsys.readouterr().out
    assert "<svg" in (tmp_path / "a.svg").read_text()
    with pytest.raises(InputError, match="shows only"):
        study(tmp_path / "a.npy", Options(100, min_hz=60))


def test_a_range_between_two_lines_of_the_spectrum_can_be_drawn(tmp_path):
    np.save(tmp_path / "a.npy", np.random.default_rng(0).standard_normal(200))
    draw(*study(tmp_path / "a.npy", Options(100, 19.1, 19.4)), tmp_path / "a.svg")
    assert "19.2" in (tmp_path / "a.svg").read_text()


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ((0,), "--rate 0"),
        ((np.nan,), "--rate nan"),
        ((9, None, -1), "--max-hz"),
        ((9, 3, 2), "--min-hz"),
    ],
)
def test_an_option_out_of_range_is_refused(values, message):
    with pytest.raises(InputError, match=message):
        Options(*values)


def test_the_simulated_lysefjord_bridge(shared_data):
    path = shared_data / "vibration" / "lysefjord_SIMULATED_15hz.npy"
    model_hz = np.array([0.20464, 0.31895, 0.43910, 0.58518, 0.86432, 1.19436])
    recorded, _ = study(path, Options(15))
    integrated_hz = 15 / np.pi * np.arctan(np.pi * model_hz / 15)
    assert [mode.frequency_hz for mode in recorded.modes] == pytest.approx(integrated_hz, rel=0.003)
    assert "add --newmark" in recorded.warnings[0]
    corrected, _ = study(path, Options(15, newmark=True))
    assert [mode.frequency_hz for mode in corrected.modes] == pytest.approx(model_hz, rel=0.003)
