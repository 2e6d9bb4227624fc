"""The chapter's finding and its cure, on a coarse mesh of the reference leaf."""

import numpy as np
import pytest

from twin.studies.damage.closure import close
from twin.studies.damage.data import AlongGap
from twin.studies.damage.example import EXAMPLE, draw_loading, simulate
from twin.studies.damage.fitting import Problem, fit
from twin.studies.damage.leaf import PARAMETERS, LeafModel, corroded
from twin.studies.damage.prior import GAP, Parameter

MODEL = LeafModel(refinement=0.4)
LOADING = draw_loading(2, True, np.random.default_rng(0))
INCH_CM = 2.54


@pytest.fixture(scope="module")
def table():
    return MODEL.under(LOADING, map, lambda share: None)


@pytest.fixture(scope="module")
def leaf():
    return corroded(MODEL.design, np.array(EXAMPLE[4:]), MODEL.refinement)


def errors_in(table, leaf, depth_mm, contact, others_known=True):
    """The 5, 50 and 95% points of the gap, less the truth."""
    damage, rng = np.array([EXAMPLE[0], depth_mm, *EXAMPLE[2:]]), np.random.default_rng(1)
    others = map(Parameter.known, PARAMETERS[1:], damage[1:]) if others_known else PARAMETERS[1:]
    strains = simulate(leaf, damage, LOADING, rng)
    problem = Problem(table, (PARAMETERS[0], *others), MODEL.depth, strains)
    gaps_cm = fit(problem, contact, 200, rng).of(GAP)
    return (np.quantile(gaps_cm, [0.05, 0.5, 0.95]) - damage[0]) / INCH_CM


def test_the_table_is_as_close_to_the_finite_elements_as_it_claims(table):
    values = np.tile(EXAMPLE, (30, 1))
    values[:, :4] = np.random.default_rng(2).uniform([0, 0.2, 0, 0], [457, 3, 2e3, 2e3], (30, 4))
    error_ue = np.sqrt(np.mean((table.strain_ue(values) - MODEL.solve(values, LOADING)) ** 2))
    assert error_ue < min(1.0, 2 * np.sqrt(np.diag(table.error_covariance).mean()))


def test_a_pinned_fit_is_right_only_while_the_gap_stays_open(table, leaf):
    assert abs(errors_in(table, leaf, 6.35, "pinned")[1]) < 1
    low, _, high = errors_in(table, leaf, 1.0, "pinned")
    assert high < -20 and high - low < -high


@pytest.mark.parametrize(("contact", "others_known"), [("depth", False), ("discrepancy", True)])
def test_a_depth_or_a_discrepancy_finds_a_gap_that_closes(table, leaf, contact, others_known):
    low, middle, high = errors_in(table, leaf, 1.0, contact, others_known)
    assert abs(middle) < 5 and low < 0 < high


def test_shorter_pinned_gaps_add_up_to_one_that_closes(leaf):
    loads, gaps_cm = LOADING.loaded[:1], np.linspace(0, 300, 61)
    pinned_ue = np.array([leaf.strain_ue(gap_cm, loads) for gap_cm in gaps_cm])
    pinned = AlongGap(gaps_cm, pinned_ue - pinned_ue[0], np.zeros(0))
    closure = close(pinned, np.full(50, 300.0), np.linspace(0, 0.98, 50), np.ones(1))
    assert not closure.taken_back_ue[0].any() and not closure.patterns_ue[0].any()
    taken_back_ue = pinned_ue[-1] - leaf.strain_ue(300, loads, 0.635)
    left_ue = np.linalg.norm(closure.taken_back_ue - taken_back_ue, axis=(1, 2)).min()
    assert left_ue < 0.15 * np.linalg.norm(taken_back_ue)
