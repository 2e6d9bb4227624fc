"""The reference values come from a model of the same bridge that was built apart."""

import numpy as np
import pytest
from scipy.sparse.linalg import eigsh, spsolve

from twin.studies.bridge.deterioration import (
    GROWTH,
    CapacityCurve,
    failure_probability,
)
from twin.studies.bridge.model import equations


@pytest.mark.parametrize(
    ("damage", "expected_hz"),
    [
        (0, [7.547, 9.264, 19.659, 23.760, 35.856, 41.014]),
        (1, [7.334, 8.215, 17.312, 23.587, 34.872, 40.974]),
        (9, [4.570, 7.714, 15.168, 23.503, 34.167, 40.951]),
    ],
)
def test_frequencies_under_scour(chains, damage, expected_hz):
    found_hz, _ = chains["scour"].monitoring.bridge.modes(np.array([damage]), 6)
    assert found_hz == pytest.approx(expected_hz, rel=1e-3)


@pytest.mark.parametrize(
    ("kind", "damages", "expected"),
    [
        ("scour", [[1], [3], [9], [20], [50]], [0.939, 0.843, 0.673, 0.535, 0.413]),
        ("corrosion", [[1, 1], [3, 3], [9, 9]], [0.964, 0.912, 0.826]),
    ],
)
def test_capacities(chains, kind, damages, expected):
    assert chains[kind].capacity(np.log(damages)) == pytest.approx(expected, abs=6e-4)


@pytest.mark.parametrize(("kind", "damage"), [("scour", [37.0]), ("corrosion", [0.7, 14.0])])
def test_projection_and_splines_agree_with_the_whole_model(chains, kind, damage):
    full, damage = equations(kind), np.array(damage)
    lost = sum(d / (1 + d) * part for d, part in zip(damage, full.parts, strict=True))
    eigenvalues = eigsh(full.stiffness - lost, 6, full.mass, sigma=0, return_eigenvectors=False)
    sound, worn = (full.stress @ spsolve(full.stiffness - k * lost, full.load) for k in (0, 1))

    chain = chains[kind]
    tabulated = chain.growth.grid.splines(chain.monitoring.frequencies_hz.T).all_at(np.log(damage))
    assert (2 * np.pi * tabulated) ** 2 == pytest.approx(np.sort(eigenvalues), rel=1e-5)
    assert chain.capacity(np.log(damage)) == pytest.approx(min(sound / worn), rel=1e-4)


def test_a_uniform_stretch_has_the_energy_and_stress_of_plane_stress():
    full = equations("scour")
    moved = np.zeros((201, 7, 2))
    moved[..., 0] = 1e-3 * np.linspace(0, 25, 201)[:, None]
    moved, stress_pa = moved.ravel(), 1e-3 * 30e9 / (1 - 0.2**2)
    springs = 1e8 * (0.012**2 + 0.025**2)
    assert moved @ full.stiffness @ moved == pytest.approx(1e-3 * stress_pa * 1.5 + springs)
    assert full.stress @ moved == pytest.approx([stress_pa])
    assert full.mass.sum() == pytest.approx(2 * 2_000 * 1.5)


def test_the_sound_bridge_fails_once_in_a_million_years():
    assert failure_probability(np.array(1.0)) == pytest.approx(1.004e-6, rel=1e-3)


def test_scores_stand_for_a_growth_law():
    growth = GROWTH["corrosion"]
    scores = growth.scores(np.array([0.65, 0.42]), np.array([0.55, 0.48]))
    damage = np.exp(growth.log_damage(scores))
    assert damage[24] == pytest.approx([0.65 * 25**0.55, 0.42 * 25**0.48])


def test_a_given_curve_is_read_at_the_worse_place_and_held_beyond_its_end():
    curve = CapacityCurve(np.array([0.0, 10.0]), np.array([1.0, 0.5]))
    assert curve(np.log([[2, 4], [30, 1]])) == pytest.approx([0.8, 0.5])
