"""Elements and unit load cases against closed forms."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from twin.structure.design import LeafDesign
from twin.structure.elements import CORNERS, bars, rectangles
from twin.structure.loading import case_weights

MODULUS_PA, POISSON, THICKNESS_M = 200e9, 0.3, 0.02
SIDES = st.tuples(st.floats(0.1, 2), st.floats(0.1, 2))
DESIGN = LeafDesign()


def rectangle(sides_m):
    """Stiffness, swelling forces, and the corners' x and y about the centre."""
    stiffness, swelling = rectangles(np.array([sides_m]), THICKNESS_M, MODULUS_PA, POISSON)
    return stiffness[0], swelling[0], *(CORNERS * sides_m / 2).T


def dofs(along_x, along_y):
    return np.column_stack([along_x, along_y]).ravel()


@given(SIDES)
def test_only_the_three_rigid_movements_cost_no_energy(sides_m):
    stiffness, _, x, y = rectangle(sides_m)
    scaled = stiffness / (MODULUS_PA * THICKNESS_M)
    for rigid in (dofs(1 + 0 * x, 0 * y), dofs(0 * x, 1 + 0 * y), dofs(-y, x)):
        np.testing.assert_allclose(scaled @ rigid, 0, atol=1e-12)
    assert (np.linalg.eigvalsh(scaled) > 1e-9).sum() == 5


@given(SIDES)
def test_uniform_tension_and_shear_follow_hookes_law(sides_m):
    stiffness, _, x, y = rectangle(sides_m)
    faces_x, faces_y = (CORNERS * sides_m[::-1] * THICKNESS_M / 2).T
    tension = stiffness @ dofs(x, -POISSON * y) / MODULUS_PA
    np.testing.assert_allclose(tension, dofs(faces_x, 0 * y), atol=1e-12)
    shear = stiffness @ dofs(y, 0 * x) * 2 * (1 + POISSON) / MODULUS_PA
    np.testing.assert_allclose(shear, dofs(faces_y, faces_x), atol=1e-12)


@given(SIDES)
def test_pure_bending_has_the_energy_of_a_beam_at_any_slenderness(sides_m):
    stiffness, _, x, y = rectangle(sides_m)
    unit_curvature = dofs(x * y, 0 * y)
    inertia_m4 = THICKNESS_M * sides_m[1] ** 3 / 12
    assert unit_curvature @ stiffness @ unit_curvature == pytest.approx(
        MODULUS_PA * inertia_m4 * sides_m[0]
    )


def test_a_cantilever_one_element_deep_deflects_as_timoshenko_says():
    count, length_m, depth_m, force_n = 40, 10.0, 1.0, 1e4
    element = rectangle((length_m / count, depth_m))[0]
    stiffness = np.zeros((4 * count + 4,) * 2)
    for first in range(0, 2 * count, 2):
        own = (2 * (first + np.array([0, 2, 3, 1]))[:, None] + [0, 1]).ravel()
        stiffness[np.ix_(own, own)] += element
    forces_n = np.zeros(4 * count)
    forces_n[[-3, -1]] = force_n / 2
    tip_m = np.linalg.solve(stiffness[4:, 4:], forces_n)[-1]

    bending_m = force_n * length_m**3 / (3 * MODULUS_PA * THICKNESS_M * depth_m**3 / 12)
    shear_m = 1.2 * force_n * length_m * 2 * (1 + POISSON) / (MODULUS_PA * THICKNESS_M * depth_m)
    assert tip_m == pytest.approx(bending_m + shear_m, rel=0.003)


@given(SIDES)
def test_a_free_plate_takes_a_linear_warming_without_stress(sides_m):
    stiffness, swelling, x, y = rectangle(sides_m)
    # The free shape under a strain of 1 + y in both directions.
    shape = dofs(x + x * y, y + (y**2 - x**2) / 2)
    np.testing.assert_allclose(stiffness @ shape, swelling @ (1 + y), atol=1e-9 * MODULUS_PA)


def test_a_bar_stretches_and_swells_as_it_should():
    (stiffness,), (swelling,) = bars(np.array([2.5]), 0.01, MODULUS_PA)
    np.testing.assert_allclose(stiffness @ [0, 1e-3], [-8e5, 8e5])
    np.testing.assert_allclose(stiffness @ [0, 2.5 * 2e-4], swelling @ [1e-4, 3e-4])


@given(st.floats(0, 19), st.floats(0, 19))
def test_the_girders_take_the_waters_whole_force_and_moment(upstream_m, downstream_m):
    loads = np.array([[upstream_m, downstream_m, 15, 15]])
    line_loads, *warmings = case_weights(DESIGN, loads).reshape(3, -1)
    force, moment = (upstream_m**n - downstream_m**n for n in (2, 3))
    assert line_loads.sum() == pytest.approx(9810 * force / 2, abs=1e-6)
    assert line_loads @ DESIGN.girder_heights_m == pytest.approx(9810 * moment / 6, abs=1e-6)
    assert not np.any(warmings)


def test_wet_steel_has_the_waters_temperature_and_dry_steel_the_airs():
    _, skin_c, frame_c = 15 + case_weights(DESIGN, np.array([[14, 4, 30, 10.0]])).reshape(3, -1)
    heights_m = np.array(DESIGN.girder_heights_m)
    for steel_c, level_m in ((skin_c, 14), (frame_c, 4)):
        np.testing.assert_allclose(steel_c[heights_m < level_m - 2.5], 10)
        np.testing.assert_allclose(steel_c[heights_m > level_m + 2.5], 30)
