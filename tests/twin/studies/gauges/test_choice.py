"""The search, on made-up gauges whose best choice is known."""

from itertools import combinations

import numpy as np
import pytest

from twin.studies.gauges.choice import Criterion, choose
from twin.studies.gauges.trial import Trial, rmse
from twin.studies.value.sensing import Sensing
from twin.studies.value.wear import RangedWear

GAPS_CM = np.linspace(0.0, 380.0, 96)


def gauges_that_read(*curves_ue):
    strain_ue = np.transpose(curves_ue)
    return Sensing(GAPS_CM, strain_ue, np.zeros_like(strain_ue), 5.0, 0.0, 0.0, 0.0)


def best(sensing, count, kept=()):
    free = sorted(set(range(sensing.strain_ue.shape[1])) - set(kept))
    criterion = Criterion(sensing, np.random.default_rng(0))
    return choose(criterion, count, kept, free, lambda _: None).tolist()


def test_a_steep_gauge_that_mistakes_one_gap_for_another_is_passed_over():
    assert best(gauges_that_read(900 * np.sin(GAPS_CM / 20), GAPS_CM / 2), 1) == [1]


def test_a_pair_is_chosen_so_that_either_may_fail():
    # With both sound, the two halves would tell the gap five times better.
    halves = 10 * np.minimum(GAPS_CM, 190), 10 * np.maximum(GAPS_CM, 190)
    sensing = gauges_that_read(*halves, GAPS_CM, -GAPS_CM)
    assert best(sensing, 2) == [2, 3]
    assert 0 in best(sensing, 2, kept=[0])


def test_exchanges_undo_a_greedy_start():
    errors = {(0,): 1, (1,): 2, (2,): 3, (0, 1): 0.8, (0, 2): 0.9, (1, 2): 0.1}
    chosen = choose(lambda layout: errors[*sorted(layout)], 2, [], range(3), lambda _: None)
    assert chosen.tolist() == [1, 2]


def test_the_search_finds_what_trying_every_layout_finds():
    sensing = gauges_that_read(*(80 * np.tanh((GAPS_CM - at) / 70) for at in range(0, 400, 55)))
    criterion = Criterion(sensing, np.random.default_rng(0))
    least = min(map(criterion, combinations(range(8), 3)))
    assert criterion(best(sensing, 3)) <= 1.1 * least


def test_the_trial_finds_the_error_of_straight_gauges():
    sensing = gauges_that_read(GAPS_CM, GAPS_CM)
    trial = Trial(sensing, RangedWear(20, 40, 380.0), np.random.default_rng(0))
    both = np.array([0, 1])
    # 5 µε at 1 µε a centimetre, and a little less at the ends of the range.
    failing_cm = trial.errors_cm(both, one_fails=True)
    assert trial.by_band(failing_cm)[1:-1] == pytest.approx([5] * 8, rel=0.08)
    assert rmse(trial.errors_cm(both, one_fails=False)).mean == pytest.approx(5 / 2**0.5, rel=0.05)
