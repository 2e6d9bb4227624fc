"""Prestress, corrosion and many depths at once, against statics and the plain leaf."""

from dataclasses import replace

import numpy as np
import pytest

from twin.structure.assembly import assemble
from twin.structure.design import Gauge, LeafDesign, X, Y
from twin.structure.leaf import Leaf

SMALL = LeafDesign(width_m=9.0, girder_heights_m=(0, 1.5, 3, 4.5, 6), miter_slope=0.4)
LOADS = np.array([[5.8, 1.0, 28.0, 12.0], [3.5, 1.0, 5.0, 9.0], [1.0, 1.0, 15.0, 15.0]])
NO_LOAD = np.array([1.0, 1.0, 15.0, 15.0])


@pytest.fixture(scope="module")
def leaf():
    return Leaf(SMALL)


def test_a_diagonal_pulls_two_corners_together_with_its_tension():
    forces = assemble(SMALL, [Gauge("skin", (4.5, 0, 3), X)]).diagonal_forces.reshape(-1, 3, 2)
    along = np.array([9, 0, 6]) / np.hypot(9, 6)
    for diagonal, rise in enumerate([-1, 1]):
        pulls = forces[forces[:, :, diagonal].any(axis=1), :, diagonal]
        expected = np.outer(np.sign(pulls[:, X]), along * [1, 1, rise])
        np.testing.assert_allclose(pulls, expected, atol=1e-12)
        assert len(pulls) == 2 and abs(pulls[:, X].sum()) < 1e-12 and not pulls[:, Y].any()


def test_prestress_strains_the_leaf_and_puts_no_net_load_on_its_supports(leaf):
    held = leaf.reactions(100, NO_LOAD, prestress_kn=(900, 300))
    bearings = held.quoin, held.miter, held.pintle
    np.testing.assert_allclose(sum(one.force_n.sum(axis=0) for one in bearings), 0, atol=1)
    moments = sum(np.cross(one.position_m, one.force_n).sum(axis=0) for one in bearings)
    np.testing.assert_allclose(moments, 0, atol=10)
    assert np.abs(leaf.strain_ue(100, NO_LOAD[None], prestress_kn=(900, 300))).max() > 10


@pytest.mark.parametrize(
    "zones",
    [
        {"submerged_below_m": 9.0, "submerged_loss_m": 0.003, "splash_loss_m": 0.001},
        {"submerged_below_m": 0.0, "submerged_loss_m": 0.001, "splash_loss_m": 0.003},
    ],
)
def test_a_zone_that_covers_the_leaf_equals_thinner_plates(zones):
    plates = "skin_thickness_m", "web_thickness_m", "diaphragm_thickness_m"
    thinner = replace(SMALL, **{name: getattr(SMALL, name) - 0.003 for name in plates})
    found_ue = Leaf(replace(SMALL, **zones)).strain_ue(150, LOADS)
    np.testing.assert_allclose(found_ue, Leaf(thinner).strain_ue(150, LOADS), atol=1e-4)


def test_a_loss_of_the_whole_plate_is_refused():
    with pytest.raises(ValueError, match="leaves no"):
        Leaf(replace(SMALL, splash_loss_m=0.02))


@pytest.mark.parametrize("gap_cm", [0, 7, 300])
def test_many_depths_at_once_equal_one_at_a_time(leaf, gap_cm):
    depths_mm = np.array([0.0, 0.02, 0.05, 0.1, 50.0])
    found_ue = leaf.open_gap(gap_cm, LOADS, (500, 200)).closed_strain_ue(depths_mm)
    expected_ue = [leaf.strain_ue(gap_cm, LOADS, depth_mm, (500, 200)) for depth_mm in depths_mm]
    np.testing.assert_allclose(found_ue, expected_ue, atol=1e-5)
