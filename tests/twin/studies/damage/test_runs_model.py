"""Kriging with further inputs."""

import numpy as np
import pytest
from scipy.optimize import approx_fprime

from schemas.errors import InputError
from twin.studies.damage.example import draw_loading
from twin.studies.damage.runs import RunsModel, first_settings, misfit
from twin.surrogate.runs import Runs


def table(count, inputs):
    rng = np.random.default_rng(0)
    loads, values = draw_loading(count, True, rng).loaded, rng.random((count, 1 + inputs))
    strain_ue = (loads[:, :1] - loads[:, 1:2]) * np.sin(values @ rng.normal(size=(1 + inputs, 3)))
    return Runs(400 * values[:, 0], loads, strain_ue, ("a", "b", "c")), values[:, 1:]


def test_the_gradient_equals_finite_differences():
    rng = np.random.default_rng(1)
    points, scores = rng.random((15, 7)), rng.normal(size=(15, 3))
    settings = first_settings(2) + rng.normal(0, 0.3, len(first_settings(2)))
    expected = approx_fprime(settings, lambda at: misfit(at, points, scores)[0], 1e-6)
    np.testing.assert_allclose(misfit(settings, points, scores)[1], expected, atol=1e-4)


def test_only_the_gaps_depth_counts_as_a_depth():
    runs, inputs = table(70, 2)
    model = RunsModel(runs, ("pit_depth_mm", "Gap depth (in)"), inputs, lambda share: None)
    assert model.depth.name == "Gap depth (in)"


@pytest.mark.parametrize(
    ("count", "names", "told"),
    [
        (25, ("x", "y"), "25 distinct runs"),
        (80, ("noise_ue",), "Rename the column"),
        (200, tuple("abcdefghijklm"), "13 further inputs"),
    ],
)
def test_an_unusable_table_is_refused(count, names, told):
    runs, inputs = table(count, len(names))
    with pytest.raises(InputError, match=told):
        RunsModel(runs, names, inputs, lambda share: None)
