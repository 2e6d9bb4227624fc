"""The stand-in for the filter, against the full covariance."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import multivariate_normal

from schemas.settings import GateSettings
from services.surrogates import load_surrogate
from twin.structure.reference import reference_leaf
from twin.studies.value.sensing import Sensing, usual_lockage

GAUGES = np.array([0, 2, 9, 14])


@pytest.fixture(scope="module")
def sensing():
    return Sensing.of(load_surrogate(None), GateSettings(), 0.1)


def covariance(sensing, cell):
    strain_ue = sensing.strain_ue[cell, GAUGES]
    own = 25 + (0.03 * strain_ue) ** 2 + sensing.model_error_ue[cell, GAUGES] ** 2
    return np.diag(own) + (0.045**2 + sensing.level_error**2) * np.outer(strain_ue, strain_ue)


def test_gauges_with_offsets_see_the_leaf_loaded_less_at_rest(sensing):
    loaded, rest = loads = usual_lockage(load_surrogate(None), zeroed=False)
    assert (loaded[0] - loaded[1], rest[0] - rest[1]) == pytest.approx((9.2, 0), abs=0.2)
    strain_ue = reference_leaf().strain_ue(sensing.gaps_cm[100], loads)
    assert sensing.strain_ue[100] == pytest.approx(strain_ue[0] - strain_ue[1], abs=1)


def test_the_estimate_is_the_posterior_mean_under_the_full_covariance(sensing):
    gaps_cm = np.array([5.0, 90, 210, 375])
    read_ue = sensing.read(gaps_cm, np.arange(4), GAUGES, np.random.default_rng(0))
    strain_ue = sensing.strain_ue[:, GAUGES]
    within_cell = np.gradient(strain_ue, axis=0) ** 2 / 12
    density = np.array(
        [
            multivariate_normal(mean, covariance(sensing, n) + np.diag(within_cell[n])).pdf(read_ue)
            for n, mean in enumerate(strain_ue)
        ]
    )
    slow_cm = sensing.gaps_cm @ density / density.sum(axis=0)
    assert sensing.estimate(read_ue, GAUGES) == pytest.approx(slow_cm, abs=0.01)


def test_readings_scatter_as_the_estimate_assumes_and_a_life_keeps_its_errors(sensing):
    rng, gaps_cm = np.random.default_rng(0), np.full(20_000, sensing.gaps_cm[120])
    read_ue = sensing.read(gaps_cm, np.arange(len(gaps_cm)), GAUGES, rng)
    white = np.linalg.solve(np.linalg.cholesky(covariance(sensing, 120)), read_ue.T)
    assert np.cov(white) == pytest.approx(np.eye(4), abs=0.04)
    one_life_ue = replace(sensing, level_error=0.0).read(
        gaps_cm, np.zeros(20_000, int), GAUGES, rng
    )
    assert one_life_ue.std(axis=0) == pytest.approx(5, rel=0.03)


def test_a_failed_gauge_is_not_heeded(sensing):
    read_ue = sensing.strain_ue[[60, 150]][:, GAUGES]
    sound_cm = [
        sensing.estimate(read_ue[[row]][:, kept], GAUGES[kept])[0]
        for row, kept in enumerate([[0, 2, 3], [0, 1, 2]])
    ]
    read_ue[0, 1] = read_ue[1, 3] = 9_999
    estimates_cm = sensing.estimate_without(read_ue, GAUGES, np.array([1, 3]))
    assert estimates_cm == pytest.approx(sound_cm)
