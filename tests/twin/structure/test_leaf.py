"""The whole leaf against statics, beam theory and direct solutions."""

import math

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import spsolve

from twin.structure.assembly import assemble
from twin.structure.design import Gauge, LeafDesign, X, Y, Z, standard_gauges
from twin.structure.leaf import Leaf
from twin.structure.loading import case_weights
from twin.structure.mesh import lengths_below
from twin.structure.reference import LONGEST_GAP_CM, reference_leaf, reference_runs

DESIGN = LeafDesign()
FULL_HEAD = np.array([14.0, 4.5, 15.0, 15.0])
SUMMER = np.array([13.2, 5.1, 33.0, 21.0])
SMALL = LeafDesign(width_m=9.0, girder_heights_m=(0, 1.5, 3, 4.5, 6), miter_slope=0.4)
SMALL_LOADS = np.array([5.8, 1.0, 28.0, 12.0])


def water(design, loads):
    """The resultant of the pressure on both faces, and its height."""
    up, down = loads[:2]
    force_n = 9810 * design.width_m * (up**2 - down**2) / 2
    return force_n, (up**3 - down**3) / (3 * (up**2 - down**2))


def total_n(*bearings):
    return sum(bearing.force_n.sum(axis=0) for bearing in bearings)


@pytest.mark.parametrize("gap_cm", [0, 137.3, LONGEST_GAP_CM])
@pytest.mark.parametrize("design", [DESIGN, SMALL], ids=["reference", "small"])
def test_both_ends_carry_the_thrust_of_a_three_hinged_arch(design, gap_cm):
    leaf, loads = (reference_leaf(), SUMMER) if design is DESIGN else (Leaf(SMALL), SMALL_LOADS)
    thrust_n = water(design, loads)[0] / (2 * math.sin(math.atan(design.miter_slope)))
    held = leaf.reactions(gap_cm, loads)
    assert np.linalg.norm(total_n(held.miter)) == pytest.approx(thrust_n, rel=1e-6)
    assert np.linalg.norm(total_n(held.quoin, held.pintle)) == pytest.approx(thrust_n, rel=1e-6)


@pytest.mark.parametrize(("gap_cm", "depth_mm"), [(0, math.inf), (250, math.inf), (400, 0.635)])
def test_forces_and_moments_are_in_equilibrium(gap_cm, depth_mm):
    held = reference_leaf().reactions(gap_cm, SUMMER, depth_mm)
    bearings = held.quoin, held.miter, held.pintle
    force_n, height_m = water(DESIGN, SUMMER)
    moment_n_m = np.cross([DESIGN.width_m / 2, 0, height_m], [0, force_n, 0])
    moment_n_m += sum(np.cross(one.position_m, one.force_n).sum(axis=0) for one in bearings)
    np.testing.assert_allclose(total_n(*bearings) / force_n, [0, -1, 0], atol=1e-6)
    np.testing.assert_allclose(moment_n_m / (force_n * DESIGN.width_m), 0, atol=1e-6)


def test_a_growing_gap_bears_nothing_and_sends_load_into_the_pintle():
    pintle_n = []
    for gap_cm in range(0, 461, 20):
        held = reference_leaf().reactions(gap_cm, FULL_HEAD)
        in_gap = held.quoin.position_m[:, Z] < gap_cm / 100 - 0.2
        np.testing.assert_allclose(held.quoin.force_n[in_gap], 0, atol=1e-3)
        pintle_n.append(np.linalg.norm(total_n(held.pintle)))
    assert (np.diff(pintle_n) > 0).all()
    assert pintle_n[-1] > 3 * pintle_n[0]


def test_midspan_strain_is_that_of_a_beam_column():
    """The leaf is one beam of skin, webs and flanges, under its load and an eccentric thrust."""
    design, girders, depth_m = DESIGN, len(DESIGN.girder_heights_m), DESIGN.girder_depth_m
    gauges = [
        Gauge(f"{y} {z}", (design.width_m / 2, y, z), X)
        for y in (0.0, depth_m)
        for z in design.girder_heights_m
    ]
    # With both faces under water the pressure is uniform, and so is the strain across the skin.
    strain_ue = Leaf(design, gauges).strain_ue(0, np.array([[25, 20, 15, 15.0]]))
    load_n = 9810 * 5 * design.width_m * design.height_m

    web_m2 = girders * design.web_thickness_m * depth_m
    skin_m2 = design.skin_thickness_m * design.height_m + girders * design.upstream_flange_m2
    areas_m2 = np.array([skin_m2, web_m2, girders * design.downstream_flange_m2])
    centres_m = np.array([0, depth_m / 2, depth_m])
    centroid_m = areas_m2 @ centres_m / areas_m2.sum()
    inertia_m4 = areas_m2 @ (centres_m - centroid_m) ** 2 + web_m2 * depth_m**2 / 12
    axial_n = load_n / (2 * design.miter_slope)
    moment_n_m = load_n * design.width_m / 8 - axial_n * (design.contact_offset_m - centroid_m)
    stress_pa = -axial_n / areas_m2.sum() + moment_n_m * (centres_m[::2] - centroid_m) / inertia_m4
    expected_ue = 1e6 * stress_pa / design.elastic_modulus_pa
    np.testing.assert_allclose(
        strain_ue.reshape(2, -1).mean(axis=1), expected_ue, atol=0.05 * abs(expected_ue).max()
    )


def solved_directly(design, gap_cm, loads, depth_mm):
    """Builds the leaf without the springs in its gap, and puts back those that touch."""
    parts = assemble(design, standard_gauges(design))
    weights = case_weights(design, loads[None])[0]
    lost_n_m = design.wall_stiffness_pa * lengths_below(parts.heights_m, gap_cm / 100).repeat(2)
    quoin, free = parts.quoin.movement, np.flatnonzero(parts.steel.diagonal())
    into_wall = np.arange(len(lost_n_m)) % 2 == 0
    touching = np.zeros(len(lost_n_m), dtype=bool)
    for _ in range(30):
        springs = sparse.diags_array(parts.quoin.stiffness_n_m - lost_n_m * ~touching)
        matrix = parts.steel + parts.miter.matrix() + parts.pintle.matrix()
        matrix = (matrix + quoin.T @ springs @ quoin)[free][:, free]
        forces = parts.forces @ weights + quoin.T @ (lost_n_m * touching * depth_mm / 1000)
        moved_m = np.zeros(len(forces))
        moved_m[free] = spsolve(matrix.tocsc(), forces[free])
        before, touching = touching, into_wall & (quoin @ moved_m > depth_mm / 1000)
        if (before == touching).all():
            strain = parts.gauge_strain @ moved_m - parts.free_strain @ weights
            return 1e6 * strain, bool((touching & (lost_n_m > 0)).any())
    raise AssertionError("the contact did not settle")


@pytest.mark.parametrize(
    ("gap_cm", "depth_mm", "closes"), [(7, 1e3, False), (233.3, 1e3, False), (300, 0.05, True)]
)
def test_the_fast_gap_equals_a_leaf_built_without_those_springs(gap_cm, depth_mm, closes):
    expected_ue, closed = solved_directly(SMALL, gap_cm, SMALL_LOADS, depth_mm)
    assert closed == closes
    found_ue = Leaf(SMALL).strain_ue(gap_cm, SMALL_LOADS[None], depth_mm if closes else math.inf)
    np.testing.assert_allclose(found_ue[0], expected_ue, atol=1e-4)


def test_a_shallow_gap_closes_only_under_load_and_rows_do_not_affect_each_other():
    leaf = reference_leaf()
    loads = np.array([[level_m, 4.5, 15, 15] for level_m in np.linspace(4.5, 14, 12)])
    shallow_ue, pinned_ue = leaf.strain_ue(400, loads, 0.635), leaf.strain_ue(400, loads)
    np.testing.assert_allclose(shallow_ue[:3], pinned_ue[:3], atol=1e-9)
    assert np.abs(shallow_ue - pinned_ue)[-1].max() > 50
    alone_ue = [leaf.strain_ue(400, row[None], 0.635)[0] for row in loads]
    np.testing.assert_allclose(shallow_ue, alone_ue, atol=1e-6)


def test_equal_levels_at_the_neutral_temperature_strain_nothing():
    assert not reference_leaf().strain_ue(200, np.array([[9, 9, 15, 15.0]])).any()


def test_even_warming_strains_nothing_because_the_arch_is_free_to_rise():
    strain_ue = reference_leaf().strain_ue(0, np.array([[9, 9, 35, 35.0]]))
    np.testing.assert_allclose(strain_ue, 0, atol=1e-3)


def test_a_finer_mesh_changes_the_strains_little():
    coarse_ue, fine_ue = (
        Leaf(SMALL, refinement=refinement).strain_ue(200, SMALL_LOADS[None])
        for refinement in (1, 2)
    )
    assert np.linalg.norm(coarse_ue - fine_ue) < 0.05 * np.linalg.norm(fine_ue)


@pytest.mark.parametrize(
    ("centre_m", "axis"), [((4, 1, 0.7), X), ((0.1, 0, 3), X), ((3, 0, 0.7), Y)]
)
def test_a_gauge_off_the_steel_is_refused(centre_m, axis):
    with pytest.raises(ValueError, match="stray does not lie on the steel"):
        Leaf(SMALL, [Gauge("stray", centre_m, axis)])


@pytest.mark.parametrize("gap_cm", [-1, 2000, math.nan])
def test_a_gap_that_does_not_fit_is_refused(gap_cm):
    with pytest.raises(ValueError, match="does not fit"):
        reference_leaf().strain_ue(gap_cm, FULL_HEAD[None])


def test_reference_runs_span_the_gaps_for_lower_and_upper_gates():
    runs = reference_runs(400, seed=1)
    assert runs.strain_ue.shape == (400, 46) == (len(runs), len(set(runs.gauges)))
    assert runs.gap_cm.min() < 3 and runs.gap_cm.max() > LONGEST_GAP_CM - 3
    idle_levels_m = runs.loads[np.abs(runs.loads[:, 0] - runs.loads[:, 1]) < 0.5, 0]
    assert (idle_levels_m < 7).sum() > 50 and (idle_levels_m > 12).sum() > 30
    np.testing.assert_array_equal(reference_runs(400, seed=1).strain_ue, runs.strain_ue)
